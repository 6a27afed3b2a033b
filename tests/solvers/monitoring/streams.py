"""Simulated streams of decisions, for the tests and the benchmark."""

import numpy as np

from evenhand.solvers.monitoring.detector import Batch, Detector

LIMIT, ALPHA = 0.8, 0.05


def batches(random, count, size, shares, rates):
    """`rates` is one for each group, or a row of them for each batch."""
    people = random.multinomial(size, shares, count)
    favoured = random.binomial(people, rates)
    return [Batch(n * 1.0, k * 1.0, np.ones(len(shares))) for n, k in zip(people, favoured, strict=True)]


def blind_batches(random, count, size, ratio):
    """Three kinds of people, and a decision that the kind settles but for one, to give this ratio."""
    kinds, low = np.array([0.4, 0.2, 0.4]), np.array([0.9, 0.5, 0.1])
    member = np.stack([low, 1 - low], 1)
    # Everyone of the last two kinds is selected, and enough of the first.
    mass = kinds[:, None] * member / (kinds @ member)
    first = (ratio * mass[1:, 1].sum() - mass[1:, 0].sum()) / (mass[0, 0] - ratio * mass[0, 1])
    people = random.multinomial(size, kinds, count)
    favoured = random.binomial(people, [first, 1, 1])
    return [Batch(n @ member, k @ member, np.ones(2)) for n, k in zip(people, favoured, strict=True)]


def all_pairs(batch):
    return ~np.eye(len(batch.people), dtype=bool)


def watch(stream, detector=None):
    """The number of the first batch to raise an alarm, or infinity; and the detector then."""
    detector = detector or Detector.start()
    for number, batch in enumerate(stream, 1):
        pairs = all_pairs(batch)
        detector = detector.after(batch, pairs, LIMIT)
        if detector.strongest(pairs).log_evidence >= -np.log(ALPHA):
            return number, detector
    return np.inf, detector
