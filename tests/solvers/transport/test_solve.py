from dataclasses import replace

import numpy as np
import ot
import pytest

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.transport.problem import MaxTV, PerBin
from evenhand.solvers.transport.solve import solve, solve_frontier
from tests.solvers.transport.problems import check_guarantee, cvxpy_objective, everyday, hostile_problem


@pytest.mark.parametrize("method", ["newton", "dykstra"])
@pytest.mark.parametrize("groups", [2, 4])
@pytest.mark.parametrize(
    "parity", [None, MaxTV(0), MaxTV(0.05), PerBin(0.01), PerBin(np.linspace(0.001, 0.03, 12))]
)
def test_the_optimum_is_clarabels(parity, groups, method):
    problem = everyday(groups, parity, groups=groups)
    solution = solve(problem, method)
    assert solution.converged
    assert solution.proof.objective == pytest.approx(cvxpy_objective(problem), abs=1e-6)
    check_guarantee(problem, solution.transition)


def test_without_parity_the_plan_is_sinkhorns():
    problem = everyday(0, None, points=40, epsilon=0.1)
    peer = ot.sinkhorn(
        problem.source_mass, problem.target_mass, problem.cost, 0.1, numItermax=10**4, stopThr=1e-12
    )
    assert np.abs(problem.source_mass[:, None] * solve(problem).transition - peer).sum() < 1e-6


def test_a_large_problem_takes_the_iterative_path_to_a_proven_optimum():
    problem = everyday(1, MaxTV(0.02), points=700, groups=3, epsilon=0.01)
    solution = solve(problem)
    assert solution.converged
    assert solution.proof.duality_gap < 1e-6
    check_guarantee(problem, solution.transition)


def test_hostile_problems_are_all_solved_and_keep_their_promise():
    for seed in [*range(250), 3179]:
        problem = hostile_problem(seed)
        solution = solve(problem)
        figures = [solution.proof.objective, solution.proof.duality_gap, solution.transition.sum()]
        assert np.isfinite(figures).all(), seed
        assert solution.converged, seed
        check_guarantee(problem, solution.transition)


@pytest.mark.parametrize("seed", [87, 2543])
def test_an_ill_conditioned_problem_is_solved_however_its_rounding_falls(seed):
    problem = hostile_problem(seed)
    for step in range(15):
        assert solve(replace(problem, epsilon=problem.epsilon * (1 + 1e-9 * step))).converged, step


@pytest.mark.parametrize("seed", range(20))
def test_rounding_does_not_pass_for_a_duality_gap(seed):
    """Groups that all but agree need vast multipliers, and a far target a vast cost that every map pays."""
    problem = hostile_problem(seed + 5000, max_points=25)
    alike = problem.group_mass[0] + 1e-8 * (problem.group_mass - problem.group_mass[0])
    assert solve(
        replace(problem, group_mass=alike, source_mass=alike.mean(axis=0), parity=MaxTV(0))
    ).converged
    assert solve(replace(problem, cost=problem.cost + 1e13)).converged


def test_a_frontier_is_its_cold_solves_in_fewer_steps():
    problem, limits = everyday(2, None, points=60, groups=3), np.linspace(0.3, 0, 8).tolist()
    warm = list(solve_frontier(problem, limits))
    cold = [solve(replace(problem, parity=MaxTV(limit))) for limit in limits]
    objectives = [solution.proof.objective for solution in warm]
    assert objectives == pytest.approx([solution.proof.objective for solution in cold], abs=1e-6)
    assert objectives == sorted(objectives)
    assert sum(solution.iterations for solution in warm) < sum(solution.iterations for solution in cold)


def test_progress_only_rises_and_ends_at_one():
    seen = []
    solve(everyday(3, MaxTV(0.01)), progress=seen.append)
    assert len(seen) > 3
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"epsilon": 0}, "epsilon"),
        ({"source_mass": np.full(12, 0.5)}, "sum to 1"),
        ({"cost": np.full((12, 12), np.nan)}, "finite"),
        ({"parity": PerBin(np.zeros(3))}, "3 bounds for 12"),
    ],
)
def test_bad_problems_are_refused_at_construction(change, cause):
    with pytest.raises(InvalidProblem, match=cause):
        replace(everyday(0, None), **change)
