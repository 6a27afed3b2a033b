from dataclasses import replace
from itertools import combinations

import numpy as np
import ot
import pytest

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.transport.problem import MaxTV, PerBin
from evenhand.solvers.transport.solve import solve, solve_frontier
from tests.repairs import tv
from tests.solvers.transport.problems import cvxpy_objective, hostile_problem, on_points


def everyday(seed, parity, points=12, groups=2, epsilon=0.02):
    rng = np.random.default_rng(seed)
    mass = rng.dirichlet(np.full(points, 3), groups)
    return on_points(rng.random((points, 2)), mass, rng.uniform(1, 3, groups), parity, epsilon)


def check_guarantee(problem, transition):
    """Recomputed here, without the solver's own proof."""
    assert transition.min() >= 0
    assert np.abs(transition.sum(axis=1) - 1).max() < 1e-9
    assert np.abs(problem.source_mass @ transition - problem.target_mass).sum() < 1e-6
    repaired = problem.group_mass @ transition
    if isinstance(problem.parity, MaxTV):
        assert max(tv(*pair) for pair in combinations(repaired, 2)) <= problem.parity.limit + 1e-8
    elif isinstance(problem.parity, PerBin):
        assert (np.ptp(repaired, axis=0) <= problem.parity.bound + 1e-8).all()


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


def test_hostile_problems_never_give_nan_or_a_broken_promise():
    converged = 0
    for seed in range(400):
        problem = hostile_problem(seed)
        solution = solve(problem)
        figures = [solution.proof.objective, solution.proof.duality_gap, solution.transition.sum()]
        assert np.isfinite(figures).all(), seed
        if solution.converged:
            check_guarantee(problem, solution.transition)
            converged += 1
    assert converged >= 396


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
