"""Turns approximate multipliers into a bound that holds.

For Z in the dual cone and any feasible x,

    cost · x ≥ -<Z, constant> + residual · x,    where residual = cost - matrixᵀ Z.

A solver leaves a residual near 1e-9, which on x⁴ is worth 1,000 at x = 1,000. Where the size of an unknown
is known, the most that its residual can be worth is *paid*. Where it is not, the residual is *absorbed*: Z
is corrected until only rounding error is left, and must then lie so far inside the cone that correcting
that too cannot take it out (Jansson, Chaykin and Keil). Every sum is charged its worst rounding error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from evenhand.solvers.base import Bools, Floats, totals_by
from evenhand.solvers.moments.conic.presolve import constrained_unknowns, keep_rows, supporting_rows
from evenhand.solvers.moments.conic.program import ConicProgram, ConicSolution

Resolve = Callable[[ConicProgram], ConicSolution]

_EPSILON = 2.0**-52
_CHEAP_SIZE = 1e3
"""Up to this size, rounding error on an unknown is paid for and needs no room in the cone."""
_NEGLIGIBLE_MULTIPLIER = 1e-6
_LARGEST_PUSH = 1e-5
_ROUNDS = 6
_RIDGE = 1e-3
_MOST_COUPLED_UNKNOWNS = 5_000


@dataclass(frozen=True)
class Residual:
    """cost · x ≥ value - worst · |x|, for every feasible x."""

    value: float
    worst: Floats

    def paid(self, sizes: Floats) -> float:
        """The bound where each |x| is at most its size, which may be infinite."""
        owed = self.worst > 0
        return self.value - float(self.worst[owed] @ sizes[owed]) * (1 + 1e-9)


def residual_of(program: ConicProgram, dual: Floats, rounding: float) -> Residual:
    """Of the nearest multipliers in the cone. `rounding` is the relative error of the program's numbers."""
    return _residual(program, _pushed(program, dual, 0.0), rounding)


def absorbed_bounds(
    program: ConicProgram,
    dual: Floats,
    sizes: Floats,
    rounding: float,
    margin: float,
    resolve: Resolve | None,
) -> Iterator[float]:
    """Bounds that need no finite `sizes`, by ever dearer means. There may be none.

    The last is to `resolve` the program for multipliers that are `margin` inside the cone.
    """
    first, second = program.diagonals
    structural = supporting_rows(program, np.ones(len(dual), dtype=bool))
    whole = _Absorber(keep_rows(program, structural), sizes, rounding)
    yield from whole.bounds(dual[structural])
    # A multiplier that has to be zero leaves no room, and the solver shows which those are.
    significant = np.abs(dual) > _NEGLIGIBLE_MULTIPLIER * np.abs(dual).max(initial=0.0)
    pruned = supporting_rows(program, structural & (significant | (first != second) | _free_rows(program)))
    if (pruned != structural).any():
        yield from _Absorber(keep_rows(program, pruned), sizes, rounding).bounds(dual[pruned])
    if resolve is not None and whole.factors is not None:
        kept = whole.program
        identity = 1.0 * np.equal(*kept.diagonals)
        identity[: kept.zero] = 0.0
        for inside in (margin * identity, 100 * margin * identity):
            solution = resolve(replace(kept, cost=kept.cost - kept.matrix.T @ inside))
            # A solve that stalls shows that the cone has no such room.
            if solution.dual is None or solution.error is None or solution.error > 1e-6:
                return
            for bound in whole.bounds(solution.dual + inside):
                yield bound
                return


