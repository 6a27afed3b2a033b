"""The members of the ensemble, fitted to one panel, and their forecasts side by side."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy.special import stdtrit

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.panel_members import ChangeRegression, CommonMovement, autoregress
from evenhand.solvers.dynamics.ensemble.seasons import Adjusted, Seasons
from evenhand.solvers.dynamics.ensemble.smoothing import Smoothed, from_logarithms, smooth
from evenhand.solvers.dynamics.problem.histories import Histories

Member = Literal[
    "smoothing", "proportional", "common_movement", "change_regression", "autoregression", "naive"
]
MEMBERS: tuple[Member, ...] = get_args(Member)
AUTOREGRESSION = MEMBERS.index("autoregression")

_PRIOR_WEIGHTS = (0.3, 0.5, 1.2, 1.0, 1.2, 0.3)
_SEASONAL_PRIOR_WEIGHTS = (0.6, 1.6, 1.6, 0.3, 0.4, 0.3)
"""The members' weights before any held-out error is seen, set on the benchmarks' development panels. With a
season the regressions have a dozen lags or more to estimate, and do far worse than the smoothers."""
_LEASH = 2.0
"""Deviations of the smoothers' error by which another member may differ from them."""
_BORROWED = 3.0
"""The panel's noise counts for this many of a trajectory's own changes."""


@dataclass(frozen=True)
class MemberForecasts:
    adjusted: Adjusted
    means: Floats
    """(members, trajectories, steps)."""
    variance: Floats
    """(trajectories, steps): of the smoothers' errors."""
    degrees_of_freedom: Floats
    limits: tuple[Floats, Floats]
    """Between which the members other than the smoothers are kept."""

    def with_autoregression(self, autoregression: Floats) -> "MemberForecasts":
        """The forecasts, had the autoregression had these coefficients."""
        means = self.means.copy()
        ahead = autoregress(autoregression, self.adjusted.histories, means.shape[2])
        means[AUTOREGRESSION] = ahead.clip(*self.limits)
        return replace(self, means=means)

    def half_width(self, weights: Floats, level: float) -> Floats:
        """Before calibration. Where the members disagree, the interval is wider."""
        apart = np.tensordot(weights, (self.means - np.tensordot(weights, self.means, 1)) ** 2, 1)
        degrees_of_freedom, row = np.unique(self.degrees_of_freedom, return_inverse=True)
        return stdtrit(degrees_of_freedom, (1 + level) / 2)[row, None] * np.sqrt(self.variance + apart)


