"""Solves a relaxation, trying other units when the first answer is poor, and reads its moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log2
from time import perf_counter

import numpy as np

from evenhand.solvers.base import Floats, InvalidProblem
from evenhand.solvers.moments.backends import MAX_INTERIOR_POINT_BYTES, choose_backend
from evenhand.solvers.moments.checking import solve_conic
from evenhand.solvers.moments.conic import ConicSolution, SolverChoice, Status
from evenhand.solvers.moments.polynomials import Polynomial, Word, adjoint_letter
from evenhand.solvers.moments.presolve import constrained_unknowns, keep_rows, useful_rows
from evenhand.solvers.moments.relaxation import Relaxation
from evenhand.solvers.moments.scaling import Scaled, Units, rounded_units, units_from_coefficients
from evenhand.solvers.moments.size import interior_point_bytes

_ROUNDS = 4


@dataclass(frozen=True)
class Solution:
    relaxation: Relaxation
    conic: ConicSolution
    """In the problem's own units, but for `error`, which is that of the program as it was solved."""
    units: Units

    @property
    def status(self) -> Status:
        return self.conic.status

    @property
    def bound(self) -> float | None:
        """A lower bound on the problem's minimum. Rely on it only if the status is `optimal`."""
        return self.conic.bound

    @property
    def gap(self) -> float | None:
        """How far the relaxation's exact value may lie above `bound`."""
        return None if self.conic.value is None or self.bound is None else self.conic.value - self.bound

    def moment(self, polynomial: Polynomial | float) -> float:
        """L(polynomial) at the solution."""
        if self.conic.point is None:
            raise InvalidProblem(f"The relaxation is {self.status}, so it has no moments.")
        moments = [(value, self.word_moment(word)) for word, value in Polynomial.of(polynomial).terms.items()]
        held = [value * moment for value, moment in moments if moment is not None]
        if len(held) < len(moments):
            raise InvalidProblem(
                "The relaxation does not hold this moment. Raise the order or widen the basis."
            )
        return float(sum(held))

    def word_moment(self, word: Word) -> float | None:
        """L(word), or None if the solution does not hold it."""
        point, form = self.conic.point, self.relaxation.index.form(word)
        if point is None or any(moment > len(point) for moment, _ in form):
            return None
        return float(sum(value * (point[moment - 1] if moment else 1.0) for moment, value in form))

    def gram(self, polynomials: Sequence[Polynomial]) -> Floats:
        """The matrix L(p* q) over the given polynomials."""
        return np.array(
            [[self.moment(left.adjoint() * right) for right in polynomials] for left in polynomials]
        )


def solve(relaxation: Relaxation, solver: SolverChoice = "auto", *, seconds: float = 600.0) -> Solution:
    """The best answer found within about `seconds`."""
    started = perf_counter()
    blocks = relaxation.program.blocks
    can_fall_back = (
        solver == "auto"
        and choose_backend(solver, blocks) == "scs"
        and interior_point_bytes(blocks) <= MAX_INTERIOR_POINT_BYTES
    )
    attempts = _attempts(relaxation, solver, seconds / 2 if can_fall_back else seconds)
    if can_fall_back and all(attempt.status == "inaccurate" for attempt in attempts):
        attempts += _attempts(relaxation, "clarabel", seconds - (perf_counter() - started))
    best = min(attempts, key=_shortfall)
    iterations = sum(attempt.conic.iterations for attempt in attempts)
    return replace(best, conic=replace(best.conic, iterations=iterations, seconds=perf_counter() - started))


def _attempts(relaxation: Relaxation, solver: SolverChoice, seconds: float) -> list[Solution]:
    """Solve in the units that the coefficients suggest, then as given, then in those of the moments found."""
    started = perf_counter()
    attempts: list[Solution] = []
    waiting = [units_from_coefficients(relaxation.layout), {}]
    while waiting and len(attempts) < _ROUNDS:
        units = waiting.pop(0)
        left = seconds - (perf_counter() - started)
        if attempts and left <= 0:
            break
        if any(units == attempt.units for attempt in attempts):
            continue
        scaled = Scaled.of(relaxation, units)
        conic = scaled.restore(_solve_scaled(scaled, solver, max(left, 0.01)), relaxation.program.offset)
        attempts.append(Solution(relaxation, conic, units))
        if _is_sharp(attempts[-1], scaled.cost_unit):
            break
        # Another run of SCS is dear, and is no more accurate in other units unless these were far out.
        if conic.point is not None and conic.solver != "scs":
            waiting.append(_units_from_moments(attempts[-1]))
    return attempts


def _solve_scaled(scaled: Scaled, solver: SolverChoice, seconds: float) -> ConicSolution:
    """The whole program gives every moment, so the presolved one is used only when that will not do."""
    useful = useful_rows(scaled.program)
    presolved = keep_rows(scaled.program, useful)
    constrained = constrained_unknowns(presolved)
    if presolved.cost[~constrained].any():
        feasibility = solve_conic(replace(presolved, cost=0 * presolved.cost), solver, seconds=seconds)
        status: Status = "infeasible" if feasibility.status == "infeasible" else "unbounded"
        return ConicSolution(status, feasibility.solver, feasibility.iterations, feasibility.seconds)
    whole = solve_conic(scaled.program, solver, seconds=seconds)
    precise = whole.error is not None and whole.error <= (1e-5 if whole.solver == "scs" else 1e-7)
    if useful.all() or precise or whole.seconds >= seconds:
        return whole
    second = solve_conic(presolved, solver, seconds=seconds - whole.seconds)
    if whole.status == "optimal" and (second.error is None or second.error > (whole.error or 0.0)):
        return whole
    if second.point is not None and whole.point is not None:
        second = replace(second, point=np.where(constrained, second.point, whole.point))
    return replace(second, iterations=whole.iterations + second.iterations)


def _is_sharp(solution: Solution, cost_unit: float) -> bool:
    if solution.status != "optimal" or solution.gap is None or solution.bound is None:
        return False
    accuracy = 1e-5 if solution.conic.solver == "scs" else 1e-6
    return solution.gap <= accuracy * max(abs(solution.bound), min(1.0, cost_unit))


def _shortfall(solution: Solution) -> tuple[int, float]:
    """A checked solution outranks a solver's claim that there is none, which poor units can provoke."""
    if solution.status == "optimal":
        return 0, solution.gap or 0.0
    if solution.status == "inaccurate":
        return 2, np.inf if solution.conic.error is None else solution.conic.error
    return 1, 0.0


def _units_from_moments(solution: Solution) -> Units:
    layout = solution.relaxation.layout
    log_sizes = {}
    for variable in layout.variables:
        square = solution.word_moment((adjoint_letter(variable), variable))
        # A variable that is nearly zero says nothing of its scale, so it is not shrunk below 1.
        floor = min(1.0, solution.units.get(variable, 1.0))
        log_sizes[variable] = log2(max(abs(square or 0.0) ** 0.5, floor))
    return rounded_units(layout, log_sizes)
