"""Prediction intervals: for one individual's value, and for the path itself."""

import numpy as np
from scipy.special import stdtr, stdtrit

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.scopes.groups_ahead import GroupsAhead, knots
from evenhand.solvers.dynamics.validation.scoring import Outlook

_SPLITS = np.linspace(0.1, 0.9, 9)
"""The shares of the misses that may fall below the interval."""


def path_half_width(common: Outlook, offset_variance: Floats, level: float) -> Floats:
    return stdtrit(common.freedom, (1 + level) / 2) * np.sqrt(common.variance + offset_variance)


def individual_interval(common: Outlook, ahead: GroupsAhead, level: float) -> tuple[Floats, Floats]:
    """Bounds that hold a `level` share of the population, with the misses split to spare the worst group."""
    horizon = common.mean.size
    steps = knots(horizon).astype(int)
    offset = ahead.offset[:, steps, None]
    uncertain = (common.variance + ahead.offset_variance)[:, steps, None]
    variance = uncertain + (ahead.spread**2 + ahead.spread_variance)[:, steps, None] + 1e-24
    # Satterthwaite's rule: the spread among individuals is well measured, so it lightens the tails.
    freedom = common.freedom / np.maximum(uncertain / variance, 0.05) ** 2
    scale = np.sqrt(variance)

    miss = 1 - level
    chances = np.concatenate([miss * _SPLITS, 1 - miss * (1 - _SPLITS)])
    own = offset + scale * stdtrit(freedom, chances)
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(24):
        middle = (low + high) / 2
        below = stdtr(freedom, (middle - offset) / scale)
        short = np.tensordot(ahead.population, below, 1) < chances
        low, high = np.where(short, middle, low), np.where(short, high, middle)

    lower, upper = np.split(middle, 2, axis=1)
    under, within = np.split(below[ahead.population > 0], 2, axis=2)
    worst_coverage = (within - under).min(axis=0).mean(axis=0)
    split = int(np.argmax(worst_coverage - 0.1 * (_SPLITS - 0.5) ** 2))
    every = np.arange(horizon)
    return (
        common.mean + np.interp(every, steps, lower[:, split]),
        common.mean + np.interp(every, steps, upper[:, split]),
    )
