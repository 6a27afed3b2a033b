"""Solve a repair problem and prove the answer."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from evenhand.solvers.base import Floats, InvalidProblem, Progress, no_progress
from evenhand.solvers.transport.engines.dykstra import solve_dykstra
from evenhand.solvers.transport.engines.interior import minimise_budget, solve_interior
from evenhand.solvers.transport.engines.newton import solve_newton, suits_newton
from evenhand.solvers.transport.engines.reduction import Duals, Outcome, Reduction, reduce_problem
from evenhand.solvers.transport.problem import MaxTV, PerBin, RepairProblem
from evenhand.solvers.transport.proof import (
    MARGINAL_TOLERANCE,
    PARITY_TOLERANCE,
    Proof,
    forbidden_share,
    pairwise_tv,
    prove,
)

Method = Literal["auto", "newton", "dykstra"]

GAP_TOLERANCE = 1e-6
"""The duality gap that counts as optimal, as a share of the spread of the costs or of ε if that is more."""

_LEEWAY = PARITY_TOLERANCE / 4
_FRONTIER_POINTS = 10


class OutOfReach(InvalidProblem):
    """No map meets the constraints without a forbidden move. `least` is as from `least_tv`."""

    def __init__(self, least: float | None) -> None:
        super().__init__("The forbidden moves leave no map that meets the constraints.")
        self.least = least


@dataclass(frozen=True, eq=False)
class Solution:
    """A transition W (n, m), row-stochastic on every row, with its proof.

    `converged` means that the proof holds and that the duality gap is within `GAP_TOLERANCE`.
    """

    transition: Floats
    method: Literal["newton", "dykstra"]
    iterations: int
    seconds: float
    converged: bool
    proof: Proof
    duals: Duals


def solve(problem: RepairProblem, method: Method = "auto", progress: Progress = no_progress) -> Solution:
    """Find the cheapest map that meets the parity bound. Failure to do so is reported in `converged`.

    `auto` is `newton`, which is the faster on every problem that has been timed. Raises `OutOfReach`
    where forbidden moves are the reason.
    """
    return _solve(problem, method, progress, None)


def solve_frontier(
    problem: RepairProblem, limits: Sequence[float], progress: Progress = no_progress
) -> Iterator[Solution]:
    """Solve for each bound on total variation in turn, each from the last. Give them in descending order."""
    duals = None
    for index, limit in enumerate(limits):
        part = _part_of(progress, index / len(limits), (index + 1) / len(limits))
        solution = _solve(replace(problem, parity=MaxTV(limit)), "auto", part, duals)
        duals = solution.duals if solution.converged else None
        yield solution


def frontier_limits(group_mass: Floats, least: float = 0.0) -> list[float]:
    """Ten bounds, evenly spaced from `least` up to the TV before repair, and rounded."""
    evenly = np.linspace(least, pairwise_tv(group_mass).max(), _FRONTIER_POINTS)
    return [least, *(max(float(f"{limit:.3g}"), least) for limit in evenly[1:])]


def least_tv(problem: RepairProblem, progress: Progress = no_progress) -> float | None:
    """The least that the worst pair's TV can be without a forbidden move, whatever the problem's own bound.

    None if no way was found to reach the target at all.
    """
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        reduction = reduce_problem(replace(problem, parity=MaxTV(_LEEWAY)))
        if (forbidden := reduction.reduced.forbidden) is not None and forbidden.all(axis=1).any():
            return None
        transition = reduction.transition(minimise_budget(reduction.reduced, _part_of(progress, 0, 1)))
    residual = np.abs(problem.source_mass @ transition - problem.target_mass).sum()
    if residual < MARGINAL_TOLERANCE and forbidden_share(problem, transition) <= PARITY_TOLERANCE:
        return float(pairwise_tv(problem.group_mass @ transition).max())
    return None


def warm_up() -> None:
    """Pay the first-call costs of NumPy and LAPACK, a few milliseconds, before a user is waiting."""
    groups = np.array([[0.7, 0.3], [0.3, 0.7]])
    solve(RepairProblem(1 - np.eye(2), groups.mean(axis=0), groups.mean(axis=0), groups, MaxTV(0.1), 0.1))


def _solve(problem: RepairProblem, method: Method, progress: Progress, guess: Duals | None) -> Solution:
    if method not in ("auto", "newton", "dykstra"):
        raise InvalidProblem(f"method must be auto, newton or dykstra, not {method!r}.")
    started = time.perf_counter()
    report = _part_of(progress, 0, 1)
    iterations, least = 0, cache(lambda: least_tv(problem, report))
    # An overflow inside an engine ends in a rejected step or a failed proof, which is how it is reported.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        for reduction, outcome in _attempts(problem, method, report, guess):
            iterations += outcome.iterations
            transition, duals = reduction.transition(outcome), reduction.duals(outcome)
            proof = prove(problem, transition, duals)
            converged = proof.holds and proof.duality_gap <= GAP_TOLERANCE * reduction.cost_scale
            if converged:
                break
            if problem.forbidden is not None:
                limit = problem.parity.limit if isinstance(problem.parity, MaxTV) else 1.0
                if (reach := least()) is None or limit < reach - PARITY_TOLERANCE or proof.is_infeasible:
                    raise OutOfReach(reach)
    progress(1.0)
    name: Literal["newton", "dykstra"] = "dykstra" if method == "dykstra" else "newton"
    return Solution(transition, name, iterations, time.perf_counter() - started, converged, proof, duals)


def _attempts(
    problem: RepairProblem, method: Method, progress: Progress, guess: Duals | None
) -> Iterator[tuple[Reduction, Outcome]]:
    """The engines to try, quickest first. Each runs only if the one before it fell short."""
    reduction = reduce_problem(problem)
    reduced = reduction.reduced
    if method == "dykstra":
        yield reduction, solve_dykstra(reduced, progress)
        return
    if suits_newton(reduced):
        if guess is not None:
            yield reduction, solve_newton(reduced, progress, reduction.start(guess))
        yield reduction, solve_newton(reduced, progress)
    yield reduction, solve_interior(reduced, progress)
    # Closing a gap as small as 1e-8 exactly takes multipliers near 1e12, which magnify the rounding of the
    # masses into a duality gap. Leeway inside the tolerance on parity is worth more than that rounding.
    match problem.parity:
        case MaxTV(limit):
            reduction = reduce_problem(replace(problem, parity=MaxTV(limit + _LEEWAY)))
        case PerBin(bound):
            reduction = reduce_problem(replace(problem, parity=PerBin(bound + _LEEWAY)))
        case _:
            return
    # On the worst-conditioned problems rounding decides the last digits, and each of these rounds otherwise.
    for refinements in (3, 2, 4, 5):
        yield reduction, solve_interior(reduction.reduced, progress, refinements)


def _part_of(progress: Progress, low: float, high: float) -> Progress:
    """Report into the range from `low` to `high`, and never backwards."""
    furthest = 0.0

    def report(done: float) -> None:
        nonlocal furthest
        furthest = max(furthest, done)
        progress(low + (high - low) * furthest)

    return report


@cache
def _thread_pools() -> ThreadpoolController:
    """One BLAS thread is the fastest for these thin products, and keeps results the same from run to run."""
    return ThreadpoolController()
