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
from evenhand.solvers.transport.engines.interior import solve_interior
from evenhand.solvers.transport.engines.newton import solve_newton, suits_newton
from evenhand.solvers.transport.engines.reduction import Duals, Outcome, Reduced, Start, reduce_problem
from evenhand.solvers.transport.problem import MaxTV, RepairProblem
from evenhand.solvers.transport.proof import Proof, prove

Method = Literal["auto", "newton", "dykstra"]

GAP_TOLERANCE = 1e-6
"""The duality gap that counts as optimal, as a share of the spread of the costs or of ε if that is more."""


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

    `auto` is `newton`, which is the faster on every problem that has been timed.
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


def warm_up() -> None:
    """Pay the first-call costs of NumPy and LAPACK, a few milliseconds, before a user is waiting."""
    groups = np.array([[0.7, 0.3], [0.3, 0.7]])
    solve(RepairProblem(1 - np.eye(2), groups.mean(axis=0), groups.mean(axis=0), groups, MaxTV(0.1), 0.1))


def _solve(problem: RepairProblem, method: Method, progress: Progress, guess: Duals | None) -> Solution:
    if method not in ("auto", "newton", "dykstra"):
        raise InvalidProblem(f"method must be auto, newton or dykstra, not {method!r}.")
    started = time.perf_counter()
    report = _part_of(progress, 0, 1)
    iterations = 0
    # An overflow inside an engine ends in a rejected step or a failed proof, which is how it is reported.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        reduction = reduce_problem(problem)
        start = None if guess is None else reduction.start(guess)
        for outcome in _attempts(reduction.reduced, method, report, start):
            iterations += outcome.iterations
            transition, duals = reduction.transition(outcome), reduction.duals(outcome)
            proof = prove(problem, transition, duals)
            converged = proof.holds and proof.duality_gap <= GAP_TOLERANCE * reduction.cost_scale
            if converged:
                break
    progress(1.0)
    name: Literal["newton", "dykstra"] = "dykstra" if method == "dykstra" else "newton"
    return Solution(transition, name, iterations, time.perf_counter() - started, converged, proof, duals)


def _attempts(problem: Reduced, method: Method, progress: Progress, start: Start | None) -> Iterator[Outcome]:
    """The engines to try, quickest first. Each runs only if the one before it fell short."""
    if method == "dykstra":
        yield solve_dykstra(problem, progress)
        return
    if suits_newton(problem):
        if start is not None:
            yield solve_newton(problem, progress, start)
        yield solve_newton(problem, progress)
    yield solve_interior(problem, progress)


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
