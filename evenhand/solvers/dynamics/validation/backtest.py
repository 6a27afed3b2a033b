"""Held-out losses by group, for the model and for the simple rules that it has to beat."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, ratio

Method = Literal["model", "pooled", "last_value", "mean", "seasonal_naive"]
METHODS: tuple[Method, ...] = ("model", "pooled", "last_value", "mean", "seasonal_naive")
Verdict = Literal["better", "unclear", "not_better"]

_WORTHWHILE = 0.005
"""A smaller relative gain is not called better, however steady it is."""


def choose_origins(observed: Ints, horizon: int, least: int, most: int) -> Ints:
    """Up to `most` periods to forecast from, each after `least` and half of the observed periods."""
    room = observed.size - max(least, (observed.size + 1) // 2)
    if room < 1:
        return observed[:0]
    stride = max(min(horizon, room // most), 1)
    return observed[observed.size - np.arange(stride, room + 1, stride)[:most][::-1]]


def seasonal_naive(past: Observations, trajectory: Ints, period: Ints, season: int) -> Floats:
    """Each trajectory's latest value at the same point of the season, or its last if it has none there."""
    size = int(past.trajectory[-1]) + 1
    last, latest = np.zeros(size, int), np.zeros(size * season, int)
    np.maximum.at(last, past.trajectory, np.arange(past.value.size))
    np.maximum.at(latest, past.trajectory * season + past.period % season, np.arange(past.value.size) + 1)
    found = latest[trajectory * season + period % season] - 1
    return past.value[np.where(found >= 0, found, last[trajectory])]


@dataclass(frozen=True)
class Backtest:
    """Weighted sums over all origins, by the period that was forecast. Methods are in the order of
    METHODS.
    """

    origins: Ints
    season: int
    """That the seasonal naive repeats. At one, it is the last value."""
    errors: Floats
    """(methods, groups, periods), with each group's trajectories weighted equally."""
    weights: Floats
    """(groups, periods)."""
    overall_errors: Floats
    """(methods, periods), with all observations weighted equally."""
    counts: Floats
    largest_errors: Floats
    """(methods, periods): the largest single squared error of each forecast."""
    visits: Floats

    @classmethod
    def empty(cls, origins: Ints, season: int, groups: int, periods: int) -> "Backtest":
        by_group, by_method = (groups, periods), (len(METHODS), periods)
        shapes = ((len(METHODS), *by_group), by_group, by_method, periods, by_method, periods)
        return cls(origins, season, *(np.zeros(shape) for shape in shapes))

    @classmethod
    def of_paths(cls, panel: Panel, origins: Ints, season: int, forecasts: list[Floats]) -> "Backtest":
        """`forecasts` holds (methods, steps) for each origin."""
        sums = cls.empty(origins, season, *panel.count.shape)
        low, high = panel.envelope
        for origin, paths in zip(origins, forecasts, strict=True):
            held = slice(origin, origin + paths.shape[1])
            share, count = panel.share[:, held], panel.count[:, held]
            misses = (panel.share_mean[:, held] - paths[:, None]) ** 2 + panel.share_variance[:, held]
            sums.errors[..., held] += share * misses
            sums.weights[:, held] += share
            misses = (panel.mean[:, held] - paths[:, None]) ** 2 + panel.variance[:, held]
            sums.overall_errors[:, held] += (count * misses).sum(axis=1)
            sums.counts[held] += count.sum(axis=0)
            seen = count.any(axis=0)
            sums.largest_errors[:, held] += seen * np.maximum(paths - low[held], high[held] - paths) ** 2
            sums.visits[held] += seen
        return sums

    def add_observations(self, held: Observations, weight: Floats, squares: Floats) -> None:
        """Adds one origin's squared errors, (methods, observations), while the sums are being built."""
        np.add.at(self.weights, (held.group, held.period), weight)
        np.add.at(self.counts, held.period, 1.0)
        self.visits[np.unique(held.period)] += 1
        for method, errors in enumerate(squares):
            np.add.at(self.errors[method], (held.group, held.period), weight * errors)
            np.add.at(self.overall_errors[method], held.period, errors)
            largest = np.zeros(self.visits.size)
            np.maximum.at(largest, held.period, errors)
            self.largest_errors[method] += largest

    @property
    def tested_groups(self) -> Bools:
        return np.asarray(self.weights.any(axis=1))

    @property
    def held_out_periods(self) -> int:
        return int(np.count_nonzero(self.visits))

    def group_losses(self) -> Floats:
        """(methods, groups); zero for a group that was never held out."""
        return ratio(self.errors.sum(axis=2), self.weights.sum(axis=1))

    def overall_losses(self) -> Floats:
        return self.overall_errors.sum(axis=1) / self.counts.sum()

    def verdict(self, objective: Objective, rival: Method) -> Verdict:
        """Whether the model beats `rival` in the objective's own terms, by a jackknife over periods."""
        errors, weights = {
            "subgroup": (self.errors, self.weights),
            "pooled": (self.overall_errors[:, None], self.counts[None]),
            "instant": (self.largest_errors[:, None], self.visits[None]),
        }[objective]
        held = self.visits > 0
        errors, weights = errors[[0, METHODS.index(rival)]][..., held], weights[:, held]
        all_errors, all_weights = errors.sum(axis=2, keepdims=True), weights.sum(axis=1, keepdims=True)
        ours, theirs = ratio(all_errors, all_weights).max(axis=1)[:, 0]
        if ours >= theirs - 1e-12:
            return "not_better"
        periods = self.held_out_periods
        if periods < 3 or ours > (1 - _WORTHWHILE) * theirs:
            return "unclear"
        without_one = np.log(np.maximum(ratio(all_errors - errors, all_weights - weights).max(axis=1), 1e-12))
        doubt = np.sqrt((periods - 1) * np.var(without_one[1] - without_one[0]))
        clear = np.log(theirs / max(ours, 1e-12)) > stdtrit(periods - 1, 0.975) * doubt
        return "better" if clear else "unclear"
