"""One group-blind path for a whole panel: its fit, certificate, forecast and backtest."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats, Progress, no_progress
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.engines.moment import Moment
from evenhand.solvers.dynamics.engines.operator import Operator
from evenhand.solvers.dynamics.engines.state_space import StateSpace
from evenhand.solvers.dynamics.problem.objectives import losses_for
from evenhand.solvers.dynamics.problem.panel import Panel, Scatter
from evenhand.solvers.dynamics.problem.settings import Settings, Task
from evenhand.solvers.dynamics.problem.system import Engine, Fit
from evenhand.solvers.dynamics.scopes.groups_ahead import GroupsAhead, common_series, offset_for
from evenhand.solvers.dynamics.scopes.intervals import individual_interval, path_half_width
from evenhand.solvers.dynamics.scopes.result import Ahead, Fitted, Forecast
from evenhand.solvers.dynamics.validation.backtest import Backtest, choose_origins
from evenhand.solvers.dynamics.validation.scoring import Outlook, validate


@dataclass(frozen=True)
class Projection:
    """Everything that looks ahead from the end of one panel."""

    engine: Engine
    common: Outlook
    groups: GroupsAhead
    value: Floats
    offset_variance: Floats
    pooled: Floats


def project(panel: Panel, task: Task, horizon: int) -> Projection:
    series = common_series(panel)
    engine: Engine
    if task.engine == "state-space":
        engine = StateSpace.tune(series, task.settings, horizon)
        common = engine.validation.outlook
    else:
        tune = Operator.tune if task.engine == "operator" else Moment
        engine = tune(series, task.settings, horizon)
        # These engines have no predictive distribution of their own.
        common = validate(series, Settings(), horizon).outlook.about(engine.forecast())
    groups = GroupsAhead.of(panel, series, horizon)
    offset, offset_variance = offset_for(task.objective, panel, series, groups, common.variance)
    return Projection(
        engine, common, groups, common.mean + offset, offset_variance, common.mean + groups.pooled()
    )


def forecast_population(
    panel: Panel, scatter: Scatter, task: Task, progress: Progress = no_progress
) -> Forecast:
    projection = project(panel, task, task.horizon)
    engine = projection.engine
    progress(0.1)
    losses = losses_for(panel, task.objective)
    fit = engine.fit(losses)
    single_series = (
        len(panel.count) == 1 and np.ptp(panel.share[0, panel.observed]) == 0 and panel.count.max() == 1
    )
    same = task.objective == "pooled" or (task.objective == "subgroup" and single_series)
    pooled_fit = fit if same else engine.fit(losses_for(panel, "pooled"))
    progress(0.25)
    certificate = engine.certify(losses, fit)
    progress(0.35)

    lower, upper = individual_interval(projection.common, projection.groups, task.level)
    variation = panel.squared_errors(np.array((panel.count * panel.mean).sum() / panel.count.sum())).sum()
    return Forecast(
        periods=np.arange(panel.periods),
        fitted=_fitted(panel, fit),
        pooled=_fitted(panel, pooled_fit),
        squared_deviations=panel.squared_deviations(),
        counts=panel.count.sum(axis=1),
        unexplained=float(panel.squared_errors(fit.output).sum() / variation) if variation > 1e-18 else None,
        ahead=Ahead(
            value=projection.value,
            lower=np.minimum(lower, projection.value),
            upper=np.maximum(upper, projection.value),
            pooled=projection.pooled,
            path_half_width=path_half_width(projection.common, projection.offset_variance, task.level),
        ),
        system=fit.system,
        process_weight=engine.process_weight,
        observation_weight=engine.observation_weight,
        certificate=certificate,
        backtest=_backtest(panel, task, lambda done: progress(0.35 + 0.65 * done)),
        predictor=None if fit.system is None else Predictor(fit.system, scatter),
    )


def _fitted(panel: Panel, fit: Fit) -> Fitted:
    return Fitted(fit.path, panel.group_losses(fit.path), panel.squared_errors(fit.path))


def _backtest(panel: Panel, task: Task, progress: Progress) -> Backtest | None:
    """Repeats every choice at each origin from the earlier periods alone, so slow engines get few origins."""
    most = {"state-space": 8, "operator": 3, "moment": 6 if task.settings.moment_order == 1 else 2}[
        task.engine
    ]
    origins = choose_origins(panel.observed, task.horizon, task.settings.least_periods, most)
    forecasts = []
    for origin in origins:
        past, steps = panel.before(origin), min(task.horizon, panel.periods - origin)
        projection = project(past, task, steps)
        last = past.pooled_mean[past.observed[-1]]
        mean = (past.count * past.mean).sum() / past.count.sum()
        forecasts.append(
            np.stack([projection.value, projection.pooled, np.full(steps, last), np.full(steps, mean)])
        )
        progress(len(forecasts) / origins.size)
    return Backtest.of_paths(panel, origins, forecasts) if forecasts else None
