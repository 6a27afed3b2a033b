import cvxpy as cp
import numpy as np
import pytest

from evenhand.solvers.dynamics.fitting.autoregression import Windows, choose_order, fit_autoregression
from tests.solvers.dynamics.panels import OBJECTIVES, error_loss, observe

GROUPS = np.array([0, 0, 0, 0, 1, 1, 2, 2])


def simulated(coefficients, periods, seed=0):
    """`coefficients` is (trajectories, lags), the latest lag first."""
    values = np.random.default_rng(seed).standard_normal((len(coefficients), periods))
    order = coefficients.shape[1]
    for period in range(order, periods):
        values[:, period] += (coefficients[:, ::-1] * values[:, period - order : period]).sum(axis=1)
    return values


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_fit_and_its_bound_match_cvxpy(objective):
    values = simulated(np.array([[0.6, 0.1], [-0.4, 0.0], [0.1, -0.5]])[GROUPS], 16) * (
        1 + GROUPS[:, None] / 4
    )
    kept = np.random.default_rng(1).random(values.shape) < 0.9
    usable = np.pad(kept[:, 2:] & kept[:, 1:-1] & kept[:, :-2], ((0, 0), (2, 0)))
    targets = observe(values, GROUPS, usable)
    lags = [values[targets.trajectory, targets.period - lag] for lag in (1, 2)]
    coefficients = cp.Variable(3)
    errors = np.column_stack([np.ones(lags[0].size), *lags]) @ coefficients - targets.value
    if objective == "regret":
        members = [targets.group == group for group in range(3)]
        losses = [error_loss(targets.take(own), "subgroup", errors[own]) for own in members]
        cost = cp.max(cp.hstack([loss - cp.Problem(cp.Minimize(loss)).solve() for loss in losses]))
    else:
        cost = error_loss(targets, objective, errors)
    least = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")

    windows = Windows.of(observe(values, GROUPS, kept), 2)
    coefficients.value, bound = fit_autoregression(windows, objective, 1.0)
    assert [cost.value, windows.worst(coefficients.value, objective), bound] == pytest.approx(
        [least] * 3, rel=1e-5
    )


def test_growth_past_the_radius_is_reined_in_and_the_intercept_refitted():
    values = 1.2 ** np.arange(10)
    found, bound = fit_autoregression(Windows.of(observe(values), 1), "pooled", 0.9)
    assert found == pytest.approx([np.mean(values[1:] - 0.9 * values[:-1]), 0.9])
    assert bound == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("lags", [[0.7], [0.2, 0.0, 0.6], [0.0] * 6 + [0.8]])
def test_the_order_is_the_lowest_that_forecasts_as_well(lags):
    assert choose_order(observe(simulated(np.tile(lags, (40, 1)), 50)), 13, 7) == len(lags)
