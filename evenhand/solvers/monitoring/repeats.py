"""Whether chance can explain that two batches have the same rows.

Each probability is a likelihood at its maximum, so that no true distribution of rows makes the batch
likelier: taking a chance match for a repeat is at most as probable as these say.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc, gammaln, xlogy

from evenhand.solvers.base import Floats, Ints


def log_chance_of_counts(counts: Floats) -> float:
    """The multinomial log-likelihood, at its maximum, of so many people of each kind."""
    total = counts.sum()
    return float(gammaln(total + 1) - gammaln(counts + 1).sum() + xlogy(counts, counts / total).sum())


def log_chance_of_order(kinds: Ints) -> float:
    """The log-likelihood, at its maximum, of these kinds in this order under a first-order Markov chain.

    It is 0 where each kind stands together, since sorting would repeat such an order every time.
    """
    count = int(kinds.max()) + 1
    if np.count_nonzero(np.diff(kinds)) < count:
        return 0.0
    steps, times = np.unique(kinds[:-1] * count + kinds[1:], return_counts=True)
    return float(times @ np.log(times / np.bincount(kinds[:-1])[steps // count]))


def chance_of_matches(chance: float, distances: Sequence[int]) -> float:
    """How surprising it is that the batches so many back, nearest first, all match this one.

    For the k-th, that is the binomial tail of k matches or more within its distance. The least is taken.
    """
    tails = (float(bdtrc(earlier, distance, chance)) for earlier, distance in enumerate(distances))
    return min(tails, default=1.0)
