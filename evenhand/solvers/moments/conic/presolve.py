"""Removes the rows that no sum-of-squares certificate can use.

A moment that costs nothing and lies only on diagonals can grow without limit, so those rows and columns
constrain nothing else. Left in, they hide an unbounded relaxation from the solver: minimising x at order 1
has no improving ray. For an unconstrained polynomial this is close to keeping its Newton polytope.
"""

from dataclasses import replace

import numpy as np

from evenhand.solvers.base import Bools
from evenhand.solvers.moments.conic.program import ConicProgram


def useful_rows(program: ConicProgram) -> Bools:
    """The rows that a sum-of-squares certificate can use: a diagonal form of facial reduction."""
    return _useful(program, np.ones(len(program.constant), dtype=bool), equations_too=False)


def supporting_rows(program: ConicProgram, allowed: Bools) -> Bools:
    """Those of the allowed rows whose multipliers need not be exactly zero.

    Beyond the useless rows, that leaves out an equation that is the only place of a costless moment.
    """
    return _useful(program, allowed.copy(), equations_too=True)


def falls_freely(program: ConicProgram, useful: Bools) -> bool:
    """Whether the cost holds a moment that no useful row does, so that there are no multipliers at all."""
    return bool(program.cost[~constrained_unknowns(program, useful)].any())


def _useful(program: ConicProgram, useful: Bools, equations_too: bool) -> Bools:
    first, second = program.diagonals
    rows, columns = program.entry_rows, program.matrix.indices
    in_equation = rows < program.zero
    rising = (first == second)[rows] & ~in_equation & (program.matrix.data > 0)
    while True:
        useful &= useful[first] & useful[second]
        live = useful[rows]
        # A moment that the cost pulls upwards is freed too, and then shows the relaxation to be unbounded.
        held_down = program.cost > 0
        held_down[columns[live & ~rising]] = True
        freed = live & ~held_down[columns]
        if equations_too:
            lonely = (np.bincount(columns[live], minlength=len(program.cost)) == 1) & (program.cost == 0)
            freed |= live & in_equation & lonely[columns]
        if not freed.any():
            return useful
        useful[rows[freed]] = False


def keep_rows(program: ConicProgram, useful: Bools) -> ConicProgram:
    """The program with only its `useful` rows, and its blocks shrunk to match."""
    if useful.all():
        return program
    first, second = program.diagonals
    diagonal = useful & (first == second)
    sizes = (int(diagonal[stored].sum()) for _, stored in program.block_rows())
    return replace(
        program,
        matrix=program.matrix[useful],
        constant=program.constant[useful],
        zero=int(useful[: program.zero].sum()),
        nonnegative=int(useful[program.zero : program.zero + program.nonnegative].sum()),
        blocks=tuple(size for size in sizes if size),
    )


def constrained_unknowns(program: ConicProgram, useful: Bools | None = None) -> Bools:
    """Which unknowns appear in any row, or in any `useful` one."""
    columns = program.matrix.indices if useful is None else program.matrix.indices[useful[program.entry_rows]]
    return np.bincount(columns, minlength=len(program.cost)) > 0
