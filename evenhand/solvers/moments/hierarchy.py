"""The moment hierarchy: the order rises, while that is cheap, until a minimiser attains the bound."""

from dataclasses import replace

from evenhand.solvers.base import Progress, no_progress
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.bounding.solving import solve
from evenhand.solvers.moments.building.layout import RelaxationLayout, plan
from evenhand.solvers.moments.building.relaxation import build
from evenhand.solvers.moments.conic.program import SolverChoice
from evenhand.solvers.moments.extraction.minimisers import Extraction, extract
from evenhand.solvers.moments.limits import RelaxationTooLarge, triangle_size
from evenhand.solvers.moments.statement.problem import Hierarchy, Problem

EXTRA_ORDERS = 2
_CHEAP_WORK = triangle_size(50) ** 3
_CHEAP_COEFFICIENTS = 50_000


def solve_hierarchy(
    problem: Problem, hierarchy: Hierarchy, solver: SolverChoice = "auto", progress: Progress = no_progress
) -> tuple[Solution, Extraction]:
    """Solve and extract. If `hierarchy` fixes the order or the bases, that relaxation alone is solved."""
    layout = plan(problem, hierarchy)
    relaxation = build(layout)
    progress(0.1)
    solution = solve(relaxation, solver)
    progress(0.6)
    extraction = extract(solution)
    fixed = hierarchy.order is not None or hierarchy.bases is not None
    for step in range(0 if fixed else EXTRA_ORDERS):
        if extraction.minimisers or _is_futile(solution):
            break
        progress(0.7 + 0.3 * step / EXTRA_ORDERS)
        try:
            layout = plan(problem, replace(hierarchy, order=layout.order + 1))
            if not _is_cheap(layout):
                break
            higher = solve(build(layout), solver, seconds=30.0)
        except RelaxationTooLarge:
            break
        if _improves(higher, solution):
            solution, extraction = higher, extract(higher, seconds=30.0)
    return solution, extraction


def _is_futile(solution: Solution) -> bool:
    """No order mends an infeasible problem, one that falls for ever, or a shortfall that is the solver's."""
    if solution.best is None:
        return solution.status == "infeasible"
    if solution.bound is None:
        return not solution.best.settled
    return solution.certified and solution.best.objective - solution.bound <= 2 * (solution.gap or 0.0)


def _is_cheap(layout: RelaxationLayout) -> bool:
    size = layout.size
    work = sum(triangle_size(rows) ** 3 for rows in size.blocks)
    return work <= _CHEAP_WORK and size.coefficients <= _CHEAP_COEFFICIENTS


def _improves(higher: Solution, lower: Solution) -> bool:
    """In exact arithmetic it always does, but accuracy falls as the order rises."""
    if lower.bound is None:
        return higher.status in ("optimal", "infeasible")
    if lower.certified and not higher.certified:
        return False
    if higher.bound is None:
        return higher.status == "infeasible"
    return higher.certified > lower.certified or higher.bound >= lower.bound - lower.tolerance(1e-6)
