import cvxpy as cp
import numpy as np
import pytest

from evenhand.solvers.dynamics.engines.gram_programme import OperatorForm
from evenhand.solvers.dynamics.engines.operator import Operator, fit_operator
from evenhand.solvers.dynamics.problem.objectives import MeanLosses, losses_for
from evenhand.solvers.dynamics.problem.panel import Panel, Series
from evenhand.solvers.dynamics.problem.settings import Settings
from tests.solvers.dynamics.panels import OBJECTIVES, forecast, observe, ragged, raw_loss, sinusoids


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "form", [OperatorForm(1.0, 100.0, None, 1.0, 0.0, False), OperatorForm(0.2, 1.0, 2.0, 0.8, 0.5, True)]
)
def test_the_operator_programme_matches_its_primal_in_cvxpy(objective, form):
    observations, periods = ragged(1, periods=8), 8
    gram = cp.Variable((2 * periods, 2 * periods), PSD=True)
    output, states, images = np.split(np.eye(2 * periods), [1, periods + 1])
    level, slope, noise = cp.Variable(), cp.Variable(), cp.Variable(periods)
    readings = states @ gram @ output[0]
    path = level + form.sloped * slope * np.arange(periods) + readings
    path += form.difference * cp.hstack([0, cp.diff(readings)])
    shocks = states[1:] - images
    penalty = form.start_weight * gram[1, 1] + form.process_weight * cp.trace(shocks @ gram @ shocks.T)
    if form.observation_weight:
        path, penalty = path + noise, penalty + form.observation_weight * cp.sum_squares(noise)
    contraction = form.radius**2 * states[:-1] @ gram @ states[:-1].T >> images @ gram @ images.T
    cost = raw_loss(observations, objective, path) + penalty / (periods - 1)
    expected = cp.Problem(cp.Minimize(cost), [gram[0, 0] == 1, contraction]).solve(solver="CLARABEL")

    fit = fit_operator(losses_for(Panel.of(observations), objective), form, 1e-7)
    assert fit.convex_bound <= fit.objective
    assert [fit.convex_bound, fit.objective] == pytest.approx([expected, expected], rel=1e-6)


@pytest.mark.parametrize(("frequencies", "rank"), [((0.6,), 2), ((0.5, 1.4), 4)])
@pytest.mark.parametrize("seed", range(5))
def test_the_operator_engine_finds_sinusoids(frequencies, rank, seed):
    values = sinusoids(frequencies, seed)
    series = Series.of(values[:20] / values[:20].std(), np.ones(20))
    engine = Operator.tune(series, Settings(), 5)
    system = engine.fit(MeanLosses.of(series)).system
    assert len(system.transition) == rank
    assert np.linalg.norm(system.transition, 2) <= 1 + 1e-9
    error = np.linalg.norm(engine.forecast() * values[:20].std() - values[20:])
    assert error < 0.5 * np.linalg.norm(values[19] - values[20:])


@pytest.mark.parametrize("engine", ["state-space", "operator", "moment"])
def test_no_engine_claims_skill_on_white_noise(engine):
    for seed in range(2):
        backtest = forecast(observe(np.random.default_rng(seed).standard_normal(14)), engine=engine).backtest
        assert backtest.verdict("subgroup", "mean") != "better"


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_first_moment_order_ignores_the_dynamics(objective):
    observations = ragged(2, periods=8)
    free_path = cp.Problem(cp.Minimize(raw_loss(observations, objective, cp.Variable(8)))).solve("CLARABEL")
    result = forecast(observations, objective, engine="moment")
    assert result.system is None
    assert result.certificate.lower_bound == pytest.approx(free_path, rel=1e-4)
    assert result.certificate.lower_bound < result.certificate.objective


def test_the_second_moment_order_learns_a_system_when_f_is_left_out():
    values = (-0.7) ** np.arange(4) + np.array([0.05, 0.1, -0.1, 0.05])
    result = forecast(observe(values), engine="moment", moment_order=2, output="identity", max_radius=1.0)

    def least_cost(transition):
        # Ŷ and ν act as two springs in series, which halves the weight of each miss.
        shocks = np.eye(5)[1:] - transition * np.eye(5)[:-1]
        rows = np.vstack([np.eye(5)[1:] / np.sqrt(2), shocks])
        targets = np.concatenate([values / np.sqrt(2), np.zeros(4)])
        return np.sum((rows @ np.linalg.lstsq(rows, targets)[0] - targets) ** 2) / 4

    best = min(np.linspace(-1, 1, 400), key=least_cost)
    assert result.system.transition[0, 0] == pytest.approx(best, abs=0.01)
    assert result.certificate.lower_bound == pytest.approx(least_cost(best), rel=0.01)
