"""The certificate, on maps that are wrong on purpose: it is what stands between a bad solve and a user."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import xlogy

from evenhand.solvers.transport.engines.reduction import Duals
from evenhand.solvers.transport.problem import MaxTV, PerBin, RepairProblem
from evenhand.solvers.transport.proof import forbidden_share, prove
from evenhand.solvers.transport.solve import solve
from tests.solvers.transport.problems import cvxpy_objective, everyday

GROUPS = np.array([[0.8, 0.2], [0.2, 0.8]])
PROBLEM = RepairProblem(np.array([[2.0, 3.0], [5.0, 1.0]]), [0.5, 0.5], [0.5, 0.5], GROUPS, None, 0.1)
NO_DUALS = Duals(np.arange(2), np.zeros(2), np.zeros((1, 2)))
LOPSIDED = np.array([[0.9, 0.1], [0.3, 0.7]])
"""It sends the groups to (0.78, 0.22) and (0.42, 0.58), and everyone to (0.6, 0.4)."""


@pytest.mark.parametrize(
    ("parity", "excess"),
    [(None, 0), (MaxTV(0.3), 0.06), (MaxTV(0.4), 0), (PerBin(np.array([0.5, 0.1])), 0.26)],
)
def test_the_figures_of_a_wrong_map_are_those_worked_by_hand(parity, excess):
    proof = prove(replace(PROBLEM, parity=parity), LOPSIDED, NO_DUALS)
    plan = LOPSIDED / 2
    assert proof.transport_cost == pytest.approx(2.15)
    assert proof.objective == pytest.approx(2.15 + 0.1 * (xlogy(plan, plan) - plan).sum())
    assert (proof.source_residual, proof.target_residual) == pytest.approx((0, 0.2))
    assert proof.parity_excess == pytest.approx(excess)
    assert proof.tv_before == pytest.approx(np.array([[0, 0.6], [0.6, 0]]))
    assert proof.tv_after == pytest.approx(np.array([[0, 0.36], [0.36, 0]]))
    assert (proof.forbidden_share, proof.is_infeasible, proof.holds) == (0, False, False)


def test_mass_that_a_row_loses_is_counted():
    proof = prove(PROBLEM, np.array([[0.8, 0.0], [0.0, 1.0]]), NO_DUALS)
    assert (proof.source_residual, proof.transport_cost) == pytest.approx((0.1, 1.3))


def test_a_forbidden_move_is_counted_for_the_group_that_makes_it_most():
    problem = replace(PROBLEM, forbidden=np.array([[False, False], [True, False]]))
    assert forbidden_share(problem, LOPSIDED) == pytest.approx(0.8 * 0.3)
    assert forbidden_share(replace(problem, source_mass=[0.1, 0.9]), LOPSIDED) == pytest.approx(0.9 * 0.3)


@pytest.mark.parametrize("fault", ["source_residual", "target_residual", "parity_excess", "forbidden_share"])
def test_any_one_fault_fails_the_proof(fault):
    proof = prove(PROBLEM, np.eye(2), NO_DUALS)
    assert proof.holds
    assert not replace(proof, **{fault: 2e-6}).holds


@pytest.mark.parametrize("is_capped", [False, True])
@pytest.mark.parametrize("parity", [None, MaxTV(0.05), PerBin(0.01)])
def test_the_gap_is_the_distance_to_clarabels_optimum_and_other_duals_only_widen_it(parity, is_capped):
    problem = everyday(3, parity, groups=3)
    problem = replace(problem, cost=problem.cost + np.arange(12)[:, None])
    if is_capped:
        problem = replace(problem, forbidden=np.eye(12, k=1, dtype=bool) | np.eye(12, k=-3, dtype=bool))
    optimum, duals = cvxpy_objective(problem), solve(problem).duals
    shuffle = np.tile(problem.target_mass, (12, 1))
    proof = prove(problem, shuffle, duals)
    assert not proof.is_infeasible
    assert proof.duality_gap == pytest.approx(proof.objective - optimum, abs=1e-5)
    for factor in (0.0, 0.7, 1.5):
        others = replace(duals, target=factor * duals.target + 1, pairs=factor * duals.pairs)
        assert prove(problem, shuffle, others).duality_gap > proof.duality_gap


def test_large_duals_show_that_forbidden_moves_leave_no_map():
    stuck = replace(PROBLEM, parity=MaxTV(0.1), forbidden=~np.eye(2, dtype=bool))
    # Nobody can move, so multipliers of size s on the groups' gap prove a cost of 2 (0.6 - 0.1) s.
    for size, is_shown in ((4.05, False), (4.15, True)):
        duals = replace(NO_DUALS, pairs=np.array([[-size, size]]))
        assert prove(stuck, np.eye(2), duals).is_infeasible is is_shown
