import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.solvers.dynamics.ensemble.members import MEMBERS
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.ensemble.trials import Trials, weigh
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.problem.settings import Settings, Task
from evenhand.solvers.dynamics.scopes.individual import forecast_individuals
from evenhand.solvers.dynamics.validation.backtest import METHODS
from tests.solvers.dynamics.panels import OBJECTIVES, observe


def forecast(observations, horizon=2, objective="subgroup", **fixed):
    task = Task(objective, horizon, settings=Settings(**fixed))
    return forecast_individuals(observations, Panel.of(observations), task)


def seasonal(seed, trajectories=9, periods=36):
    random = np.random.default_rng(seed)
    shape = 1 + np.array([0.3, 0.0, -0.4, 0.1])[np.arange(periods) % 4]
    truth = random.uniform(1, 5, (trajectories, 1)) * (1 + 0.04 * np.arange(periods)) * shape
    return truth, truth * (1 + 0.02 * random.standard_normal(truth.shape))


def test_a_season_that_grows_with_the_level_is_followed_and_beats_repeating_it():
    truth, values = seasonal(0)
    past = observe(values[:, :-4], np.arange(9) % 3)
    result = forecast(past, 4)
    assert result.seasons == [4]
    errors = np.array([result.predictor.predict(past, 4).mean, values[:, -8:-4]]) - truth[:, -4:]
    assert np.linalg.norm(errors[0]) < 0.5 * np.linalg.norm(errors[1])
    assert result.backtest.verdict("subgroup", "seasonal_naive") == "better"


def test_a_prediction_depends_on_nothing_but_its_own_history_and_the_stored_ensemble():
    values = seasonal(1, periods=44)[1]
    ensemble = forecast(observe(values[:, :36], np.arange(9) % 3)).predictor
    # Histories that end before the fit did, after it, and almost as they begin; one falls far below the rest.
    kept = np.arange(44) < np.array([44, 40, 36, 30, 20, 3, 1, 36, 36])[:, None]
    kept[2, 10:13], values[8] = False, values[8] - 1000
    together = ensemble.predict(observe(values, kept=kept), 3)
    stored = Ensemble.from_dict(json.loads(json.dumps(ensemble.to_dict(), allow_nan=False)))
    for row in range(9):
        alone = stored.predict(observe(values[row], [1], kept[[row]]), 3)
        assert alone.mean[0] == pytest.approx(together.mean[row], rel=1e-9)
        assert alone.variance[0] == pytest.approx(together.variance[row], rel=1e-7)


def test_the_backtest_sees_nothing_of_later_periods():
    values = np.random.default_rng(2).standard_normal((12, 14)).cumsum(axis=1)
    changed = values + 30 * (np.arange(14) >= 12) * np.arange(12)[:, None]
    first, second = (forecast(observe(v, np.arange(12) % 2), season=1).backtest for v in (values, changed))
    assert first.errors[..., :12].any()
    assert second.errors[..., :12] == pytest.approx(first.errors[..., :12])


def test_the_seasonal_baseline_repeats_each_trajectorys_last_season():
    values = seasonal(3, 3, 24)[1]
    backtest = forecast(observe(values), 1).backtest
    misses = values[:, backtest.origins] - values[:, backtest.origins - 4]
    assert backtest.overall_losses()[METHODS.index("seasonal_naive")] == pytest.approx(np.mean(misses**2))


def test_the_objective_decides_the_weights():
    group = np.repeat([0, 1], [18, 2])
    # The first member is the better on average, and the second for the small group.
    errors = np.array([np.where(group, 3.0, 0.5), np.full(20, 1.5)])
    zeros = np.zeros(20, int)
    trials = Trials(
        zeros, np.arange(20), group, zeros, zeros, errors, errors, errors, np.zeros((3, 20)), np.ones(20)
    )
    assert weigh(trials, [1.0, 1.0], "subgroup")[1] > 0.8
    assert weigh(trials, [1.0, 1.0], "pooled")[1] < 0.35