class _Absorber:
    """Cancels residuals by the least change to the multipliers."""

    def __init__(self, program: ConicProgram, sizes: Floats, rounding: float) -> None:
        self.program, self._sizes, self._rounding = program, sizes, rounding
        self._touched = touched = constrained_unknowns(program)
        self.factors: SuperLU | None = None
        if program.cost[~touched & np.isinf(sizes)].any():
            return
        self._matrix = program.matrix if touched.all() else program.matrix[:, touched]
        weighted = self._matrix.copy()
        weighted.data *= program.multiplicity[program.entry_rows]
        self._adjoint = weighted.T
        # A residual that the rows cannot cancel may still be paid for, which the ridge stands for.
        normal = self._adjoint @ self._matrix
        normal.setdiag(normal.diagonal() + (_RIDGE / np.maximum(sizes[touched], 1.0)) ** 2)
        self.factors, self._reach = _factorise(normal) or (None, np.inf)

    def bounds(self, dual: Floats) -> Iterator[float]:
        """At most one. Alternates between cancelling the residual and pushing into the cone, ever harder."""
        if self.factors is None:
            return
        program, touched = self.program, self._touched
        cheap = ~touched | (self._sizes <= _CHEAP_SIZE)
        # What a correction of unit norm can take from the bound, through the constants and the ridge.
        price = float(np.sqrt(program.constant**2 @ program.multiplicity + _RIDGE**2 * touched.sum()))
        free, push = _free_rows(program), 0.0
        for _ in range(_ROUNDS):
            for _ in range(2):
                dual = dual + self._matrix @ self.factors.solve(program.cost[touched] - self._adjoint @ dual)
            residual = _residual(program, dual, self._rounding)
            correction = self._reach * float(np.linalg.norm(residual.worst[~cheap]))
            room = _room(program, dual)
            if room.min(initial=np.inf) >= correction:
                yield residual.paid(np.where(cheap, self._sizes, 0.0)) - price * correction
                return
            push = max(3 * push, 2 * (correction - room.min()))
            if not push < _LARGEST_PUSH:
                return
            dual = _pushed(program, dual + push * (free & (room < correction)), push)


def _factorise(normal: sparse.sparray) -> tuple[SuperLU, float] | None:
    """The factors, and a bound on the norm of the correction that cancels a residual of norm 1."""
    count = normal.shape[0]
    if count > _MOST_COUPLED_UNKNOWNS and normal.nnz > 10 * count:
        return None
    try:
        factors = splu(sparse.csc_array(normal), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    probe, growth = np.random.default_rng(0).normal(size=count), 0.0
    for _ in range(6 if count else 0):
        probe = factors.solve(probe / np.linalg.norm(probe))
        growth = float(np.linalg.norm(probe))
    # Inverse iteration nears 1 / λ_min from below, hence the factor. Near singular, the factors mean nothing.
    return (factors, 4 * growth**0.5) if growth * np.abs(normal.data).max(initial=0.0) < 1e13 else None


def _residual(program: ConicProgram, dual: Floats, rounding: float) -> Residual:
    weighted = dual * program.multiplicity
    matrix, count = program.matrix, len(program.cost)
    terms = matrix.data * weighted[program.entry_rows]
    error = (np.bincount(matrix.indices, minlength=count) + 2) * _EPSILON + rounding
    error *= np.abs(program.cost) + totals_by(matrix.indices, np.abs(terms), count)
    slip = (np.count_nonzero(program.constant) + 2) * _EPSILON + rounding
    value = -program.constant @ weighted - slip * (np.abs(program.constant) @ np.abs(weighted))
    return Residual(float(value), np.abs(program.cost - totals_by(matrix.indices, terms, count)) + error)


def _free_rows(program: ConicProgram) -> Bools:
    """Diagonal entries that hold no unknown. Raising their multipliers only lowers the bound."""
    first, second = program.diagonals
    free = (first == second) & (np.diff(program.matrix.indptr) == 0)
    free[: program.zero] = False
    return free


def _eigenvalue_error(values: np.ndarray) -> Floats:
    size = values.shape[1]
    return 4 * (size - 1) * _EPSILON * np.abs(values).max(axis=1, keepdims=True)


def _room(program: ConicProgram, dual: Floats) -> Floats:
    """For each row, a lower bound on the least eigenvalue of its block."""
    room = np.full(len(dual), np.inf)
    for stack in program.stacks:
        values = np.linalg.eigvalsh(dual[stack])
        room[stack] = (values[:, :1] - _eigenvalue_error(values))[:, :, None]
    return room


def _pushed(program: ConicProgram, dual: Floats, least: float) -> Floats:
    """With every eigenvalue at least `least`, rounding and all."""
    pushed = dual.copy()
    for stack in program.stacks:
        values, vectors = np.linalg.eigh(dual[stack])
        raised = np.maximum(least + 2 * _eigenvalue_error(values) - values, 0.0)
        pushed[stack] += (vectors * raised[:, None]) @ vectors.mT
    return pushed
