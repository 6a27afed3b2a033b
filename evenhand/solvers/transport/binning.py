"""Weighted quantile bins, and the values that stand for each bin. Bins are closed on the left."""

import numpy as np

from evenhand.solvers.base import Floats, totals_by

POOL_SIZE = 63
"""How many quantiles are kept of each bin. Odd, so that the middle one is the median."""


def tally(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values that carry weight, ascending, and the weight of each."""
    distinct, inverse = np.unique(values, return_inverse=True)
    mass = totals_by(inverse, weights, len(distinct))
    return distinct[mass > 0], mass[mass > 0]


def quantile_edges(distinct: Floats, mass: Floats, bins: int) -> Floats:
    """The inner edges of at most `bins` bins of about equal mass, from a `tally`.

    A value heavier than a bin, such as the zero of capital gains, counts as one bin's worth.
    Otherwise it would take up most quantiles and leave all other values in a single bin.
    """
    if len(distinct) <= bins:
        return distinct[1:]
    descending = np.sort(mass)[::-1]
    lighter = np.cumsum(descending[::-1])[::-1]
    worth = lighter[:bins] / (bins - np.arange(bins))
    capped = np.minimum(mass, worth[np.argmax(descending[:bins] <= worth)])
    centres = (np.cumsum(capped) - capped / 2) / capped.sum()
    bin_of = np.minimum((centres * bins).astype(np.int64), bins - 1)
    return distinct[1:][np.diff(bin_of) > 0]


def bin_pools(edges: Floats, distinct: Floats, mass: Floats, fallback: Floats | None = None) -> Floats:
    """Evenly spaced quantiles (bins, POOL_SIZE) of each bin of a `tally`. Each is a value that occurs.

    An empty bin takes its row of `fallback`, or else its left edge (one below the right, for the first).
    """
    if fallback is None:
        below = np.minimum(edges[:1] - 1, np.nextafter(edges[:1], -np.inf)) if len(edges) else distinct[:1]
        fallback = np.repeat(np.concatenate([below, edges])[:, None], POOL_SIZE, axis=1)
    pools = fallback.copy()
    levels = (np.arange(POOL_SIZE) + 0.5) / POOL_SIZE
    cuts = np.searchsorted(distinct, edges)
    for pool, values, weights in zip(pools, np.split(distinct, cuts), np.split(mass, cuts), strict=True):
        if len(values):
            running = np.cumsum(weights)
            pool[:] = values[np.searchsorted(running, levels * running[-1])]
    return pools
