"""The population's intervals: for one individual's value, whatever their group, and for the path itself."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.scopes.groups_ahead import GroupsAhead
from evenhand.solvers.dynamics.validation.scoring import PredictiveDistribution

_SPLITS = np.linspace(0.05, 0.95, 9)
"""The shares of a group's misses that may fall below the interval."""
_CONCESSION = 0.25
"""The most that a group's share of misses may grow by, to keep the whole from being over-covered."""


def path_half_width(common: PredictiveDistribution, offset_variance: Floats, level: float) -> Floats:
    return stdtrit(common.degrees_of_freedom, (1 + level) / 2) * np.sqrt(common.variance + offset_variance)


def individual_interval(
    common: PredictiveDistribution, ahead: GroupsAhead, level: float
) -> tuple[Floats, Floats]:
    """At each step, the shortest bounds that hold about a `level` share of every group lately seen.

    Bounds that reach the outer groups hold nearly all of those between. Where that takes the whole past
    `level`, the outer groups give up some of the excess.
    """
    present = ahead.population > 0
    uncertain = (common.variance + ahead.offset_variance)[present]
    variance = uncertain + (ahead.spread**2 + ahead.spread_variance)[present] + 1e-24
    # Satterthwaite's rule: the spread among individuals is well measured, so it lightens the tails.
    degrees_of_freedom = common.degrees_of_freedom / np.maximum(uncertain / variance, 0.05) ** 2
    deviation = np.sqrt(variance) * stdtrit(degrees_of_freedom, (1 + level) / 2) / ndtri((1 + level) / 2)
    offset = ahead.offset[present]

    lower, upper = _shortest(offset, deviation, np.full(common.mean.size, 1 - level))
    held = ahead.population[present] @ (
        ndtr((upper - offset) / deviation) - ndtr((lower - offset) / deviation)
    )
    conceded = np.clip(0.7 * (held - level), 0.0, _CONCESSION * (1 - level))
    lower, upper = _shortest(offset, deviation, 1 - level + conceded)
    return common.mean + lower, common.mean + upper


def _shortest(mean: Floats, deviation: Floats, miss: Floats) -> tuple[Floats, Floats]:
    """For normal distributions, (groups, steps), none of which may have more than `miss` outside."""
    mean, deviation, miss = mean[..., None], deviation[..., None], miss[:, None]
    lower = (mean + deviation * ndtri(miss * _SPLITS)).min(axis=0)
    upper = (mean - deviation * ndtri((miss - ndtr((lower - mean) / deviation)).clip(1e-12))).max(axis=0)
    best = np.arange(len(miss)), (upper - lower).argmin(axis=1)
    return lower[best], upper[best]
