from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from evenhand.solvers.transport.context.layers import Layered
from evenhand.solvers.transport.context.strata import Strata
from evenhand.solvers.transport.problem import MaxTV
from evenhand.solvers.transport.proof import pairwise_tv
from evenhand.solvers.transport.solve import solve
from tests.solvers.transport.problems import cvxpy_objective, on_points

POINTS = 6


def people(groups, rows, contexts):
    """Each row's chances of being in each group, and its point, which goes with them."""
    generator = np.random.default_rng(groups)
    logits = generator.normal(size=(contexts, groups))[generator.integers(contexts, size=rows)]
    point = np.clip(np.round(2.5 + logits[:, 0] + generator.normal(size=rows)), 0, POINTS - 1).astype(int)
    return softmax(logits, axis=1), point


def layered(chances, point, limit):
    strata = Strata.fit(chances, np.full(len(point), 1 / len(point)), POINTS**2)
    tally = strata.tally(chances, point, POINTS) / len(point)
    plain = on_points(np.arange(POINTS), tally.sum(axis=1), tally.sum(axis=(1, 2)), MaxTV(limit), 0.02)
    return strata, Layered(replace(plain, cost=plain.cost**2), tally)


@pytest.mark.parametrize(("groups", "contexts"), [(2, 5), (3, 5), (2, 70)])
def test_the_optimum_is_that_of_a_problem_with_a_row_for_each_kind_of_person(groups, contexts):
    chances, point = people(groups, 20_000, contexts)
    strata, posed = layered(chances, point, 0.02)
    solution = solve(posed.problem)
    assert solution.converged
    assert solution.proof.objective == pytest.approx(cvxpy_objective(posed.problem), abs=1e-6)
    assert solution.proof.transport_cost < 0.8 * solve(posed.plain).proof.transport_cost

    kinds, counts = np.unique(np.column_stack([point, chances]), axis=0, return_counts=True)
    mass = kinds[:, 1:].T * counts
    exact = replace(
        posed.plain,
        cost=posed.plain.cost[kinds[:, 0].astype(int)],
        source_mass=counts / counts.sum(),
        group_mass=mass / mass.sum(axis=1, keepdims=True),
    )
    tolerance = 1e-6 if len(strata) == contexts else 1e-4
    assert solution.proof.transport_cost == pytest.approx(solve(exact).proof.transport_cost, abs=tolerance)


@pytest.mark.parametrize("groups", [2, 5])
def test_parity_is_exact_row_by_row_although_rows_share_strata(groups):
    chances, point = people(groups, 5000, 5000)
    strata, posed = layered(chances, point, 0.01)
    solution = solve(posed.problem)
    assert solution.converged
    assert len(posed.problem.cost) > 256
    stratum = strata.of(chances)
    assert stratum[:50].tolist() == [strata.of_one(row) for row in chances[:50]]
    ends = (chances / chances.sum(axis=0)).T @ posed.transitions(solution)[stratum, point]
    assert pairwise_tv(ends).max() == pytest.approx(0.01, abs=1e-6)


def test_a_kind_of_person_that_was_not_seen_moves_as_a_trace_of_them_would():
    _, posed = layered(*people(2, 20_000, 5), 0.02)
    without, trace = posed.people.copy(), posed.people.copy()
    without[:, 0, 2], trace[:, 0, 2] = 0, 1e-6 * trace[:, 0, 2]
    moves = [
        (one := Layered(posed.plain, tally / tally.sum())).transitions(solve(one.problem))[0, 2]
        for tally in (without, trace)
    ]
    assert moves[0] == pytest.approx(moves[1], abs=1e-4)
