"""Where each group is heading, and the one path that serves them best there.

A min-max fit weights the groups for the past, and follows the noise of the small ones. To forecast, the
panel is split instead into a common series and each group's offset and spread about it. Each part is
smoothed as far as its own validation asks, and the objective is then applied to the periods ahead.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.ensemble.series import seasonal_predictive
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Panel, Series, ratio
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.validation.scoring import PredictiveDistribution, validate

_MEMORY = 100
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
    def of(cls, panel: Panel, common: Series, horizon: int, seasons: Seasons | None) -> "GroupsAhead":
        offsets, spreads = [], []
        typical = float(panel.squared_errors(common.value).sum() / panel.count.sum())
        for count, mean, variance in zip(panel.count, panel.mean, panel.variance, strict=True):
            offset = _predictive(mean - common.value, count, horizon, seasons)
            if np.count_nonzero(count) < 3:
                # Too brief for its noise to be measured: take it to be as noisy as anyone, and shrink it.
                seen = count.sum()
                offset = PredictiveDistribution(
                    offset.mean * seen / (seen + 1), np.full(horizon, typical / seen), 1.0
                )
            offsets.append(offset)
            spreads.append(_predictive(np.sqrt(variance), count, horizon, seasons))
        recent = panel.count[:, panel.observed[-5:]].sum(axis=1)
        return cls(
            offset=np.array([predictive.mean for predictive in offsets]),
            offset_variance=np.array([predictive.variance for predictive in offsets]),
            spread=np.maximum([predictive.mean for predictive in spreads], 0.0),
            spread_variance=np.array([predictive.variance for predictive in spreads]),
            population=recent / recent.sum(),
        )

    def pooled(self) -> Floats:
        """The population's mean offset, which departs from zero only as the groups' shares do."""
        return self.population @ self.offset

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
    objective: Objective,
    panel: Panel,
    common: Series,
    ahead: GroupsAhead,
    common_variance: Floats,
    seasons: Seasons | None,
) -> tuple[Floats, Floats]:
    """How far the objective's path lies from the common series at each step, and the variance that adds."""
    if objective == "instant":
        low, high = panel.envelope
        predictive = _predictive(
            (low + high) / 2 - common.value, np.sign(common.weight), common_variance.size, seasons
        )
        return predictive.mean, predictive.variance
    if objective == "subgroup" and len(ahead.offset) > 1:
        return ahead.fairest(common_variance)
    return ahead.pooled(), np.zeros_like(common_variance)


def _predictive(
    values: Floats, count: Floats, horizon: int, seasons: Seasons | None
) -> PredictiveDistribution:
    series = Series.of(values, count).recent(_MEMORY)
    seen = series.value[series.observed]
    if seen.size < 3 or np.ptp(seen) < 1e-9:
        return PredictiveDistribution(np.full(horizon, seen.mean()), np.full(horizon, seen.var()), 1.0)
    validation = validate(series, Settings(), horizon, search=False)
    return seasonal_predictive(Series.of(values, count), validation, seasons) or validation.predictive
