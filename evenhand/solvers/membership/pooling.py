"""A table of very many levels, such as surnames, as a few classes of levels with a like make-up.

A class's counts are the sums of its levels', so the pooled table is as true as the full one. It only tells a
little less, and is small enough for every method that takes a census.
"""

import numpy as np

from evenhand.solvers.base import Floats, Ints, totals_by

_FITTED_LEVELS = 20_000
_LEAST_PRIOR, _MOST_PRIOR = 0.5, 1e6


def shrink(counts: Floats) -> Floats:
    """Empirical Bayes counts, of shape (levels, groups): each level's people, at its posterior mean make-up.

    The prior is Dirichlet, centred on the whole table's make-up. Its strength comes from the overdispersion
    of Pearson's statistic, by the method of moments.
    """
    people, total = counts.sum(axis=1, keepdims=True), counts.sum()
    shares, levels = counts.sum(axis=0) / total, int((people > 0).sum())
    pearson = ((counts - people * shares) ** 2 / np.maximum(people * shares, 1e-300)).sum()
    room = total - (people**2).sum() / total - (levels - 1)
    correlation = (pearson / (len(shares) - 1) - (levels - 1)) / room if room > 0 else 0
    strength = np.clip(1 / max(correlation, 1e-12) - 1, _LEAST_PRIOR, _MOST_PRIOR)
    return np.asarray(people * (counts + strength * shares) / (people + strength))


def pool(points: Floats, weights: Floats, most: int) -> Ints:
    """Each point's class, of at most `most`: the leaves of a regression tree that predicts the points
    from themselves. Give probabilities as square roots, so that distance is Hellinger's."""
    from sklearn.tree import DecisionTreeRegressor

    if most < 2:
        return np.zeros(len(points), dtype=np.int64)
    inclusion = np.minimum(weights * (_FITTED_LEVELS / weights.sum()), 1)
    if len(points) <= _FITTED_LEVELS:
        inclusion = (weights > 0).astype(np.float64)
    at = np.flatnonzero(np.random.default_rng(0).random(len(points)) < inclusion)
    tree = DecisionTreeRegressor(max_leaf_nodes=most, min_weight_fraction_leaf=0.05 / most, random_state=0)
    leaves = tree.fit(points[at], points[at], weights[at] / inclusion[at]).apply(points)
    return np.asarray(np.cumsum(np.bincount(leaves) > 0) - 1)[leaves]


def sums_by(classes: Ints, values: Floats, length: int = 0) -> Floats:
    """The rows of `values`, summed by class."""
    return np.column_stack([totals_by(classes, column, length) for column in values.T])


def level_sizes(make_up: Floats, shares: Floats) -> Floats:
    """For a table that gives only each level's make-up, level shares under which the groups have `shares`.

    This is the EM algorithm for mixing proportions, from equal ones.
    """
    sizes = np.full(len(make_up), 1 / len(make_up))
    for _ in range(300):
        wanted = shares / np.maximum(sizes @ make_up, 1e-300)
        if np.abs(wanted - 1).max() < 1e-3:
            break
        sizes *= make_up @ wanted
    return sizes / sizes.sum()
