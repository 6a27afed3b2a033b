"""Finds minimisers in a solution. Only those that pass when put back into the problem are returned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from evenhand.solvers.moments.bounding.descent import Landscape
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.bounding.units import Scaled
from evenhand.solvers.moments.conic.checking import solve_conic
from evenhand.solvers.moments.conic.program import triangle
from evenhand.solvers.moments.extraction.atoms import draw_atom, join_atoms
from evenhand.solvers.moments.extraction.flatness import (
    RANK_TOLERANCES,
    Flatness,
    MomentMatrix,
    judge_flatness,
    moment_matrices,
)
from evenhand.solvers.moments.extraction.gns import irreducible_parts, represent
from evenhand.solvers.moments.extraction.points import Point
from evenhand.solvers.moments.extraction.verification import Minimiser, verified_minimisers, without_weights

MAX_RANK = 64
"""The most atoms, or the largest operators, that are extracted."""
_RANK_PENALTIES = (1e-3, 1e-5)
_DRAWS = 8


@dataclass(frozen=True)
class Extraction:
    """The minimisers that were read from a solution, and each clique's rank test."""

    cliques: Sequence[Flatness]
    minimisers: Sequence[Minimiser]
    """If there are any, the bound is the problem's minimum. They need not be all that the problem has."""

    @property
    def flat(self) -> bool:
        return bool(self.cliques) and all(clique.flat for clique in self.cliques)


def extract(solution: Solution, *, seconds: float = 60.0) -> Extraction:
    """Try the solution as it is, then optimal solutions of lower rank, then a local search from its moments.

    Nothing new is tried after `seconds`. The random choices are seeded, so the result is repeatable.
    """
    if solution.status != "optimal":
        return Extraction((), ())
    deadline = perf_counter() + seconds
    rng = np.random.default_rng(0)
    layout = solution.relaxation.layout
    as_solved = judge_flatness(moment_matrices(solution), layout, RANK_TOLERANCES[0])
    for source in _sources(solution, deadline, rng):
        matrices = moment_matrices(source)
        if found := _from_moments(source, matrices, solution, deadline, rng):
            return found
    if perf_counter() > deadline:
        return Extraction(as_solved, ())

    # These are the last source's moments, in which a penalty, if one was used, holds free moments down.
    drawn = [draw_atom(matrices, 0.0, rng)]
    if not layout.problem.constrains_moments:
        drawn += [draw_atom(matrices, 1.0, rng) for _ in range(_DRAWS)]
        drawn = [replace(atom, weight=None) for atom in drawn]
        if solution.best is not None:
            drawn.insert(0, Point.atom(solution.best.values).moved(solution.scaling.centres, -1))
    return Extraction(as_solved, _check(drawn, solution, rng))


def _from_moments(
    source: Solution,
    matrices: Sequence[MomentMatrix],
    solution: Solution,
    deadline: float,
    rng: np.random.Generator,
) -> Extraction | None:
    """A whole decomposition of the source if one passes, or else the first minimisers that do."""
    layout = solution.relaxation.layout
    partial = None
    tried = []
    for tolerance in RANK_TOLERANCES:
        flatness = judge_flatness(matrices, layout, tolerance)
        if flatness in tried:
            continue
        tried.append(flatness)
        exact = layout.problem.constrains_moments or all(each.flat for each in flatness)
        if partial and not exact:
            continue
        for points in _candidates(source, matrices, flatness, tolerance, rng):
            if minimisers := _check(points, solution, rng):
                if exact and minimisers[0].point.weight is not None:
                    return Extraction(flatness, minimisers)
                partial = partial or Extraction(flatness, without_weights(minimisers))
                break
            if perf_counter() > deadline:
                return partial
    return partial


def _sources(solution: Solution, deadline: float, rng: np.random.Generator) -> Iterator[Solution]:
    """Interior-point solvers return the optimum of greatest rank. A small random penalty picks a low one."""
    yield solution
    if solution.conic.solver == "scs":
        return
    relaxation = solution.relaxation
    scaled = Scaled.of(relaxation, solution.scaling.units)
    program = scaled.program
    penalty = np.zeros(len(program.constant))
    blocks = [block for block in relaxation.layout.blocks if len(block.basis) > 1]
    for block, (size, rows) in zip(blocks, program.block_rows(), strict=True):
        if block.is_moment_matrix:
            root = rng.normal(size=(size, size))
            penalty[rows] = (np.eye(size) + root @ root.T / size)[triangle(size)] / size
    direction = program.matrix.T @ (penalty * program.multiplicity)
    for weight in _RANK_PENALTIES:
        seconds = deadline - perf_counter()
        if seconds <= 0:
            return
        penalised = replace(program, cost=program.cost + weight * direction)
        conic = solve_conic(penalised, solution.conic.solver, seconds=seconds)
        if conic.status == "optimal":
            yield replace(solution, conic=scaled.restore(conic, relaxation.program.offset))


def _candidates(
    source: Solution,
    matrices: Sequence[MomentMatrix],
    flatness: Sequence[Flatness],
    tolerance: float,
    rng: np.random.Generator,
) -> Iterator[list[Point]]:
    """Sets of weighted points that may make up the solution, the likeliest first."""
    rewriter = source.relaxation.layout.rewriter
    if len(matrices) == 1:
        for degree in _degrees(flatness[0]):
            for point in represent(matrices[0], degree, tolerance, rewriter):
                parts = irreducible_parts(point, rng)
                yield parts
                if len(parts) > 1 and not all(part.dimension == 1 for part in parts):
                    yield [point]
        return
    atoms = []
    for matrix, each in zip(matrices, flatness, strict=True):
        points = represent(matrix, next(iter(_degrees(each)), 0), tolerance, rewriter)
        if len(points) != 1:
            return
        atoms.append(irreducible_parts(points[0], rng))
    yield join_atoms(atoms)


def _degrees(flatness: Flatness) -> list[int]:
    """Those at which the rank stands still, from the top down; then the others, from the bottom up."""
    ranks = flatness.ranks
    still = [degree for degree in range(1, len(ranks)) if ranks[degree] == ranks[degree - 1]]
    others = [degree for degree in range(1, len(ranks)) if degree not in still]
    return [degree for degree in still[::-1] + others if ranks[degree] <= MAX_RANK]


def _check(points: list[Point], solution: Solution, rng: np.random.Generator) -> list[Minimiser]:
    layout = solution.relaxation.layout
    points = [_with_every_variable(point, solution) for point in points]
    if layout.problem.constrains_moments:
        return verified_minimisers(points, solution, rng)
    has_atoms = any(point.dimension == 1 for point in points)
    landscape = Landscape.of(layout.problem, layout.variables) if has_atoms else None
    if landscape is None:
        return verified_minimisers(points, solution, rng)
    # Moments good to 1e-8 place an atom only to about 1e-4, so it descends to the nearest local minimum.
    sharpened = [
        Point.atom(landscape.descend(each.values, solution.scaling.units), each.weight)
        if each.dimension == 1
        else each
        for each in points
    ]
    found = verified_minimisers(sharpened, solution, rng)
    if len(found) < len(points):
        # The local search can stray from an atom at which the constraints are degenerate.
        return max(found, verified_minimisers(points, solution, rng), key=len)
    return found


def _with_every_variable(point: Point, solution: Solution) -> Point:
    """A variable that no basis holds takes the value of its first moment."""
    missing = solution.relaxation.layout.variables - set(point.matrices)
    filled = {each: (solution.word_moment((each,)) or 0.0) * np.eye(point.dimension) for each in missing}
    return replace(point, matrices={**point.matrices, **filled})
