"""How often an audit's intervals hold the truth, and its tests cry wolf, in samples of known populations."""

from collections import defaultdict

import numpy as np

from evenhand.solvers.scoring.audit import AuditProblem, audit
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.gaps import Confidence
from evenhand.solvers.scoring.outcome_gaps import Control, GroupMoments, LinearAdjustment, WeightedValues
from evenhand.solvers.scoring.significance import Pair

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
    probabilities = np.column_stack(
        [(1 - base) * (1 - alarm), (1 - base) * alarm, base * (1 - hit), base * hit]
    )
    truth, random, held = audited(probabilities * sizes[:, None]), np.random.default_rng(0), defaultdict(list)
    for _ in range(trials):
        for key, figure in audited(random.multinomial(sizes.astype(int), probabilities)).items():
            if not np.isnan(figure.value):
                held[key[0]].append(figure.lower - 1e-12 <= truth[key].value <= figure.upper + 1e-12)
    return {name: float(np.mean(hits)) for name, hits in held.items()}


# The groups' sizes, the number of strata, the rate in the sample, and how much more the selected weigh.
SURVEYS = {
    "100 and 400, uneven weights": ((100, 400), 1, 0.3, 1),
    "the selected sampled five times as often": ((300, 300), 1, 0.5, 0.2),
    "the selected sampled a fifth as often": ((300, 300), 1, 0.1, 5),
    "30 and 1,000, a rate of 5%": ((1000, 30), 1, 0.05, 1),
    "100 strata of about five people": ((150, 350), 100, 0.3, 1),
}


def false_alarms(survey, trials):
    """The share of samples of two groups, treated alike, in which the survey test has p under 0.05."""
    sizes, count, rate, extra = survey
    random, groups, alarms = np.random.default_rng(0), np.repeat([0, 1], sizes), 0
    for _ in range(trials):
        strata = random.integers(0, count, len(groups))
        is_selected = random.random(len(groups)) < rate * (1 + 0.5 * np.sin(strata))
        weights = random.lognormal(0, 0.8, len(groups)) * (1 + 2 * groups) * np.where(is_selected, extra, 1)
        cells = 4 * strata + 2 * groups + is_selected
        mass, square = (np.bincount(cells, weights**power, 4 * count).reshape(-1, 2, 2) for power in (1, 2))
        alarms += Pair.of(mass, square, None).stratified_test().p_value < 0.05
    return alarms / trials


# The sizes of the reference and of the group, and how much pay varies in each, in logarithms.
WORKFORCES = {
    "200 and 200": ((200, 200), (0.2, 0.2)),
    "300 and 10, who vary twice as much": ((300, 10), (0.15, 0.3)),
    "300 and 4": ((300, 4), (0.2, 0.2)),
    "300 and 20, very skewed": ((300, 20), (0.9, 0.9)),
}


def gap_coverage(workforce, trials):
    """Of the raw gap, the adjusted gap, and that on logarithms. Pay is equal within each of four grades."""
    sizes, deviations = workforce
    random, groups, held = np.random.default_rng(0), np.repeat([0, 1], sizes), np.zeros(3)
    ones, deviation = np.ones(len(groups)), np.take(deviations, groups)
    scale, probabilities = np.exp(0.2 * np.arange(4)), np.array([[0.25] * 4, [0.4, 0.3, 0.2, 0.1]])
    truths = (probabilities[1] - probabilities[0]) @ scale, 0, (deviations[0] ** 2 - deviations[1] ** 2) / 2
    for _ in range(trials):
        grades = np.concatenate(
            [random.choice(4, size, p=own) for size, own in zip(sizes, probabilities, strict=True)]
        )
        pay = WeightedValues(scale[grades] * random.lognormal(-(deviation**2) / 2, deviation), ones, ones)
        reference, group = (GroupMoments.of(pay.take(groups == at)) for at in (0, 1))
        fits = (
            LinearAdjustment(rows, Control(groups, 2), [Control(grades, 4)]).adjusted(1, 0).gap
            for rows in (pay, WeightedValues(np.log(pay.values), ones, ones))
        )
        found = [gap.estimate(0.05) for gap in (group.gap(reference), *fits)]
        held += [gap.lower <= truth <= gap.upper for gap, truth in zip(found, truths, strict=True)]
    return held / trials
