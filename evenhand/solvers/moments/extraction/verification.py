"""Decides whether candidates are minimisers: feasible, and as low as the bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.bounding.descent import leeway
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.extraction.points import (
    Point,
    Residuals,
    mixture_mean,
    moment_residual,
    residuals_at,
)

OPTIMALITY = 1e-5
"""How far a minimiser's objective may be from the bound, as a share of `Solution.scale`."""


@dataclass(frozen=True)
class Minimiser:
    """Under constraints on moments the minimiser is the weighted mixture, and this is one of its parts."""

    point: Point
    objective: float
    residuals: Residuals
    moment_residual: float
    """The mixture's worst violation of a constraint on moments."""
    gap: float
    """The objective (the mixture's, under constraints on moments) less the bound."""


def verified_minimisers(
    points: Sequence[Point], solution: Solution, rng: np.random.Generator
) -> list[Minimiser]:
    """The candidates that are feasible and attain the bound, each with its residuals."""
    problem, bound = solution.relaxation.layout.problem, solution.bound
    if bound is None or not points:
        return []
    # Points are judged as they will be reported: rounded to the floats near their centres.
    centres = solution.scaling.centres
    points = [point.moved(centres).moved(centres, -1) for point in points]
    if problem.trace:
        points = [replace(point, state=None) for point in points]
    elif not problem.constrains_moments:
        points = [point.in_ground_state(problem.objective) for point in points]
    points = _merge_equivalent(points, solution, rng)

    violation, met = moment_residual(points, problem, solution.scaling.units)
    mixed = mixture_mean(points, problem.objective)
    minimisers = []
    for point in points:
        objective = point.expectation(problem.objective)
        gap = (mixed if problem.constrains_moments else objective) - bound
        if met and abs(gap) <= _allowed_gap(point, solution):
            residuals = residuals_at(point, problem, solution.scaling)
            if residuals.feasible:
                minimisers.append(Minimiser(point.moved(centres), objective, residuals, violation, gap))
    if abs(sum(each.point.weight or 0.0 for each in minimisers) - 1) < 1e-4:
        return minimisers
    return [] if problem.constrains_moments else without_weights(minimisers)


def without_weights(minimisers: Sequence[Minimiser]) -> list[Minimiser]:
    return [replace(each, point=replace(each.point, weight=None)) for each in minimisers]


def _allowed_gap(point: Point, solution: Solution) -> float:
    """In a region so small and so far out that its floats are coarse, the nearest of them will do."""
    allowed = solution.tolerance(OPTIMALITY)
    if point.dimension > 1 or not solution.scaling.centres:
        return allowed
    coarse = leeway(solution.relaxation.layout.problem.objective, point.values, solution.scaling, 0.0)
    return max(allowed, min(allowed + coarse, OPTIMALITY))


def _merge_equivalent(points: Sequence[Point], solution: Solution, rng: np.random.Generator) -> list[Point]:
    """Keep one of the points that differ only by a change of basis, with the weight of them all."""
    variables = sorted(points[0].matrices)
    mixes = rng.normal(size=(3, len(variables))) / [
        solution.scaling.units.get(each, 1.0) for each in variables
    ]

    def signature(point: Point) -> Floats:
        stack = np.array([point.matrices[each] for each in variables]).reshape(-1, *[point.dimension] * 2)
        if point.dimension == 1:
            return stack.ravel() / [solution.scaling.units.get(each, 1.0) for each in variables]
        first, second, third = np.tensordot(mixes, stack, axes=1)
        probe = first + second @ (np.eye(point.dimension) + first.T) @ third
        seen = [] if point.state is None else [point.state @ probe @ point.state]
        return np.append(np.linalg.eigvalsh(probe + probe.T), seen)

    kept: list[tuple[Point, Floats]] = []
    for point in points:
        mark = signature(point)
        for position, (other, other_mark) in enumerate(kept):
            if point.dimension == other.dimension and np.allclose(mark, other_mark, rtol=1e-3, atol=1e-3):
                if other.weight is not None and point.weight is not None:
                    kept[position] = replace(other, weight=other.weight + point.weight), other_mark
                break
        else:
            kept.append((point, mark))
    return [
        point for point, _ in sorted(kept, key=lambda each: (each[0].dimension, each[1].round(3).tolist()))
    ]
