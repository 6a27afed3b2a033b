"""The individual scope: each trajectory is forecast from its own history, by one group-blind rule."""

import numpy as np

from evenhand.solvers.base import Progress, no_progress, totals_by
from evenhand.solvers.dynamics.ensemble.learning import LearnedEnsemble, learn_ensemble
from evenhand.solvers.dynamics.fitting.autoregression import Autoregression
from evenhand.solvers.dynamics.fitting.transitions import companion
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, ratio
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.problem.system import Certificate, Coverage, System
from evenhand.solvers.dynamics.scopes.result import Ahead, Fitted, Forecast, GroupForecasts


def forecast_individuals(
    observations: Observations, panel: Panel, task: Task, progress: Progress = no_progress
) -> Forecast:
    """The fit and the certificate are the autoregression's, and the forecast and backtest the ensemble's."""
    learned = learn_ensemble(observations, panel, task, lambda done: progress(0.8 * done))
    rule, groups = learned.rule, len(panel.count)
    targets = rule.windows.targets
    centres = np.bincount(targets.group, rule.windows.shares * targets.value, groups)
    fitted, variation = _fitted(rule, groups), targets.value.size * targets.value.var()
    ahead, by_group = _mean_ahead(learned, observations.take(~learned.shocks), groups, task)
    return Forecast(
        periods=np.flatnonzero(np.bincount(targets.period)),
        fitted=fitted,
        pooled=_fitted(learned.pooled_rule, groups),
        objective=rule.objective,
        unavoidable_losses=totals_by(rule.windows.groups, rule.windows.unavoidable_losses, groups),
        squared_deviations=totals_by(targets.group, (targets.value - centres[targets.group]) ** 2, groups),
        counts=np.bincount(targets.group, minlength=groups).astype(float),
        unexplained=float(fitted.squared_errors.sum() / variation) if variation > 1e-18 else None,
        ahead=ahead,
        by_group=by_group,
        system=_system(rule),
        process_weight=None,
        observation_weight=None,
        certificate=_certify(rule, task),
        backtest=learned.backtest,
        predictor=learned.ensemble,
        seasons=[
            length
            for length in learned.ensemble.members.seasons.lengths
            if task.settings.uses_ensemble or length < rule.coefficients.size
        ],
        shocks=observations.period[learned.shocks],
        coverage=learned.coverage,
        sampled=learned.trajectories if learned.trajectories < observations.starts.size else None,
    )


def _mean_ahead(
    learned: LearnedEnsemble, observations: Observations, groups: int, task: Task
) -> tuple[Ahead, GroupForecasts]:
    """Over the trajectories that were seen in the last period: all of them, and each group's."""
    current = observations.of_trajectories(observations.last_periods == observations.last_periods.max())
    group, done = current.group[current.starts], 0
    totals, moments = np.zeros((4, task.horizon)), np.zeros((groups, 2, task.horizon))
    for forecasts in learned.ensemble.member_forecasts(current, task.horizon):
        value, half_width = learned.ensemble.combine(forecasts)
        pooled_means = forecasts.with_autoregression(learned.pooled_rule.coefficients).means
        pooled = np.tensordot(learned.pooled_weights, pooled_means, 1)
        held = task.domain.clip(np.array([value, value - half_width, value + half_width, pooled]))
        totals += held.sum(axis=1)
        np.add.at(moments, group[done : done + len(value)], np.stack([held[0], held[0] ** 2], axis=1))
        done += len(value)
    count = np.bincount(group, minlength=groups).astype(float)
    mean, square = (ratio(moments[:, power], count[:, None]) for power in (0, 1))
    return Ahead(*totals / group.size), GroupForecasts(count, mean, np.maximum(square - mean**2, 0.0))


def _system(rule: Autoregression) -> System:
    first = np.eye(rule.coefficients.size - 1)[0]
    return System(
        transition=companion(rule.coefficients[1:]),
        output=first,
        inputs=rule.coefficients[0] * first[None],
        state=np.zeros(first.size),
        process_covariance=np.mean(rule.windows.errors(rule.coefficients) ** 2) * np.outer(first, first),
        observation_variance=0.0,
    )


def _fitted(rule: Autoregression, groups: int) -> Fitted:
    """The path is each period's mean one-step fit."""
    targets, errors = rule.windows.targets, rule.windows.errors(rule.coefficients)
    counts = np.bincount(targets.period)
    path = np.bincount(targets.period, targets.value - errors)[counts > 0] / counts[counts > 0]
    losses = totals_by(targets.group, rule.windows.shares * errors**2, groups)
    return Fitted(path, losses, totals_by(targets.group, errors**2, groups))


def _certify(rule: Autoregression, task: Task) -> Certificate:
    objective = rule.windows.worst(rule.coefficients, rule.objective)
    given = task.settings.coefficients is not None
    rivals = "these coefficients with any intercept" if given else "all autoregressions of this order"
    statement = (
        f"The dual bound on the one-step loss under the {rule.objective} objective, over {rivals}. It says "
        "nothing of accuracy on new data."
    )
    if task.settings.uses_ensemble:
        statement += (
            " It covers the autoregression alone, not the other members of the ensemble or their weights."
        )
    reason = None
    if objective > rule.lower_bound * (1 + 1e-5) + 1e-8:
        reason = "The best autoregression grows faster than is allowed, so its growth was reined in."
    covers: Coverage = "given_transition" if given else "all_transitions"
    return Certificate.checked(objective, rule.lower_bound, covers, statement, reason)
