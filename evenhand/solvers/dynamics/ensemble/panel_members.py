"""Members that learn from the whole panel. Once fitted, each needs only a trajectory's own history."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Bools, Floats, totals_by
from evenhand.solvers.dynamics.ensemble.smoothing import from_logarithms, smooth
from evenhand.solvers.dynamics.problem.histories import Histories
from evenhand.solvers.dynamics.problem.panel import ratio

_RIDGE = 3.0
_HUBER = 2.2
"""Median absolute errors, beyond which an error counts only for its sign."""
_FORGETTING = 0.9
"""The weight of each older season's changes."""


@dataclass(frozen=True)
class CommonMovement:
    """The panel's mean movement, and each trajectory's gap to it, are smoothed apart."""

    path: list[float]
    """On logarithms."""
    end: int
    """The period of the path's last value."""

    @classmethod
    def fit(cls, histories: Histories, log_offset: float) -> "CommonMovement":
        histories = histories.logarithms(log_offset)
        end, steps = int(histories.last.max()), histories.width - 1
        step = histories.periods[:, 1:] - (end - steps + 1)
        used = histories.begun[:, :-1] & (step >= 0)
        totals = totals_by(step[used], np.diff(histories.values)[used], steps)
        changes = ratio(totals, np.bincount(step[used], minlength=steps).astype(float))
        return cls([0.0, *changes.cumsum().tolist()], end)

    def forecast(
        self, histories: Histories, season: int, log_offset: float, horizon: int
    ) -> tuple[Bools, Floats]:
        """The rows that it can serve, which end near enough to the path, and their forecasts."""
        start, reach = self.end - len(self.path) + 1, max(season, len(self.path) // 2)
        served = (histories.last >= start + len(self.path) // 2) & (histories.last <= self.end + reach)
        served &= histories.above(log_offset)
        if not served.any():
            return served, np.zeros((0, horizon))
        own = histories.take(served).logarithms(log_offset)

        path = np.array(self.path)
        if (beyond := int(own.last.max()) - self.end) > 0:
            whole = Histories(path[None], np.ones((1, path.size), bool), np.array([self.end]))
            path = np.append(path, smooth(whole, season, beyond, slopes=False).mean)
        # The movement is forecast from where each trajectory ends, so no later period leaks in.
        ends, row = np.unique(own.last, return_inverse=True)
        index = ends[:, None] - start + np.arange(1 - len(self.path), 1)
        common = smooth(Histories(path[index.clip(0)], index >= 0, ends), season, horizon, slopes=False)

        index = own.periods - start
        overlap = Histories(own.values, own.seen & (index >= 0), own.last)
        gap = smooth(overlap.holding(own.values - path[index.clip(0)]), season, horizon, slopes=False)
        return served, log_offset + from_logarithms(common.mean[row] + gap.mean, own, season)


@dataclass(frozen=True)
class ChangeRegression:
    """One robust regression of a change on earlier ones, each trajectory in units of its own changes."""

    lags: list[int]
    coefficients: list[float]
    """One for each lag, then a constant, then one for the mean change so far."""
    least_scale: float

    @classmethod
    def fit(cls, histories: Histories, season: int) -> "ChangeRegression":
        steps, moved = histories.width - 1, histories.begun[:, :-1]
        seasonal = {*range(1, min(season, 13)), season, season + 1, 2 * season, 2 * season + 1, 3 * season}
        lags = [lag for lag in sorted({1, 2, 3} | seasonal) if lag <= max(2 * steps // 3, 1)]
        least_scale = 0.05 * float(np.abs(np.diff(histories.values)).sum() / max(moved.sum(), 1)) + 1e-12
        changes = np.diff(histories.values) / _scale(histories, least_scale)

        earlier = moved.cumsum(axis=1) - 1
        row, step = np.nonzero(histories.seen[:, 1:] & (earlier >= min(season + (season > 1), steps // 2)))
        padded = np.pad(changes, ((0, 0), (lags[-1], 0)))
        cell = row * padded.shape[1] + lags[-1] + step
        so_far = (changes.cumsum(axis=1) - changes) / (earlier + 2)
        design = np.array(
            [*(padded.ravel()[cell - lag] for lag in lags), np.ones(row.size), so_far[row, step]]
        )
        target, recency = changes[row, step], _FORGETTING ** ((steps - 1 - step) / season)

        coefficients = np.zeros(len(design))
        weight, error = recency, 1.0
        for _ in range(4 if row.size else 0):
            weighted = design * weight
            ridge = _RIDGE * (1.5 * error) ** 2 + 1e-10 * row.size
            normal = weighted @ design.T + ridge * np.eye(len(design))
            coefficients[:] = np.linalg.solve(normal, weighted @ target)
            errors = np.abs(target - coefficients @ design)
            error = float(np.median(errors)) + 1e-9
            weight = recency * np.minimum(1.0, _HUBER * error / (errors + 1e-12))
        return cls(lags, coefficients.tolist(), least_scale)

    def forecast(self, histories: Histories, horizon: int) -> Floats:
        scale, lags = _scale(histories, self.least_scale), np.array(self.lags)
        past = np.diff(histories.values) / scale
        changes = np.pad(past, ((0, 0), (lags[-1], horizon)))
        # No change ahead is larger than any so far, or a root past the unit circle would explode.
        largest = np.maximum(np.abs(past).max(axis=1), 1.0) * 1.5
        *slopes, constant, pull = self.coefficients
        total = past.sum(axis=1)
        for step in range(horizon):
            now = changes.shape[1] - horizon + step
            change = changes[:, now - lags] @ slopes + constant + pull * total / (histories.length + step + 1)
            changes[:, now] = np.clip(change, -largest, largest)
            total += changes[:, now]
        return histories.values[:, -1:] + scale * changes[:, -horizon:].cumsum(axis=1)


def _scale(histories: Histories, least: float) -> Floats:
    return (np.abs(np.diff(histories.values)).sum(axis=1) / (histories.length - 1).clip(1) + least)[:, None]


def autoregress(coefficients: Floats, histories: Histories, horizon: int) -> Floats:
    """`coefficients` are the intercept and then one for each lag, for all rows or with a row for each."""
    order = coefficients.shape[-1] - 1
    values = np.pad(
        histories.values[:, -order:], ((0, 0), (max(order - histories.width, 0), horizon)), "edge"
    )
    for step in range(horizon):
        lagged = np.vecdot(values[:, step : order + step], coefficients[..., :0:-1])
        values[:, order + step] = coefficients[..., 0] + lagged
    return values[:, order:]
