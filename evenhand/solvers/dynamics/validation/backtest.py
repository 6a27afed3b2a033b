"""Held-out losses by group, for the model and for the simple rules that it has to beat."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.special import stdtrit

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, ratio

Method = Literal["model", "pooled", "last_value", "mean", "seasonal_naive"]
METHODS: tuple[Method, ...] = get_args(Method)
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


def is_clear_gain(gain: float, without_one: Floats) -> bool:
    """A one-sided t test at 2.5%, with the jackknife's standard error from the gains without each unit."""
    units = without_one.size
    return bool(gain > stdtrit(units - 1, 0.975) * np.sqrt((units - 1) * without_one.var()))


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
    own_errors: Floats
    """(groups, periods): of a forecast made for each group alone. For one path, that is the group's mean."""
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
        shapes = ((len(METHODS), *by_group), by_group, by_group, by_method, periods, by_method, periods)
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
            sums.own_errors[:, held] += share * panel.share_variance[:, held]
            sums.weights[:, held] += share
            misses = (panel.mean[:, held] - paths[:, None]) ** 2 + panel.variance[:, held]
            sums.overall_errors[:, held] += (count * misses).sum(axis=1)
            sums.counts[held] += count.sum(axis=0)
            seen = count.any(axis=0)
            sums.largest_errors[:, held] += seen * np.maximum(paths - low[held], high[held] - paths) ** 2
            sums.visits[held] += seen
        return sums

    def add_observations(self, held: Observations, weight: Floats, squares: Floats, own: Floats) -> None:
        """Adds one origin's squared errors, (methods, observations), while the sums are being built."""
        np.add.at(self.weights, (held.group, held.period), weight)
        np.add.at(self.own_errors, (held.group, held.period), weight * own)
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

    def unavoidable_losses(self) -> Floats:
        """Each group's loss under its own forecast, or under the fair or pooled one where that is less."""
        own = ratio(self.own_errors.sum(axis=1), self.weights.sum(axis=1))
        return np.minimum(own, self.group_losses()[:2].min(axis=0))

    def overall_losses(self) -> Floats:
        return self.overall_errors.sum(axis=1) / self.counts.sum()

    def verdict(self, objective: Objective, rival: Method) -> Verdict:
        """Whether the model beats `rival` in the objective's own terms, by a jackknife over periods."""
        errors, weights = {
            "subgroup": (self.errors, self.weights),
            "regret": (self.errors - self.own_errors, self.weights),
            "pooled": (self.overall_errors[:, None], self.counts[None]),
            "instant": (self.largest_errors[:, None], self.visits[None]),
        }[objective]
        held = self.visits > 0
        tested = weights.any(axis=1)
        errors, weights = errors[[0, METHODS.index(rival)]][:, tested][..., held], weights[tested][:, held]
        all_errors, all_weights = errors.sum(axis=2, keepdims=True), weights.sum(axis=1, keepdims=True)
        # The first column has all the periods, and each of the others lacks one.
        first = ((0, 0), (1, 0))
        left = all_errors - np.pad(errors, ((0, 0), *first)), all_weights - np.pad(weights, first)
        ours, theirs = ratio(*left).max(axis=1)
        if ours[0] >= theirs[0] - 1e-12:
            return "not_better"
        if self.held_out_periods < 3 or theirs[0] - ours[0] < _WORTHWHILE * abs(theirs[0]):
            return "unclear"
        # A held-out regret can be negative, so it has no logarithm.
        gains = theirs - ours if objective == "regret" else np.log(theirs.clip(1e-12) / ours.clip(1e-12))
        return "better" if is_clear_gain(gains[0], gains[1:]) else "unclear"
