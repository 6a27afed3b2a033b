"""Learns an ensemble by forecasting from earlier origins, and tests it by the same means."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats, Ints, Progress, no_progress, totals_by
from evenhand.solvers.dynamics.ensemble.members import AUTOREGRESSION, Members
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.ensemble.seasons import Adjusted, Seasons
from evenhand.solvers.dynamics.ensemble.trials import Calibration, Trials, weigh
from evenhand.solvers.dynamics.fitting.autoregression import Autoregression, fit_autoregressions, has_history
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, ratio
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.validation.backtest import Backtest, choose_origins, seasonal_naive

MOST_TRAJECTORIES = 5000
"""The weights, the intervals and the backtest rest on a sample of about this many, or fewer if long."""
_MOST_CELLS = 600_000


@dataclass(frozen=True)
class LearnedEnsemble:
    ensemble: Ensemble
    rule: Autoregression
    """The autoregression among its members."""
    pooled_weights: Floats
    pooled_rule: Autoregression
    """With `pooled_weights`, what the pooled objective would have chosen."""
    backtest: Backtest | None
    coverage: Floats
    """The share of each group's held-out values that the intervals held."""
    trajectories: int
    """How many the ensemble was learned from."""


def learn_ensemble(
    observations: Observations, panel: Panel, task: Task, progress: Progress = no_progress
) -> LearnedEnsemble:
    seasons = Seasons.find(observations, task.settings.season, task.domain.leap_day)
    cells = min(seasons.memory, panel.periods) + 3 * task.horizon
    sample = observations.sample(min(MOST_TRAJECTORIES, _MOST_CELLS // cells))
    rule, pooled_rule = fit_autoregressions(observations, task, seasons.short)
    members, _ = _members(sample, seasons, rule, task)

    origins = _origins(sample, task, seasons)
    backtest = Backtest.empty(origins, seasons.naive, *panel.count.shape)
    covered, trials = np.zeros(len(panel.count)), None
    for done, origin in enumerate(origins, 1):
        trials = _try_from(origin, sample, task, trials, backtest, covered)
        progress(done / origins.size)

    weights = weigh(trials, members.prior_weights, task.objective)
    ensemble = Ensemble(members, weights.tolist(), Calibration.of(trials, weights, task.level), task.level)
    return LearnedEnsemble(
        ensemble=ensemble,
        rule=rule,
        pooled_weights=weigh(trials, members.prior_weights, "pooled"),
        pooled_rule=pooled_rule,
        backtest=None if trials is None else backtest,
        coverage=ratio(covered, backtest.weights.sum(axis=1)),
        trajectories=sample.starts.size,
    )


def _members(
    observations: Observations, seasons: Seasons, rule: Autoregression, task: Task
) -> tuple[Members, Adjusted]:
    uses_ensemble = task.settings.uses_ensemble
    seasons = seasons if uses_ensemble else Seasons(seasons.log_offset, seasons.short)
    adjusted = seasons.histories(observations, task.horizon)
    return Members.fit(adjusted.histories, seasons, rule.coefficients, uses_ensemble), adjusted


def _origins(observations: Observations, task: Task, seasons: Seasons) -> Ints:
    """They span a season at least. Many trajectories give enough errors from fewer, and earlier, origins."""
    order, trajectories = task.settings.fixed_order or 1, observations.starts.size
    least = task.settings.least_periods if trajectories < 10 else order + 1
    most = 8 if trajectories < 200 else 4
    stride = max(-(-4 * task.horizon // most), -(-seasons.short // most))
    origins = choose_origins(np.flatnonzero(np.bincount(observations.period)), stride, least, most)
    learnable = observations.period[has_history(observations, order)]
    return origins[origins > learnable.min(initial=np.iinfo(int).max)]


def _try_from(
    origin: int,
    observations: Observations,
    task: Task,
    trials: Trials | None,
    backtest: Backtest,
    covered: Floats,
) -> Trials | None:
    """Chooses everything from what was known before `origin`, and adds the errors to the sums given."""
    past = observations.take(observations.period < origin)
    rows = np.full(observations.trajectory[-1] + 1, -1)
    rows[past.trajectory[past.starts]] = np.arange(past.starts.size)
    # Held out: what comes within the horizon of the last that was known of the same trajectory.
    later = observations.take((observations.period >= origin) & (rows[observations.trajectory] >= 0))
    held = later.take(later.period - past.last_periods[rows[later.trajectory]] <= task.horizon)
    if not held.value.size:
        return trials
    row = rows[held.trajectory]
    step = held.period - past.last_periods[row] - 1

    seasons = Seasons.find(past, task.settings.season, task.domain.leap_day)
    rule, pooled_rule = fit_autoregressions(past, task, seasons.short)
    members, adjusted = _members(past, seasons, rule, task)
    member_forecasts = members.forecast(adjusted)
    means = member_forecasts.means[:, row, step]
    pooled_means = means
    if members.prior_weights[AUTOREGRESSION]:
        pooled_means = member_forecasts.means_with(pooled_rule.coefficients)[:, row, step]

    known = trials and trials.take(trials.period < origin)
    weights = weigh(known, members.prior_weights, task.objective)
    half_width = member_forecasts.half_width(weights, task.level)[row, step]
    rivals = [
        task.domain.clip(weights @ means),
        task.domain.clip(weigh(known, members.prior_weights, "pooled") @ pooled_means),
        past.value[past.starts + past.lengths - 1][row],
        (np.add.reduceat(past.value, past.starts) / past.lengths)[row],
        seasonal_naive(past, held.trajectory, held.period, backtest.season),
    ]
    share = 1 / np.bincount(observations.trajectory)[held.trajectory]
    backtest.add_observations(held, share, (np.array(rivals) - held.value) ** 2)
    reach = Calibration.of(known, weights, task.level).stretch(step) * half_width + 1e-9
    covered += totals_by(held.group, share * (np.abs(weights @ means - held.value) <= reach), covered.size)

    labels = np.full(row.size, origin), held.trajectory, held.group, held.period, step
    found = Trials(*labels, means - held.value, pooled_means - held.value, half_width)
    return found if trials is None else Trials.joined([trials, found])
