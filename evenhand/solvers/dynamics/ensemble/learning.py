"""Learns an ensemble by forecasting from earlier origins, and tests it by the same means."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, Progress, no_progress, totals_by
from evenhand.solvers.dynamics.ensemble.members import AUTOREGRESSION, Members
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.ensemble.seasons import Adjusted, Seasons
from evenhand.solvers.dynamics.ensemble.trials import (
    Calibration,
    Trials,
    choose_objective,
    weigh,
    weigh_each_group,
)
from evenhand.solvers.dynamics.fitting.autoregression import Autoregression, Autoregressions, has_history
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, ratio
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.validation.backtest import Backtest, choose_origins, seasonal_naive

_MOST_TRAJECTORIES = 5000
"""The weights, the intervals and the backtest rest on a sample of about this many, or fewer if long."""
_MOST_CELLS = 600_000
_PREDICTION_SAMPLE = 250, 40_000
"""The least trajectories, and otherwise the most observations."""


@dataclass(frozen=True)
class LearnedEnsemble:
    ensemble: Ensemble
    rule: Autoregression
    """The autoregression among its members. Its objective, fair or pooled, chose the weights too."""
    pooled_weights: Floats
    pooled_rule: Autoregression
    """With `pooled_weights`, what the pooled objective would have chosen."""
    backtest: Backtest | None
    coverage: Floats
    """The share of each group's held-out values that the intervals held."""
    shocks: Bools
    """The observations that were set aside."""
    trajectories: int
    """How many the ensemble was learned from."""


def sample_for_predictions(observations: Observations) -> Observations:
    """Enough to learn an ensemble that only serves predictions, so that it costs no more than the path."""
    least, budget = _PREDICTION_SAMPLE
    return observations.sample(max(least, int(budget / observations.lengths.mean())))


def learn_ensemble(
    observations: Observations, panel: Panel, task: Task, progress: Progress = no_progress
) -> LearnedEnsemble:
    seasons = Seasons.find(observations, task)
    shocks = seasons.shocks(observations)
    cells = min(seasons.memory, panel.periods) + 3 * task.horizon
    sample = observations.sample(min(_MOST_TRAJECTORIES, _MOST_CELLS // cells))
    rules = Autoregressions.fit(observations.take(~shocks), task, seasons.short)

    origins = _origins(sample, task, seasons)
    backtest = Backtest.empty(origins, seasons.naive, *panel.count.shape)
    covered, trials = np.zeros(len(panel.count)), None
    for done, origin in enumerate(origins, 1):
        trials = _try_from(origin, sample, task, trials, backtest, covered)
        progress(done / origins.size)

    objective = _objective(trials, task)
    members, _ = _members(seasons.without_shocks(sample), seasons, rules.under(objective), task)
    weights = weigh(trials, members.prior_weights, objective)
    calibration = Calibration.of(trials, weights, objective, task.level)
    ensemble = Ensemble(members, weights.tolist(), calibration, task.level)
    return LearnedEnsemble(
        ensemble=ensemble,
        rule=rules.under(objective),
        pooled_weights=weigh(trials, members.prior_weights, "pooled"),
        pooled_rule=rules.pooled,
        backtest=None if trials is None else backtest,
        coverage=ratio(covered, backtest.weights.sum(axis=1)),
        shocks=shocks,
        trajectories=sample.starts.size,
    )


def _objective(trials: Trials | None, task: Task) -> Objective:
    """A caller who fixes the autoregression's form gets it fitted as asked, to be read and certified."""
    return choose_objective(trials, task.objective) if task.settings.uses_ensemble else task.objective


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

    seasons = Seasons.find(past, task)
    calm = seasons.without_shocks(past)
    rules = Autoregressions.fit(calm, task, seasons.short)
    members, adjusted = _members(calm, seasons, rules.pooled, task)
    pooled = fair = own = members.forecast(adjusted)
    if members.prior_weights[AUTOREGRESSION]:
        fair = pooled.with_autoregression(rules.fair.coefficients)
        by_group = rules.by_group(covered.size, task.settings.radius)
        own = pooled.with_autoregression(by_group[past.group[past.starts]])
    means = [forecasts.means[:, row, step] for forecasts in (fair, pooled, own)]

    known, prior = trials and trials.take(trials.period < origin), members.prior_weights
    fair_weights, pooled_weights = weigh(known, prior, task.objective), weigh(known, prior, "pooled")
    own_weights = weigh_each_group(known, prior, covered.size)[held.group].T
    ensembles = task.domain.clip(
        np.array([fair_weights @ means[0], pooled_weights @ means[1], (own_weights * means[2]).sum(axis=0)])
    )
    objective = _objective(known, task)
    chosen, weights, value = (
        (pooled, pooled_weights, ensembles[1])
        if objective == "pooled"
        else (fair, fair_weights, ensembles[0])
    )
    rivals = [
        value,
        ensembles[1],
        past.value[past.starts + past.lengths - 1][row],
        (np.add.reduceat(past.value, past.starts) / past.lengths)[row],
        seasonal_naive(past, held.trajectory, held.period, backtest.season),
    ]
    share = 1 / np.bincount(observations.trajectory)[held.trajectory]
    backtest.add_observations(
        held, share, (np.array(rivals) - held.value) ** 2, (ensembles[2] - held.value) ** 2
    )
    half_width = chosen.half_width(weights, task.level)[row, step]
    reach = Calibration.of(known, weights, objective, task.level).stretch(step) * half_width + 1e-9
    covered += totals_by(held.group, share * (np.abs(value - held.value) <= reach), covered.size)

    labels = np.full(row.size, origin), held.trajectory, held.group, held.period, step
    fair_errors, pooled_errors, own_errors = np.array(means) - held.value
    found = Trials(*labels, fair_errors, pooled_errors, own_errors, ensembles - held.value, half_width)
    return found if trials is None else Trials.joined([trials, found])
