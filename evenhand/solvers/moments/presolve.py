"""Removes the rows that no sum-of-squares certificate can use.

A moment that costs nothing and lies only on diagonals can grow without limit, so those rows and columns
constrain nothing else. Left in, they hide an unbounded relaxation from the solver: minimising x at order 1
has no improving ray. For an unconstrained polynomial this is close to keeping its Newton polytope.
"""

from dataclasses import replace

import numpy as np

from evenhand.solvers.base import Bools
from evenhand.solvers.moments.conic import ConicProgram


def useful_rows(program: ConicProgram) -> Bools:
    first, second = program.diagonals
    on_diagonal = first == second
    on_diagonal[: program.zero] = False
    entries = program.matrix.tocoo()
    rows, columns = entries.coords
    useful = np.ones(len(program.constant), dtype=bool)
    while True:
        live = useful[rows]
        held_down = program.cost != 0
        held_down[columns[live & ~(on_diagonal[rows] & (entries.data > 0))]] = True
        freed = rows[live & ~held_down[columns]]
        if not len(freed):
            return useful
        useful[freed] = False
        useful &= useful[first] & useful[second]


def keep_rows(program: ConicProgram, useful: Bools) -> ConicProgram:
    first, second = program.diagonals
    diagonal = useful & (first == second)
    sizes = (int(diagonal[stored].sum()) for _, stored in program.block_rows())
    return replace(
        program,
        matrix=program.matrix[useful],
        constant=program.constant[useful],
        nonnegative=int(useful[program.zero : program.zero + program.nonnegative].sum()),
        blocks=tuple(size for size in sizes if size),
    )


def constrained_unknowns(program: ConicProgram) -> Bools:
    return np.bincount(program.matrix.indices, minlength=len(program.cost)) > 0
