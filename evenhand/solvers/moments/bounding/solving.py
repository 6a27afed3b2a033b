"""Solves a relaxation in one scaling after another, until its bound is certified and sharp.

A bound that is not certified is kept only if a search for lower points fails to refute it.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from time import perf_counter

from evenhand.solvers.moments.bounding.attempt import TIGHT, attempt
from evenhand.solvers.moments.bounding.ranges import Ranges, feasible_ranges
from evenhand.solvers.moments.bounding.scaling import AffineScaling, Scaler
from evenhand.solvers.moments.bounding.search import Found, Search
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.building.relaxation import Relaxation
from evenhand.solvers.moments.conic.backends import MAX_INTERIOR_POINT_BYTES, choose_backend
from evenhand.solvers.moments.conic.program import ConicSolution, SolverChoice
from evenhand.solvers.moments.limits import interior_point_bytes, triangle_size

_LEVELS = (1e2, 1e5, 1.0, 1e8, 1e11, 1e14, 1e17)
"""Rises of the objective that scalings round the best point take in, as multiples of its scale."""
_SMALL_WORK = triangle_size(20) ** 3


def solve(
    relaxation: Relaxation,
    solver: SolverChoice = "auto",
    *,
    within: Ranges | None = None,
    accuracy: float = 1e-6,
    seconds: float = 600.0,
) -> Solution:
    """The first certified bound within `accuracy` of the relaxation's value, or else the best in `seconds`.

    With `within`, the bound is only for the points inside it.
    """
    started = perf_counter()
    blocks = relaxation.program.blocks
    can_fall_back = (
        solver == "auto"
        and choose_backend(solver, blocks) == "scs"
        and interior_point_bytes(blocks) <= MAX_INTERIOR_POINT_BYTES
    )
    trial = _Trial(relaxation, feasible_ranges(relaxation.layout.problem, within or {}), accuracy)
    verdict = trial.run(solver, started + (seconds / 2 if can_fall_back else seconds))
    if can_fall_back and verdict.status == "inaccurate":
        verdict = trial.run("clarabel", started + seconds)
    iterations = sum(each.conic.iterations for each in trial.attempts)
    return replace(
        verdict, conic=replace(verdict.conic, iterations=iterations, seconds=perf_counter() - started)
    )


class _Trial:
    def __init__(self, relaxation: Relaxation, ranges: Ranges, accuracy: float) -> None:
        self.attempts: list[Solution] = []
        self._relaxation, self._ranges, self._accuracy = relaxation, ranges, accuracy
        self._scaler = Scaler(relaxation.layout, ranges)
        self._search: Search | None = None

    @property
    def _best(self) -> Found | None:
        return None if self._search is None else self._search.best

    def run(self, solver: SolverChoice, deadline: float) -> Solution:
        blocks = self._relaxation.program.blocks
        first_order = choose_backend(solver, blocks) == "scs"
        small = sum(triangle_size(rows) ** 3 + 10_000 for rows in blocks) <= _SMALL_WORK
        tried: list[AffineScaling] = []
        for scaling in self._scalings(first_order):
            # Later rounds ask for all the digits there are, so the first scaling is worth one more of them.
            if scaling in tried[0 if first_order else 1 :]:
                continue
            tolerance = TIGHT if tried and not first_order else None
            seconds = max(deadline - perf_counter(), 0.01)
            self.attempts.append(
                attempt(self._relaxation, scaling, self._ranges, self._accuracy, solver, tolerance, seconds)
            )
            tried.append(scaling)
            if self._is_decided(len(tried)) or perf_counter() > deadline:
                break
            if len(tried) >= (2 if first_order else 10 if small else 4):
                break
        return self._verdict()

    def _scalings(self, first_order: bool) -> Iterator[AffineScaling]:
        first = self._scaler.from_coefficients()
        yield first
        whole = self._scaler.from_ranges(first)
        for number, level in enumerate(_LEVELS):
            if (best := self._best) and best.settled:
                scale = self.attempts[0].scale(best.objective)
                # No solver resolves less than about 1e-14 of what its scaling takes in.
                if 1e-14 * level * scale < (self._verdict().gap or inf):
                    yield self._scaler.around(best.values, level * scale, first)
            if number == 0:
                yield whole
        yield AffineScaling({}, {})
        # Another run of SCS is dear, and is no more accurate in other units unless these were far out.
        for _ in range(0 if first_order else 3):
            solved = [each for each in self.attempts if each.conic.point is not None]
            if solved:
                yield self._from_moments(min(solved, key=_shortfall))

    def _from_moments(self, solution: Solution) -> AffineScaling:
        means, spreads = {}, {}
        for variable in self._relaxation.layout.variables:
            mean, size = solution.spread(variable)
            means[variable] = solution.scaling.centres.get(variable, 0.0) + mean
            # A variable that hardly varies says nothing of its scale, so it is not shrunk below 1.
            floor = min(1.0, solution.scaling.units.get(variable, 1.0))
            spreads[variable] = max((size**2 - mean**2) ** 0.5, size / 30, floor)
        return self._scaler.scaling(means, spreads)

    def _is_decided(self, rounds: int) -> bool:
        latest = self.attempts[-1]
        if latest.certified and (latest.status != "optimal" or self._is_sharp(latest)):
            return True
        self._challenge(latest)
        verdict = self._verdict()
        if verdict.status == "optimal":
            return self._is_sharp(verdict)
        return verdict.status != "inaccurate" and rounds > 2

    def _is_sharp(self, solution: Solution) -> bool:
        accuracy = max(self._accuracy, 1e-5) if solution.conic.solver == "scs" else self._accuracy
        return solution.gap is not None and solution.gap <= solution.tolerance(accuracy)

    def _challenge(self, solution: Solution) -> None:
        """Search from the solution's mean, and the first time from many other starts too."""
        scaling, floor = solution.scaling, self.attempts[0].scale(0.0)
        if self._search is None:
            self._search = Search(self._relaxation.layout, self._ranges, self._scaler.half_widths)
        if solution.conic.point is not None:
            variables = self._relaxation.layout.variables
            mean = {each: scaling.centres.get(each, 0.0) + solution.spread(each)[0] for each in variables}
            self._search.follow(mean, scaling.units, floor)
        if len(self.attempts) == 1:
            self._search.explore(scaling, floor)

    def _verdict(self) -> Solution:
        best = self._best
        standing = [each for each in self.attempts if best is None or not _is_refuted(each, best)]
        chosen = min(standing or self.attempts, key=_shortfall)
        if best is None:
            return chosen
        if not standing or chosen.status == "inaccurate":
            conic = chosen.conic
            if not best.settled:
                conic = ConicSolution("unbounded", conic.solver, conic.iterations, conic.seconds)
            elif not standing:
                conic = replace(conic, status="inaccurate", error=None)
            return replace(chosen, conic=conic, bound=None, region=None, best=best)
        return replace(chosen, best=best, bound=chosen.bound and min(chosen.bound, best.objective))


def _is_refuted(solution: Solution, best: Found) -> bool:
    if solution.certified:
        return False
    if solution.bound is None:
        return solution.status == "infeasible"
    return not best.settled or best.objective < solution.bound - solution.tolerance(1e-7)


def _shortfall(solution: Solution) -> tuple[int, float]:
    """A proof comes first. A checked solution outranks a claim of none, which poor units can provoke."""
    if solution.certified:
        no_bound = -inf if solution.status == "infeasible" else inf
        return 0, no_bound if solution.bound is None else -solution.bound
    if solution.status == "optimal":
        return 1, solution.gap or 0.0
    if solution.status == "inaccurate":
        return 3, inf if solution.conic.error is None else solution.conic.error
    return 2, 0.0
