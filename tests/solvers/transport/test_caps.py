from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from evenhand.solvers.transport.problem import MaxTV, PerBin
from evenhand.solvers.transport.solve import OutOfReach, least_tv, solve
from tests.solvers.transport.problems import check_guarantee, cvxpy_objective, on_points


def capped(groups, cap, epsilon=0.02):
    line = np.linspace(0, 1, 12)
    noise = np.random.default_rng(groups).uniform(0.7, 1.3, (groups, 12))
    mass = noise * np.exp(np.linspace(-1.5, 1.5, groups)[:, None] * line)
    problem = on_points(line, mass, np.arange(1, groups + 1), None, epsilon)
    return replace(problem, forbidden=problem.cost > cap)


def linear_programme(problem):
    moves = cp.multiply(cp.Variable(problem.cost.shape, nonneg=True), ~problem.forbidden)
    gaps = [cp.norm1((first - second) @ moves) / 2 for first, second in combinations(problem.group_mass, 2)]
    constraints = [cp.sum(moves, axis=1) == 1, problem.source_mass @ moves == problem.target_mass]
    return cp.Problem(cp.Minimize(cp.max(cp.hstack(gaps))), constraints).solve(solver=cp.SCIPY)


@pytest.mark.parametrize("groups", [2, 4])
@pytest.mark.parametrize("cap", [0.01, 0.2, 0.4, 0.8])
def test_the_least_tv_is_the_linear_programmes_and_divides_what_can_be_met(groups, cap):
    problem = capped(groups, cap)
    least = least_tv(problem)
    assert least == pytest.approx(linear_programme(problem), abs=1e-6)
    assert solve(replace(problem, parity=MaxTV(least + 1e-5))).converged
    if least > 1e-3:
        with pytest.raises(OutOfReach) as refusal:
            solve(replace(problem, parity=MaxTV(least - 1e-3)))
        assert refusal.value.least == pytest.approx(least)


@pytest.mark.parametrize(
    ("groups", "parity", "method", "epsilon"),
    [
        (2, MaxTV(0.22), "newton", 0.02),
        (2, MaxTV(0.22), "dykstra", 0.02),
        (2, MaxTV(0.22), "newton", 1e-8),
        (3, PerBin(0.05), "newton", 0.02),
    ],
)
def test_a_capped_optimum_is_clarabels(groups, parity, method, epsilon):
    problem = replace(capped(groups, 0.4, epsilon), parity=parity)
    solution = solve(problem, method)
    assert solution.converged
    assert solution.proof.objective == pytest.approx(cvxpy_objective(problem), abs=1e-6)
    assert solution.proof.objective > solve(replace(problem, forbidden=None)).proof.objective + 1e-5
    assert not solution.transition[problem.forbidden].any()
    check_guarantee(problem, solution.transition)


def test_a_bound_per_bin_and_a_target_can_be_out_of_reach_too():
    problem = capped(2, 0.1)
    with pytest.raises(OutOfReach) as refusal:
        solve(replace(problem, parity=PerBin(0.001)))
    assert refusal.value.least == pytest.approx(linear_programme(problem), abs=1e-6)
    with pytest.raises(OutOfReach) as refusal:
        solve(replace(problem, target_mass=np.arange(1, 13) ** 3 / 6084))
    assert refusal.value.least is None
