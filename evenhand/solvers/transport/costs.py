"""What it costs to move a person from one point to another."""

from typing import Literal

import numpy as np

from evenhand.solvers.base import Bools, Floats, InvalidProblem

Scale = Literal["range", "none"]

_BLOCK_ROWS = 64


def ground_cost(
    source: Floats, target: Floats, weights: Floats, categorical: Bools, scale: Scale, power: int = 1
) -> Floats:
    """`Σ weight * distance ** power` (n, m) between source points (n, d) and target points (m, d).

    A categorical feature costs its weight when the codes differ. With `scale="range"` a numeric feature
    is divided by its range over the source and the target together.
    """
    source, target = np.asarray(source, dtype=np.float64), np.asarray(target, dtype=np.float64)
    unit_costs = cost_per_unit(np.concatenate([source, target]), weights, categorical, scale, power)
    cost = np.zeros((len(source), len(target)))
    target_columns = np.ascontiguousarray(target.T)
    for start in range(0, len(source), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        for feature, unit_cost in enumerate(unit_costs):
            here, there = source[rows, feature, None], target_columns[feature]
            distance = here != there if categorical[feature] else np.abs(here - there) ** power
            cost[rows] += unit_cost * distance
    return cost


def as_ranks(points: Floats, mass: Floats, categorical: Bools) -> Floats:
    """The points with each ordered feature's value replaced by its mid-rank, from 0 to 1, under `mass`."""
    ranks = np.array(points, dtype=np.float64)
    for feature in np.flatnonzero(~categorical):
        level = np.unique(points[:, feature], return_inverse=True)[1]
        own = np.bincount(level, mass)
        ranks[:, feature] = (np.cumsum(own) - own / 2)[level]
    return ranks


def cost_per_unit(
    points: Floats, weights: Floats, categorical: Bools, scale: Scale, power: int = 1
) -> Floats:
    """For each feature, the cost of moving by one unit, or of changing category."""
    weights = np.asarray(weights, dtype=np.float64)
    if not np.all(np.isfinite(weights)) or np.any(weights < 0):
        raise InvalidProblem("Feature weights must be finite and not negative.")
    with np.errstate(over="ignore", invalid="ignore"):
        span = np.where(categorical, 1.0, np.ptp(points, axis=0)) ** power
        unit_costs = weights / np.where(span > 0, span, 1.0) if scale == "range" else weights
        if not np.isfinite(unit_costs @ span):
            raise InvalidProblem("Distances between support points overflow. Rescale the features.")
    return unit_costs