def test_intervals_cover_a_small_group_whose_risk_its_history_hardly_shows():
    random = np.random.default_rng(4)
    groups = (np.arange(900) % 6 == 0).astype(int)
    values = random.standard_normal((900, 8)) * np.where(groups, 3.0, 1.0)[:, None]
    past = observe(values[:, :6], groups)
    ahead = forecast(past).predictor.predict(past, 2)
    held = np.abs(values[:, 6:] - ahead.mean) <= 1.645 * np.sqrt(ahead.variance)
    assert 0.86 <= held[groups == 1].mean() <= 0.94


def test_small_trajectories_are_not_sacrificed_to_large_ones():
    random = np.random.default_rng(7)
    growing = 500 + (10 + 10 * random.standard_normal((4, 30))).cumsum(axis=1)
    past = observe(np.vstack([growing, 5 + 0.1 * random.standard_normal((4, 30))]), np.arange(8) // 4)
    ahead = forecast(past, 3).predictor.predict(past, 3)
    assert ahead.mean[4:] == pytest.approx(5, abs=0.4)
    assert np.sqrt(ahead.variance[4:]).max() < 0.5


def test_a_panel_of_random_walks_falls_back_on_the_last_value():
    values = np.random.default_rng(5).standard_normal((300, 20)).cumsum(axis=1)
    ahead = forecast(observe(values[:, :18])).predictor.predict(observe(values[:, :18]), 2).mean
    assert np.mean((ahead - values[:, 18:]) ** 2) < 1.05 * np.mean((values[:, [17]] - values[:, 18:]) ** 2)


@pytest.mark.parametrize("fixed", [{"mix": False}, {"order": 2}])
def test_the_autoregression_can_be_had_alone(fixed):
    values = np.random.default_rng(6).standard_normal((6, 15)).cumsum(axis=1)
    result = forecast(observe(values), **fixed)
    assert result.predictor.weights == [name == "autoregression" for name in MEMBERS]
    system = replace(result.system, state=values[0, : -len(result.system.state) - 1 : -1])
    assert result.predictor.predict(observe(values[0]), 2).mean[0] == pytest.approx(system.extrapolate(15, 2))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    trajectories=st.integers(1, 14),
    periods=st.integers(5, 30),
    kind=st.sampled_from(["walk", "rare", "constant", "skewed"]),
    objective=st.sampled_from(OBJECTIVES),
    season=st.sampled_from([None, None, 2, 12, 100]),
)
def test_any_ragged_panel_gives_finite_ordered_forecasts(
    seed, trajectories, periods, kind, objective, season
):
    random = np.random.default_rng(seed)
    noise = random.standard_normal((trajectories, periods))
    values = {"walk": noise.cumsum(1), "rare": 1.0 * (noise > 1), "constant": 0 * noise, "skewed": 9**noise}[
        kind
    ]
    kept = random.random(noise.shape) < random.uniform(0.3, 1.2, (trajectories, 1))
    kept[0, :5] = kept[np.arange(trajectories), random.integers(periods, size=trajectories)] = True
    observations = observe((values - values.mean()) / (values.std() or 1), np.arange(trajectories) % 3, kept)
    result = forecast(observations, 3, objective, season=season)
    assert np.all((result.ahead.lower <= result.ahead.value) & (result.ahead.value <= result.ahead.upper))
    ahead = result.predictor.predict(observations, 130)
    assert np.isfinite(ahead.mean + ahead.variance).all()
    assert sum(result.predictor.weights) == pytest.approx(1)


def test_on_clear_evidence_the_fair_ensemble_is_used_and_serves_the_worst_group_better():
    random = np.random.default_rng(0)
    is_noise = np.arange(1000) % 5 == 0
    shocks = random.standard_normal((1000, 16))
    walks = 0.6 * shocks.cumsum(axis=1) + 3 * random.standard_normal((1000, 1))
    past = observe(np.where(is_noise[:, None], 1.5 * shocks, walks), is_noise.astype(int))
    fair, pooled = (forecast(past, 1, objective) for objective in ("subgroup", "pooled"))
    assert fair.objective == "subgroup"
    # The best forecast of noise is zero, so a forecast's square is the loss that it adds.
    ours, theirs = (np.mean(found.predictor.predict(past, 1).mean[is_noise] ** 2) for found in (fair, pooled))
    assert ours < 0.7 * theirs
    assert fair.backtest.group_losses()[METHODS.index("pooled")] == pytest.approx(
        pooled.backtest.group_losses()[METHODS.index("model")]
    )
