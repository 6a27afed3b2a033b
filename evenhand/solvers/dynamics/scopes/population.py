"""One group-blind path for a whole panel: its fit, certificate, forecast and backtest."""

from dataclasses import dataclass, replace

import numpy as np

from evenhand.solvers.base import Floats, Ints, Progress, no_progress
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.engines.moment import Moment
from evenhand.solvers.dynamics.engines.operator import Operator
from evenhand.solvers.dynamics.engines.state_space import StateSpace
from evenhand.solvers.dynamics.ensemble.learning import learn_ensemble
from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.ensemble.series import seasonal_predictive
from evenhand.solvers.dynamics.fitting.autoregression import has_history
from evenhand.solvers.dynamics.problem.objectives import losses_for
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter, Series
from evenhand.solvers.dynamics.problem.settings import Settings, Task
from evenhand.solvers.dynamics.problem.system import Engine, SystemFit
from evenhand.solvers.dynamics.scopes.groups_ahead import GroupsAhead, common_series, offset_for
from evenhand.solvers.dynamics.scopes.intervals import individual_interval, path_half_width
from evenhand.solvers.dynamics.scopes.result import Ahead, Fitted, Forecast
from evenhand.solvers.dynamics.validation.backtest import Backtest, choose_origins, seasonal_naive
from evenhand.solvers.dynamics.validation.scoring import PredictiveDistribution, validate


@dataclass(frozen=True)
class Projection:
    """Everything that looks ahead from the end of one panel."""

    engine: Engine
    seasons: list[int]
    common: PredictiveDistribution
    groups: GroupsAhead
    value: Floats
    offset_variance: Floats
    pooled: Floats
    shocks: Ints
    """The periods that were set aside."""


def project(panel: Panel, task: Task, horizon: int) -> Projection:
    task = replace(task, horizon=horizon)
    series, seasons, lengths = common_series(panel), None, []
    shocks = panel.observed[:0]
    engine: Engine
    if task.engine == "state-space":
        found = Seasons.find(series.as_trajectory(), task) if task.settings.uses_ensemble else None
        if found and (shocks := series.observed[found.shocks(series.as_trajectory())]).size:
            panel = panel.without(shocks)
            series = common_series(panel)
        engine = tuned = StateSpace.tune(series, task.settings, horizon)
        common, own = tuned.validation.predictive, tuned.validation.choice.models.season
        lengths = [own] * (own > 1)
        if found and (predictive := seasonal_predictive(series, tuned.validation, found)):
            common, seasons, lengths = predictive, found, found.lengths
    else:
        tune = Operator.tune if task.engine == "operator" else Moment
        engine = tune(series, task.settings, horizon)
        # These engines have no predictive distribution of their own.
        common = validate(series, Settings(), horizon).predictive.about(engine.forecast())
    groups = GroupsAhead.of(panel, series, task, seasons)
    offset, offset_variance = offset_for(task, panel, series, groups, common.variance, seasons)
    value, pooled = common.mean + offset, common.mean + groups.pooled()
    return Projection(engine, lengths, common, groups, value, offset_variance, pooled, shocks)


def forecast_population(
    panel: Panel,
    scatter: Scatter,
    task: Task,
    observations: Observations | None = None,
    progress: Progress = no_progress,
) -> Forecast:
    """With `observations`, which may be a sample, an ensemble is learned for predictions."""
    projection = project(panel, task, task.horizon)
    engine = projection.engine
    progress(0.1)
    losses = losses_for(panel, task.objective)
    fit = engine.fit(losses)
    single_series = (
        len(panel.count) == 1 and np.ptp(panel.share[0, panel.observed]) == 0 and panel.count.max() == 1
    )
    same = task.objective == "pooled" or (task.objective != "instant" and single_series)
    pooled_fit = fit if same else engine.fit(losses_for(panel, "pooled"))
    progress(0.2)
    certificate = engine.certify(losses, fit)
    progress(0.3)

    ensemble = None
    if observations is not None and _suits_an_ensemble(observations, task, projection):
        ensemble = learn_ensemble(observations, panel, task).ensemble
    progress(0.4)
    lower, upper = individual_interval(projection.common, projection.groups, task.level)
    value, reach = (
        projection.value,
        path_half_width(projection.common, projection.offset_variance, task.level),
    )
    ahead = (
        value,
        np.minimum(lower, value),
        np.maximum(upper, value),
        projection.pooled,
        value - reach,
        value + reach,
    )
    variation = panel.squared_errors(np.array((panel.count * panel.mean).sum() / panel.count.sum())).sum()
    season = min(projection.seasons, default=task.settings.season or 1)
    return Forecast(
        periods=np.arange(panel.periods),
        fitted=_fitted(panel, fit),
        pooled=_fitted(panel, pooled_fit),
        objective=task.objective,
        unavoidable_losses=panel.unavoidable_losses,
        squared_deviations=panel.squared_deviations(),
        counts=panel.count.sum(axis=1),
        unexplained=float(panel.squared_errors(fit.output).sum() / variation) if variation > 1e-18 else None,
        ahead=Ahead(*task.domain.clip(np.array(ahead))),
        system=fit.system,
        process_weight=engine.process_weight,
        observation_weight=engine.observation_weight,
        certificate=certificate,
        backtest=_backtest(panel, task, season, lambda done: progress(0.4 + 0.6 * done)),
        predictor=ensemble or (None if fit.system is None else Predictor(fit.system, scatter)),
        seasons=projection.seasons,
        shocks=np.repeat(projection.shocks, panel.count[:, projection.shocks].sum(axis=0).astype(int)),
    )


def _suits_an_ensemble(observations: Observations, task: Task, projection: Projection) -> bool:
    """One series with no season is system identification, and a new sample each period has no histories."""
    if task.engine != "state-space" or not task.settings.uses_ensemble:
        return False
    followed = has_history(observations, 1)
    return bool(observations.starts.size > 1 or projection.seasons) and followed.sum() >= max(
        followed.size / 4, 3
    )


def _fitted(panel: Panel, fit: SystemFit) -> Fitted:
    return Fitted(fit.path, panel.group_losses(fit.path), panel.squared_errors(fit.path))


def _backtest(panel: Panel, task: Task, season: int, progress: Progress) -> Backtest | None:
    """Repeats every choice at each origin from the earlier periods alone, so slow engines get few origins."""
    most = {"state-space": 8, "operator": 3, "moment": 6 if task.settings.moment_order == 1 else 2}
    origins = choose_origins(panel.observed, task.horizon, task.settings.least_periods, most[task.engine])
    forecasts = []
    for origin in origins:
        past, steps = panel.before(origin), min(task.horizon, panel.periods - origin)
        projection = project(past, task, steps)
        means = Series.of(past.pooled_mean, past.count.sum(axis=0)).as_trajectory()
        rivals = [
            task.domain.clip(projection.value),
            task.domain.clip(projection.pooled),
            np.full(steps, means.value[-1]),
            np.full(steps, (past.count * past.mean).sum() / past.count.sum()),
            seasonal_naive(means, np.zeros(steps, int), origin + np.arange(steps), season),
        ]
        forecasts.append(np.array(rivals))
        progress(len(forecasts) / origins.size)
    return Backtest.of_paths(panel, origins, season, forecasts) if forecasts else None
