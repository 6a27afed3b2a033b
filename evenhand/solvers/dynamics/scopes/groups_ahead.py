"""Where each group is heading, and the one path that serves them best there.

A min-max fit weights the groups for the past, and follows the noise of the small ones. To forecast, the
panel is split instead into a common series and each group's offset and spread about it. Each part is
smoothed as far as its own evidence asks, and the objective is then applied to the periods ahead.
"""

from dataclasses import dataclass, replace

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.ensemble.smoothing import smooth
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Series, ratio
from evenhand.solvers.dynamics.problem.settings import Task

_DRAWS = 512
_KNOTS = 24


def common_series(panel: Panel) -> Series:
    """The pooled mean, cleared of the jumps that come from groups entering and leaving the sample."""
    by_period = panel.count.sum(axis=0)
    shares = ratio(panel.count, by_period)
    # Group effects of the two-way least-squares fit, with the period effects eliminated.
    normal = np.diag(panel.count.sum(axis=1)) - shares @ panel.count.T
    right = (panel.count * (panel.mean - panel.pooled_mean)).sum(axis=1)
    effects = np.linalg.solve(normal + 1e-9 * by_period.sum() * np.eye(len(normal)), right)
    effects -= effects @ panel.count.sum(axis=1) / by_period.sum()
    return Series.of(panel.pooled_mean - effects @ shares, by_period)


def _knots(horizon: int) -> Floats:
    """The steps at which slowly changing quantities are worked out; the rest are interpolated."""
    far = np.geomspace(_KNOTS, max(horizon, _KNOTS), _KNOTS // 2).round() - 1
    return np.unique(np.minimum(np.concatenate([np.arange(_KNOTS), far]), horizon - 1))


@dataclass(frozen=True)
class GroupsAhead:
    """Forecasts by group, (groups, horizon), relative to the common series."""

    offset: Floats
    offset_variance: Floats
    spread: Floats
    """The standard deviation of a group's values about their mean."""
    spread_variance: Floats
    population: Floats
    """Each group's share of the latest observations."""

    @classmethod
    def of(cls, panel: Panel, common: Series, task: Task, seasons: Seasons | None) -> "GroupsAhead":
        offset, offset_variance = _smooth_rows(panel.mean - common.value, panel.count, task, seasons)
        spread, spread_variance = _smooth_rows(np.sqrt(panel.variance), panel.count, task, seasons)
        # A group too brief for its noise to be measured is taken to be as noisy as anyone, and is shrunk.
        brief = np.count_nonzero(panel.count, axis=1) < 3
        seen = panel.count[brief].sum(axis=1, keepdims=True)
        offset[brief] *= seen / (seen + 1)
        offset_variance[brief] = panel.squared_errors(common.value).sum() / panel.count.sum() / seen
        recent = panel.count[:, panel.observed[-5:]].sum(axis=1)
        return cls(offset, offset_variance, np.maximum(spread, 0.0), spread_variance, recent / recent.sum())

    def pooled(self) -> Floats:
        """The population's mean offset, which departs from zero only as the groups' shares do."""
        return self.population @ self.offset

    def least_regret(self) -> tuple[Floats, Floats]:
        """The offset with the least worst-group regret at each step, and the variance of its target.

        That is the midrange of the groups' forecasts. The extremes of noisy estimates overshoot, so each is
        first shrunk towards the pooled one by empirical Bayes, by its variance against their scatter.
        """
        apart = self.offset - self.pooled()
        between = (apart**2).mean(axis=0)
        apart *= ratio(between, between + self.offset_variance)
        extremes = np.array([apart.argmin(axis=0), apart.argmax(axis=0)])
        variance = np.take_along_axis(self.offset_variance, extremes, axis=0).sum(axis=0) / 4
        return self.pooled() + (apart.min(axis=0) + apart.max(axis=0)) / 2, variance

    def fairest(self, common_variance: Floats) -> tuple[Floats, Floats]:
        """The offset with the least expected worst-group loss at each step, and the variance of its target.

        The expectation is over the groups' forecast errors, so an uncertain group cannot drag the path
        as far as a well-measured one. The draws are the same on every call.
        """
        horizon = self.offset.shape[1]
        steps = _knots(horizon).astype(int)
        rank = np.argsort(self.offset[:, 0])  # so that renaming the groups changes nothing
        offset, variance = self.offset[rank][:, steps], self.offset_variance[rank][:, steps]
        draws = np.random.default_rng(0).standard_normal((2 * rank.size + 1, 1, _DRAWS // 2))
        draws = np.concatenate([draws, -draws], axis=2)
        means = offset[..., None] + np.sqrt(variance)[..., None] * draws[: rank.size]
        means += np.sqrt(common_variance[steps])[:, None] * draws[-1]
        doubt = np.sqrt(self.spread_variance[rank][:, steps])[..., None] * draws[rank.size : -1]
        at_zero = means**2 + (self.spread[rank][:, steps, None] + doubt) ** 2

        low, high = offset.min(axis=0), offset.max(axis=0)
        for _ in range(20):
            middle = (low + high) / 2
            worst = (at_zero - 2 * middle[:, None] * means).argmax(axis=0)
            rising = np.take_along_axis(means, worst[None], axis=0)[0].mean(axis=1) < middle
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        blame = (worst == np.arange(rank.size)[:, None, None]).mean(axis=2)
        target_variance = (blame**2 * variance).sum(axis=0)
        every = np.arange(horizon)
        return np.interp(every, steps, middle), np.interp(every, steps, target_variance)


def offset_for(
    task: Task,
    panel: Panel,
    common: Series,
    ahead: GroupsAhead,
    common_variance: Floats,
    seasons: Seasons | None,
) -> tuple[Floats, Floats]:
    """How far the objective's path lies from the common series at each step, and the variance that adds."""
    if task.objective == "instant":
        low, high = panel.envelope
        mean, variance = _smooth_rows(
            ((low + high) / 2 - common.value)[None], common.weight[None], task, seasons
        )
        return mean[0], variance[0]
    if task.objective == "pooled" or len(ahead.offset) == 1:
        return ahead.pooled(), np.zeros_like(common_variance)
    return ahead.least_regret() if task.objective == "regret" else ahead.fairest(common_variance)


def _smooth_rows(values: Floats, count: Floats, task: Task, seasons: Seasons | None) -> tuple[Floats, Floats]:
    """Each row's mean and variance at each step after the panel's end, by the ensemble's plain smoother."""
    average = np.average(values, axis=1, weights=count > 0, keepdims=True)
    scatter = np.average((values - average) ** 2, axis=1, weights=count > 0, keepdims=True)
    mean, variance = np.tile(average, task.horizon), np.tile(scatter, task.horizon)
    moving = (np.count_nonzero(count, axis=1) >= 3) & (scatter[:, 0] > 1e-18)
    if not moving.any():
        return mean, variance
    row, period = np.nonzero(count[moving])
    rows = Observations(row, row, period, values[moving][row, period])
    # Groups can have seasons that cancel in the whole. No row passes this log offset, so all are additive.
    seasons = replace(seasons or Seasons.find(rows, task), log_offset=float(rows.value.max()))
    steps = values.shape[1] - 1 - rows.last_periods[:, None] + np.arange(task.horizon)
    adjusted = seasons.histories(rows, int(steps.max()) + 1)
    found = smooth(adjusted.histories, seasons.short, int(steps.max()) + 1)
    mean[moving] = np.take_along_axis(adjusted.restore(found.mean), steps, axis=1)
    variance[moving] = np.take_along_axis(found.noise[:, None] * found.growth, steps, axis=1)
    return mean, variance
