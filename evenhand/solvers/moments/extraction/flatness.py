"""The ranks of a solution's moment matrices, and whether they have stopped growing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.bounding.units import unit_of
from evenhand.solvers.moments.building.bases import letters_of
from evenhand.solvers.moments.building.blocks import Clique
from evenhand.solvers.moments.building.layout import RelaxationLayout
from evenhand.solvers.moments.statement.polynomials import half_degree, tidy

RANK_TOLERANCES = (1e-6, 1e-4, 1e-8)
"""Eigenvalues below these count as zero, in a matrix whose diagonal is at most 1. Tried in this order."""


@dataclass(frozen=True)
class MomentMatrix:
    """A clique's moment matrix, as `sizes[i] * normalised[i, j] * sizes[j]`."""

    clique: Clique
    normalised: Floats
    sizes: Floats

    @property
    def degree(self) -> int:
        return len(self.clique.basis[-1])

    def rows_up_to(self, degree: int) -> int:
        return sum(len(word) <= degree for word in self.clique.basis)

    def factor(self, degree: int, tolerance: float) -> Floats:
        """One column for each word up to `degree`, with inner products L(u* v); as many rows as the rank."""
        rows = self.rows_up_to(degree)
        values, vectors = np.linalg.eigh(self.normalised[:rows, :rows])
        kept = values > tolerance
        return (vectors[:, kept] * np.sqrt(values[kept])).T * self.sizes[:rows]

    def ranks(self, tolerance: float) -> tuple[int, ...]:
        return tuple(len(self.factor(degree, tolerance)) for degree in range(self.degree + 1))


@dataclass(frozen=True)
class Flatness:
    """The rank test of the flat extension theorem, for one moment matrix."""

    ranks: tuple[int, ...]
    """Of the moment matrix cut to the words of degree 0, 1, 2, ..."""
    flat: bool
    """Whether rank M_t = rank M_(t-δ) for some t, with δ half the constraints' degree and at least 1.

    The moments up to degree 2t then come from feasible points (Curto and Fialkow).
    """


def moment_matrices(solution: Solution) -> list[MomentMatrix]:
    """Entries that term sparsity left out are zero, which keeps each matrix semidefinite."""
    layout, point = solution.relaxation.layout, solution.conic.point
    if point is None:
        return []
    places = [{word: row for row, word in enumerate(clique.basis)} for clique in layout.cliques]
    matrices = [np.zeros((len(place), len(place))) for place in places]
    values = iter(solution.relaxation.program.block_values(point))
    for block in layout.blocks:
        value = next(values) if len(block.basis) > 1 else None
        if block.is_moment_matrix:
            rows, word = [places[block.clique][word] for word in block.basis], block.basis[0]
            square = solution.relaxation.index.adjoint(word) + word
            matrices[block.clique][np.ix_(rows, rows)] = (
                solution.word_moment(square) if value is None else value
            )
    found = []
    for clique, matrix in zip(layout.cliques, matrices, strict=True):
        units = [unit_of(word, solution.scaling.units) for word in clique.basis]
        sizes = np.maximum(np.sqrt(np.abs(np.diag(matrix))), units)
        found.append(MomentMatrix(clique, matrix / sizes / sizes[:, None], sizes))
    return found


def judge_flatness(
    matrices: Sequence[MomentMatrix], layout: RelaxationLayout, tolerance: float
) -> list[Flatness]:
    """The rank test for each clique's moment matrix."""
    constraints = [*layout.reduced.equalities, *layout.reduced.inequalities]
    steep = [(each.variables, half_degree(each)) for each in constraints if half_degree(each) > 1]
    judged = []
    for matrix in matrices:
        step = max((half for variables, half in steep if variables <= matrix.clique.variables), default=1)
        ranks = matrix.ranks(tolerance)
        degrees = range(step, _complete_degree(matrix.clique, layout) + 1)
        judged.append(Flatness(ranks, any(ranks[degree] == ranks[degree - step] for degree in degrees)))
    return judged


def _complete_degree(clique: Clique, layout: RelaxationLayout) -> int:
    """The degree up to which a basis lacks no word. Equal ranks mean nothing beyond it."""
    held, letters = set(clique.basis), letters_of(clique.variables)
    top = len(clique.basis[-1])
    if () not in held:
        return 0
    for word in (word for word in clique.basis if len(word) < top):
        if not all(held.issuperset(layout.rewriter.normal_form(tidy((each, *word)))) for each in letters):
            return len(word)
    return top