@dataclass(frozen=True)
class Members:
    seasons: Seasons
    prior_weights: list[float]
    """Zero for a member that does not suit the panel."""
    common: CommonMovement | None
    regression: ChangeRegression | None
    autoregression: list[float]
    noise: list[float]
    """A typical trajectory's squared change: its size at a level of one, and its power of the level."""

    @classmethod
    def fit(
        cls, histories: Histories, seasons: Seasons, autoregression: Floats, uses_ensemble: bool
    ) -> "Members":
        noise = _typical_noise(histories, seasons.short, seasons.log_offset)
        if not uses_ensemble:
            alone = np.eye(len(MEMBERS))[AUTOREGRESSION].tolist()
            return cls(seasons, alone, None, None, autoregression.tolist(), noise)
        common = CommonMovement.fit(histories, seasons.log_offset) if len(histories) >= 3 else None
        # An autoregression that does not reach back a whole season would flatten it.
        reaches = autoregression.size > max(seasons.short, seasons.long)
        # Logarithms and robust losses aim at the median, which for sparse counts is far below the mean.
        values = histories.values[histories.seen]
        dense = np.mean(values < values.min() + 1e-9) < 0.5
        suited = [True, dense, dense and common is not None, dense, reaches, True]
        prior_weights = (
            np.array(_SEASONAL_PRIOR_WEIGHTS if seasons.lengths else _PRIOR_WEIGHTS) * suited
        ).tolist()
        regression = ChangeRegression.fit(histories, seasons.short)
        return cls(seasons, prior_weights, common, regression, autoregression.tolist(), noise)

    def forecast(self, adjusted: Adjusted) -> MemberForecasts:
        """Where a member cannot serve a trajectory, plain smoothing stands in for it."""
        histories, season, horizon = adjusted.histories, self.seasons.short, adjusted.gain.shape[1]
        plain, proportional = smooth_both_ways(histories, season, self.seasons.log_offset, horizon)
        means = dict.fromkeys(MEMBERS, plain.mean)
        means["proportional"] = proportional.mean
        means["naive"] = histories.last_season(season, horizon)
        if self.common is not None:
            served, forecast = self.common.forecast(histories, season, self.seasons.log_offset, horizon)
            means["common_movement"] = plain.mean.copy()
            means["common_movement"][served] = forecast
        if self.regression is not None:
            means["change_regression"] = self.regression.forecast(histories, horizon)
        if self.prior_weights[AUTOREGRESSION]:
            means["autoregression"] = autoregress(np.array(self.autoregression), histories, horizon)

        changes = histories.seen.sum(axis=1) - 1.0
        typical = self.noise[0] * _level(histories, season, self.seasons.log_offset) ** self.noise[1]
        # A long history needs no help, and may belong to a trajectory unlike the panel's.
        borrowed = _BORROWED * np.exp(-changes / 12)
        own = changes / (changes + borrowed)
        parts = [
            (own * part.noise + (1 - own) * typical)[:, None] * part.growth / 2
            for part in (plain, proportional)
        ]
        variance = (parts[0] + parts[1]) * adjusted.gain**2
        # What suits the panel's large trajectories can be absurd for a small one, and the worst group's loss
        # would never show it. A history too short to know its own noise is not held to it.
        restored = adjusted.restore(np.array(list(means.values())))
        is_held = (histories.length > 2 * season) & (self.regression is not None)
        centre, reach = (
            restored[:2].mean(axis=0),
            np.where(is_held[:, None], _LEASH * np.sqrt(variance), np.inf),
        )
        limits = centre - reach, centre + reach
        restored[2:] = restored[2:].clip(*limits)
        return MemberForecasts(adjusted, restored, variance, changes + _BORROWED, limits)


def smooth_both_ways(
    histories: Histories, season: int, log_offset: float, horizon: int
) -> tuple[Smoothed, Smoothed]:
    """On the values, and on their logarithms where they pass `log_offset`. Both are in the values' units."""
    plain, positive = smooth(histories, season, horizon), histories.above(log_offset)
    if not positive.any():
        return plain, plain
    rows = histories.take(positive)
    logarithms, level = rows.logarithms(log_offset), _level(rows, season, log_offset)
    found = smooth(logarithms, season, horizon, slopes=False)
    size = from_logarithms(found.mean, logarithms, season)
    mean, noise, growth = plain.mean.copy(), plain.noise.copy(), plain.growth.copy()
    mean[positive], noise[positive] = log_offset + size, found.noise * level**2
    growth[positive] = found.growth * (size / level[:, None]) ** 2
    return plain, Smoothed(mean, noise, growth)


def _level(histories: Histories, season: int, log_offset: float) -> Floats:
    """The mean distance from the log offset over the last season, and one for a row that is not above it."""
    level = histories.values[:, -season:].mean(axis=1, where=histories.begun[:, -season:]) - log_offset
    return np.where(histories.above(log_offset), level, 1.0)


def _typical_noise(histories: Histories, season: int, log_offset: float) -> list[float]:
    """A line through the logarithms of the rows' levels and of their changes from season to season."""
    lag = season if histories.width > 2 * season else 1
    squares = np.square(histories.values[:, lag:] - histories.values[:, :-lag]).sum(axis=1)
    squares /= (histories.length - 1).clip(1)
    moving = squares > 1e-20
    if not moving.any():
        return [0.0, 0.0]
    level, noise = np.log(_level(histories, season, log_offset)[moving]), np.log(squares[moving])
    centred = level - level.mean()
    power = float(np.clip((centred @ noise + 1.0) / (centred @ centred + 1.0), 0.0, 2.0))
    return [float(np.exp(np.mean(noise - power * level))), power]
