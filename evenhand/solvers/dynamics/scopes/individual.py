"""The individual scope: each trajectory is forecast from its own history, by one group-blind rule."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from evenhand.solvers.base import Floats, Progress, no_progress, totals_by
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.fitting.autoregression import (
    Windows,
    choose_order,
    fit_autoregression,
    has_history,
    with_slopes,
)
from evenhand.solvers.dynamics.fitting.transitions import companion
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter, ratio
from evenhand.solvers.dynamics.problem.settings import MAX_ORDER, Task
from evenhand.solvers.dynamics.problem.system import Certificate, Coverage, System
from evenhand.solvers.dynamics.scopes.groups_ahead import common_series
from evenhand.solvers.dynamics.scopes.result import Ahead, Fitted, Forecast
from evenhand.solvers.dynamics.validation.backtest import Backtest, choose_origins
from evenhand.solvers.dynamics.validation.seasons import likely_seasons

_ORIGINS = 4


@dataclass(frozen=True)
class _Rule:
    windows: Windows
    coefficients: Floats
    """The intercept, and then one for each lag."""
    lower_bound: float

    @classmethod
    def fit(cls, windows: Windows, objective: Objective, task: Task) -> "_Rule":
        if task.settings.coefficients is not None:
            return cls(windows, *with_slopes(windows, objective, np.array(task.settings.coefficients)))
        return cls(windows, *fit_autoregression(windows, objective, task.settings.radius))

    def predictor(self) -> Predictor:
        order = self.coefficients.size - 1
        first = np.eye(order)[0]
        variance = float(np.mean(self.windows.errors(self.coefficients) ** 2))
        system = System(
            transition=companion(self.coefficients[1:]),
            output=first,
            inputs=self.coefficients[0] * first[None],
            state=np.zeros(order),
            process_covariance=variance * np.outer(first, first),
            observation_variance=0.0,
        )
        return Predictor(system, Scatter(0.0, 0.0, 0.0), memory=4 * order + 4, start_variance=variance + 1e-6)

    def fitted(self, groups: int) -> Fitted:
        targets, errors = self.windows.targets, self.windows.errors(self.coefficients)
        counts = np.bincount(targets.period)
        path = np.bincount(targets.period, targets.value - errors)[counts > 0] / counts[counts > 0]
        losses = totals_by(targets.group, self.windows.shares * errors**2, groups)
        return Fitted(path, losses, totals_by(targets.group, errors**2, groups))


def _rules(observations: Observations, panel: Panel, task: Task) -> tuple[_Rule, _Rule]:
    """The objective's rule and the pooled one, of the same order."""
    order = task.settings.fixed_order
    if order is None:
        seasons = [task.settings.season] if task.settings.season else likely_seasons(common_series(panel))
        order = choose_order(observations, task.objective, MAX_ORDER, min(seasons, default=1))
    windows = Windows.of(observations, order)
    rule = _Rule.fit(windows, task.objective, task)
    return rule, rule if task.objective == "pooled" else _Rule.fit(windows, "pooled", task)


def forecast_individuals(
    observations: Observations, panel: Panel, task: Task, progress: Progress = no_progress
) -> Forecast:
    """The paths are averages: of the one-step fits, and of the forecasts of those seen in the last period."""
    rule, pooled_rule = _rules(observations, panel, task)
    progress(0.25)
    groups, targets = len(panel.count), rule.windows.targets
    current = observations.trajectory[observations.period == panel.periods - 1]
    latest = observations.take(np.isin(observations.trajectory, current))
    predictor = rule.predictor()
    own, pooled = (
        predictor.predict(latest, task.horizon),
        pooled_rule.predictor().predict(latest, task.horizon),
    )
    value = own.mean.mean(axis=0)
    half_width = ndtri((1 + task.level) / 2) * np.sqrt(own.variance).mean(axis=0)

    centres = np.bincount(targets.group, rule.windows.shares * targets.value, groups)
    deviations = totals_by(targets.group, (targets.value - centres[targets.group]) ** 2, groups)
    fitted, variation = rule.fitted(groups), targets.value.size * targets.value.var()
    return Forecast(
        periods=np.unique(targets.period),
        fitted=fitted,
        pooled=pooled_rule.fitted(groups),
        squared_deviations=deviations,
        counts=np.bincount(targets.group, minlength=groups).astype(float),
        unexplained=float(fitted.squared_errors.sum() / variation) if variation > 1e-18 else None,
        ahead=Ahead(value, value - half_width, value + half_width, pooled.mean.mean(axis=0)),
        system=predictor.system,
        process_weight=None,
        observation_weight=None,
        certificate=_certify(rule, task),
        backtest=_backtest(observations, panel, task, lambda done: progress(0.3 + 0.7 * done)),
        predictor=predictor,
    )


def _certify(rule: _Rule, task: Task) -> Certificate:
    objective = rule.windows.worst(rule.coefficients, task.objective)
    given = task.settings.coefficients is not None
    rivals = "these coefficients with any intercept" if given else "all autoregressions of this order"
    statement = (
        f"The dual bound on the one-step loss, over {rivals}. It says nothing of accuracy on new data."
    )
    reason = None
    if objective > rule.lower_bound * (1 + 1e-5) + 1e-8:
        reason = (
            "The best rule of all has a spectral radius above `max_radius`, so it was drawn back within it."
        )
    covers: Coverage = "given_transition" if given else "all_transitions"
    return Certificate.checked(objective, rule.lower_bound, covers, statement, reason)


def _backtest(observations: Observations, panel: Panel, task: Task, progress: Progress) -> Backtest | None:
    """The baselines are each trajectory's own last value and its own mean."""
    origins = choose_origins(panel.observed, task.horizon, task.settings.least_periods, _ORIGINS)
    learnable = observations.period[has_history(observations, task.settings.fixed_order or 1)]
    origins = origins[origins > learnable.min()]
    sums = Backtest.empty(origins, *panel.count.shape)
    lengths = np.bincount(observations.trajectory)
    for done, origin in enumerate(origins, 1):
        past = observations.take(observations.period < origin)
        ends = np.flatnonzero(np.diff(past.trajectory, append=-1))
        last_period, last_value = np.full(lengths.size, -1), np.zeros(lengths.size)
        last_period[past.trajectory[ends]], last_value[past.trajectory[ends]] = (
            past.period[ends],
            past.value[ends],
        )
        # Held out: what comes within the horizon of the last that was known of the same trajectory.
        since = last_period[observations.trajectory]
        held = observations.take(
            (observations.period >= origin) & (since >= 0) & (observations.period - since <= task.horizon)
        )
        if held.value.size:
            step = held.period - last_period[held.trajectory] - 1
            guesses = []
            for rule in _rules(past, panel.before(origin), task):
                predictions = rule.predictor().predict(past, int(step.max()) + 1)
                guesses.append(
                    predictions.mean[np.searchsorted(predictions.trajectory, held.trajectory), step]
                )
            totals = totals_by(past.trajectory, past.value)
            means = ratio(totals, np.bincount(past.trajectory).astype(float))
            guesses += [last_value[held.trajectory], means[held.trajectory]]
            sums.add_observations(held, 1 / lengths[held.trajectory], (np.array(guesses) - held.value) ** 2)
        progress(done / origins.size)
    return sums if sums.held_out_periods else None
