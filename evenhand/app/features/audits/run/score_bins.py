"""The bins on which scores are compared, by the rule that screening uses."""

import numpy as np

from evenhand.solvers.base import Bools
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.transport.binning import quantile_edges

_ALWAYS_DISCRETE, _FEWEST_BINS, _PEOPLE_FOR_A_BIN = 20, 5, 20


def fitted_to_sample(bins: Counts, is_compared: Bools, are_quantiles: bool) -> Counts:
    """Bins merged to leave the smallest compared group about 20 people in each.

    Where nearly every score is distinct, any two samples would otherwise be at a distance of 1. A short
    scale, such as deciles, stays as it is.
    """
    mass = bins.mass.sum((0, 1))
    if (len(mass) <= _ALWAYS_DISCRETE and not are_quantiles) or not is_compared.any():
        return bins
    wanted = np.clip(bins.effective_sizes()[is_compared].min() / _PEOPLE_FOR_A_BIN, _FEWEST_BINS, 1e6)
    held = np.flatnonzero(mass)
    return bins.merged([0, *quantile_edges(held.astype(np.float64), mass[held], int(wanted)).astype(int)])
