"""Builds a planned relaxation straight into sparse conic data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evenhand.solvers.moments.building.blocks import Block
from evenhand.solvers.moments.building.indexing import MomentIndex
from evenhand.solvers.moments.building.layout import RelaxationLayout, rewriting_budget
from evenhand.solvers.moments.conic.program import ConicProgram
from evenhand.solvers.moments.statement.polynomials import Word

_REWRITING_STEPS = 60_000_000

Row = Iterable[tuple[int, float]]


@dataclass(frozen=True)
class Relaxation:
    """A semidefinite program whose unknown k is the moment of `words[k]`."""

    layout: RelaxationLayout
    program: ConicProgram
    words: Sequence[Word]
    index: MomentIndex


def build(layout: RelaxationLayout) -> Relaxation:
    """Blocks of one row become plain inequalities; the others keep their order."""
    problem = layout.reduced
    layout.rewriter.budget = rewriting_budget(_REWRITING_STEPS)
    index = MomentIndex(layout.variables, layout.rewriter, problem.trace)
    matrices = [block for block in layout.blocks if len(block.basis) > 1]
    entries = [row for block in matrices for row in _entries(block, index)]
    inequalities = [row for block in layout.blocks if len(block.basis) == 1 for row in _entries(block, index)]
    inequalities += [index.combine(each.terms.items()).items() for each in problem.moment_inequalities]
    objective = index.combine(problem.objective.terms.items())
    equations = [index.combine(each.terms.items()) for each in problem.moment_equalities]
    for ideal in layout.ideals:
        equations += [index.sandwich(left, ideal.equality.terms, right) for left, right in ideal.multipliers]
    distinct = _distinct(equations + index.symmetry_equations(2 * layout.order))

    table = _stack([*distinct, *inequalities, *entries], len(index.words))
    cost = np.zeros(len(index.words))
    cost[list(objective)] = list(objective.values())
    program = ConicProgram(
        cost=cost[1:],
        offset=float(cost[0]),
        matrix=table[:, 1:],
        constant=table[:, :1].toarray().ravel(),
        zero=len(distinct),
        nonnegative=len(inequalities),
        blocks=tuple(len(block.basis) for block in matrices),
    )
    return Relaxation(layout, program, index.words[1:], index)


def _entries(block: Block, index: MomentIndex) -> Iterator[Row]:
    adjoints = [index.adjoint(word) for word in block.basis]
    for column, right in enumerate(block.basis, 1):
        if block.is_moment_matrix:
            yield from [index.form(left + right) for left in adjoints[:column]]
        else:
            yield from [index.sandwich(left, block.weight.terms, right).items() for left in adjoints[:column]]


def _distinct(equations: list[dict[int, float]]) -> list[Row]:
    """Drop the equations that are empty, or multiples of an earlier one."""
    distinct: dict[Row, None] = {}
    for equation in filter(None, equations):
        terms = sorted(equation.items())
        largest = max((value for _, value in terms), key=abs)
        distinct[tuple((moment, value / largest) for moment, value in terms)] = None
    return list(distinct)


def _stack(rows: list[Row], width: int) -> sparse.csr_array:
    moments, values, ends = [], [], [0]
    for row in rows:
        for moment, value in row:
            moments.append(moment)
            values.append(value)
        ends.append(len(moments))
    return sparse.csr_array((np.array(values), np.array(moments, dtype=int), ends), shape=(len(rows), width))
