"""How often an audit's intervals hold the truth, over repeated samples of known populations."""

from collections import defaultdict

import numpy as np

from evenhand.solvers.scoring.audit import AuditProblem, audit
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.gaps import Confidence

# For each group: its size, its base rate, and its true and false positive rates.
POPULATIONS = {
    "two alike, of 30": [(30, 0.5, 0.7, 0.3)] * 2,
    "five alike, of 30": [(30, 0.5, 0.7, 0.3)] * 5,
    "30 beside 2,000": [(30, 0.3, 0.5, 0.1), (2000, 0.5, 0.8, 0.3)],
    "rates near 0 and 1": [(30, 0.5, 0.06, 0.01), (30, 0.5, 0.99, 0.95), (300, 0.4, 0.6, 0.2)],
    "large groups": [(3000, 0.5, 0.7, 0.4), (2000, 0.4, 0.5, 0.2)],
}


def audited(cells):
    mass = np.pad(np.reshape(cells, (-1, 2, 2)).astype(float), ((0, 0), (0, 1), (0, 0)))
    found = audit(
        AuditProblem(Counts(mass, mass), np.ones(len(mass), bool), confidence=Confidence(resamples=200))
    )
    by_group = {
        (name, group): figures[group] for name, figures in found.groups.items() for group in range(len(mass))
    }
    return by_group | {(name, None): figure for name, figure in found.indices.items()}


def coverage(population, trials):
    """By figure, over the groups and trials in which it is defined."""
    sizes, base, hit, alarm = np.transpose(population)
    chances = np.column_stack([(1 - base) * (1 - alarm), (1 - base) * alarm, base * (1 - hit), base * hit])
    truth, random, held = audited(chances * sizes[:, None]), np.random.default_rng(0), defaultdict(list)
    for _ in range(trials):
        for key, figure in audited(random.multinomial(sizes.astype(int), chances)).items():
            if not np.isnan(figure.value):
                held[key[0]].append(figure.lower - 1e-12 <= truth[key].value <= figure.upper + 1e-12)
    return {name: float(np.mean(hits)) for name, hits in held.items()}
