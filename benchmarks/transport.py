"""Times the repair solve, its proof included, beside CVXPY + Clarabel and POT."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import ot

from benchmarks.measure import heading, least_seconds, row
from benchmarks.repair_problems import adult, grid, reference
from evenhand.solvers.transport.problem import MaxTV, RepairProblem
from evenhand.solvers.transport.proof import pairwise_tv
from evenhand.solvers.transport.solve import Solution, solve, solve_frontier, warm_up
from tests.solvers.transport.problems import cvxpy_objective

PARITIES = {"total repair": MaxTV(0), "`max_tv` 0.02": MaxTV(0.02)}
RESIDUAL = 1e-6
PATIENCE = 60


def proven(problem: RepairProblem) -> Solution:
    solution = solve(problem)
    if not solution.converged:
        raise SystemExit("A solve missed its guarantee.")
    return solution


def ours(problem: RepairProblem) -> float:
    return least_seconds(partial(proven, problem), 20 if len(problem.cost) < 500 else 5)


def beside_cvxpy() -> None:
    heading("Adult", "Evenhand (s)", "CVXPY + Clarabel (s)", "Times faster", "Objectives differ by")
    for name in ("adult-race-80", "adult-sex-285"):
        for title, parity in PARITIES.items():
            problem = reference(name, parity)
            difference = abs(cvxpy_objective(problem) - proven(problem).proof.objective)
            mine, peer = ours(problem), least_seconds(partial(cvxpy_objective, problem), 2)
            row(f"{len(problem.cost)} points, {title}", mine, peer, peer / mine, f"{difference:.0e}")


def pot(problem: RepairProblem, method: str, iterations: int, threshold: float) -> tuple[float, float]:
    """POT's seconds, and the L1 error of its marginals."""
    masses = problem.source_mass, problem.target_mass
    started = time.perf_counter()
    plan = ot.sinkhorn(*masses, problem.cost, problem.epsilon, method, iterations, threshold, warn=False)
    seconds = time.perf_counter() - started
    return seconds, max(
        np.abs(plan.sum(axis=1) - masses[0]).sum(), np.abs(plan.sum(axis=0) - masses[1]).sum()
    )


def pot_to_residual(problem: RepairProblem, method: str) -> tuple[float, float]:
    """POT stops on an L2 norm, so its threshold is lowered until the L1 residual is met, and only the last
    run is charged. Its iterations are capped at about `PATIENCE` seconds' worth."""
    iterations = int(PATIENCE * 100 / pot(problem, method, 100, 0)[0])
    for threshold in RESIDUAL / np.array([8, 12, 18, 27, 40]):
        seconds, residual = pot(problem, method, iterations, threshold)
        if residual <= RESIDUAL or seconds > PATIENCE / 2:
            break
    return seconds, residual


def beside_pot() -> None:
    plain = adult(None)
    heading("Adult, 1,007 points", "Evenhand (s)", "Peer", "Peer (s)", "Peer's residual", "Times faster")
    peer, residual = min(pot(plain, "sinkhorn", 3000, 0) for _ in range(2))
    for title, parity in PARITIES.items():
        mine = ours(replace(plain, parity=parity))
        row(
            title,
            mine,
            "3,000 iterations of POT's `sinkhorn`, no parity",
            peer,
            f"{residual:.0e}",
            peer / mine,
        )
    mine = ours(plain)
    for method in ("sinkhorn", "sinkhorn_stabilized", "sinkhorn_log"):
        peer, residual = pot_to_residual(plain, method)
        row('`"none"`', mine, f"POT's `{method}`", peer, f"{residual:.0e}", peer / mine)


def seconds_and_megabytes(make: Callable[[], RepairProblem]) -> tuple[float, float]:
    warm_up()
    seconds = least_seconds(partial(proven, make()), 2)
    # Linux's own figure: getrusage would carry over the peak of the parent process.
    return seconds, int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def growth() -> None:
    heading("Generated", "Evenhand (s)", "Against 1,007 points", "Peak memory of the process (MB)")
    for title, parity in PARITIES.items():
        base = ours(adult(parity))
        for width, height, groups in ((80, 50, 2), (40, 25, 5)):
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                seconds, memory = fresh.apply(
                    seconds_and_megabytes, [partial(grid, width, height, groups, parity)]
                )
            row(f"{width * height:,} points, {groups} groups, {title}", seconds, seconds / base, memory)


def frontier(problem: RepairProblem) -> None:
    limits = np.linspace(pairwise_tv(problem.group_mass).max(), 0, 10).tolist()
    runs = (
        lambda: list(solve_frontier(problem, limits)),
        lambda: [proven(replace(problem, parity=MaxTV(limit))) for limit in limits],
    )
    warm, cold = map(least_seconds, runs)
    steps = (sum(solution.iterations for solution in run()) for run in runs)
    row(f"{len(problem.cost):,} points", warm, cold, cold / warm, " and ".join(map(str, steps)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warm_up()
    beside_cvxpy()
    beside_pot()
    growth()
    heading("Frontier of 10, Adult", "Warm (s)", "10 cold solves (s)", "Times faster", "Newton steps")
    for problem in (reference("adult-race-80", None), reference("adult-sex-285", None), adult(None)):
        frontier(problem)
