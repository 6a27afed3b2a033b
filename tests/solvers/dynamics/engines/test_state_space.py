import cvxpy as cp
import numpy as np
import pytest

from evenhand.simulators import biased_panel, hazan_series, linear_system
from evenhand.solvers.dynamics.engines.state_space import StateSpace
from evenhand.solvers.dynamics.fitting.fixed_transition import solve_fixed
from evenhand.solvers.dynamics.fitting.smoother import Models
from evenhand.solvers.dynamics.fitting.transitions import from_reflections, spectral_radius, to_reflections
from evenhand.solvers.dynamics.problem.objectives import losses_for
from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.scopes.groups_ahead import common_series
from tests.solvers.dynamics.panels import OBJECTIVES, forecast, observe, ragged, raw_loss


def fit(observations, objective, **settings):
    panel = Panel.of(observations)
    engine = StateSpace.tune(common_series(panel), Settings(**settings), 1)
    return engine, losses_for(panel, objective), engine.fit(losses_for(panel, objective))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("coefficients", "process_weight", "observation_weight", "difference"),
    [
        ((1.0,), 2.0, None, 0.0),
        ((0.6,), 1e-4, None, 0.0),
        ((1.7, -0.7), 1e4, None, 0.0),
        ((0.9, -0.5, 0.2), 5.0, 0.7, 0.0),
        ((0.8, 0.1), 3.0, 2.0, 0.5),
    ],
)
def test_a_fixed_transition_matches_cvxpy(
    objective, coefficients, process_weight, observation_weight, difference
):
    observations, periods, order = ragged(len(coefficients)), 12, len(coefficients)
    states, intercept, noise = cp.Variable(periods), cp.Variable(), cp.Variable(periods)
    shocks = states[order:] - intercept
    for lag, coefficient in enumerate(coefficients, 1):
        shocks -= coefficient * states[order - lag : periods - lag]
    path = states + difference * cp.hstack([0, cp.diff(states)])
    penalty = process_weight * cp.sum_squares(shocks)
    if observation_weight:
        path, penalty = path + noise, penalty + observation_weight * cp.sum_squares(noise)
    cost = raw_loss(observations, objective, path) + penalty / np.unique(observations.period).size
    expected = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")

    model = Models(
        np.array([coefficients]), np.array([process_weight]), np.array([[1e7]]), np.array([difference])
    )
    solution = solve_fixed(losses_for(Panel.of(observations), objective), model, observation_weight)
    assert solution.objective == pytest.approx(expected, rel=1e-6)
    assert solution.lower_bound == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_dual_gap_closes_with_more_groups_than_periods(seed):
    panel = Panel.of(ragged(seed, periods=6, groups=np.arange(40)))
    model = Models(np.ones((1, 1)), np.array([10.0 ** (seed - 3)]), np.zeros((1, 1)), np.zeros(1))
    solution = solve_fixed(losses_for(panel, "subgroup"), model, None)
    assert solution.lower_bound == pytest.approx(solution.objective, rel=1e-8)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
def test_the_first_order_bound_holds_for_every_transition(objective, seed):
    engine, losses, found = fit(
        ragged(seed), objective, order=1, observation_weight=3.0 if seed == 2 else None
    )
    certificate = engine.certify(losses, found)
    assert certificate.covers == "all_transitions"
    rivals = [
        fit(
            ragged(seed),
            objective,
            coefficients=(g,),
            process_weight=engine.process_weight,
            observation_weight=engine.observation_weight,
        )[2]
        for g in np.linspace(-1, 1, 11)
    ]
    assert certificate.lower_bound <= certificate.objective <= min(rival.objective for rival in rivals) + 1e-8
    if objective == "pooled":
        assert certificate.gap < 1e-3


def test_a_higher_order_says_that_its_bound_is_for_one_transition():
    engine, losses, found = fit(ragged(0), "subgroup", order=2)
    certificate = engine.certify(losses, found)
    assert certificate.covers == "given_transition"
    assert "local search" in certificate.reason


@pytest.mark.parametrize(
    "transition",
    [
        [[0.9, 0.2], [0.1, 0.1]],
        [[0.99, 0.0], [1.0, 0.2]],
        [[0.8, -0.5], [0.5, 0.8]],
        [[0.0, -1.0], [1.0, 0.0]],
        [[0.9, 0.0], [0.0, -0.6]],
        [[0.95, 0.0], [0.0, 0.8]],
    ],
)
def test_a_noiseless_system_is_recovered_without_being_told_its_order(transition):
    values = linear_system(transition, [1.0, 0.8], [1.0, 1.0], 25)
    result = forecast(observe(values[:20]), horizon=5)
    found = np.sort_complex(np.linalg.eigvals(result.system.transition))
    assert found == pytest.approx(np.sort_complex(np.linalg.eigvals(transition)), abs=1e-2)
    assert result.ahead.value == pytest.approx(values[20:], abs=1e-3)


@pytest.mark.parametrize("order", [None, 1, 3])
def test_the_spectral_radius_is_bounded(order):
    growing = 1.1 ** np.arange(20) + 0.05 * np.random.default_rng(0).standard_normal(20)
    system = fit(observe(growing), "pooled", order=order, max_radius=0.7)[2].system
    assert np.abs(np.linalg.eigvals(system.transition)).max() <= 0.7 + 1e-4


def test_reflections_map_onto_stable_transitions_with_the_right_jacobian():
    random = np.random.default_rng(0)
    for order in range(1, 7):
        reflections = random.uniform(-0.95, 0.95, order)
        coefficients, jacobian = from_reflections(reflections, 0.9)
        nudged = [from_reflections(reflections + 1e-7 * unit, 0.9)[0] for unit in np.eye(order)]
        assert spectral_radius(coefficients) < 0.9
        assert pytest.approx(jacobian, abs=1e-5) == (np.array(nudged) - coefficients).T / 1e-7
        assert to_reflections(coefficients, 0.9) == pytest.approx(reflections, abs=1e-3)


@pytest.mark.parametrize("settings", [{}, {"season": 4}, {"output": "differenced"}])
def test_with_everything_fixed_the_forecast_is_the_systems_own(settings, monkeypatch):
    monkeypatch.setattr("evenhand.solvers.dynamics.problem.settings.DIFFERENCES", (0.5,))
    monkeypatch.setattr("evenhand.solvers.dynamics.validation.candidates._SEASON_SHAPES", ((2.0, 0.0),))
    observations = observe(hazan_series(21, seed=3))
    result = forecast(observations, horizon=6, coefficients=(0.7, 0.15), process_weight=2.0, **settings)
    assert result.ahead.value == pytest.approx(result.system.extrapolate(21, 6), abs=1e-6)
    assert result.ahead.value == pytest.approx(result.predictor.predict(observations, 6).mean[0], abs=1e-3)


@pytest.mark.parametrize("beta", [0.5, 0.6, 0.7, 0.8, 0.9])
def test_subgroup_lowers_the_worst_loss_on_biased_panels(beta):
    worst = []
    for seed in range(4):
        simulated = biased_panel(beta, seed=seed)
        observations = observe(simulated.values, [0, 0, 1, 1], simulated.kept)
        paths = [fit(observations, objective)[2].path for objective in ("subgroup", "pooled")]
        worst.append([Panel.of(observations).group_losses(path).max() for path in paths])
    fair, pooled = np.mean(worst, axis=0)
    assert fair < pooled
