"""Solves a relaxation in one scaling, and finds how far the answer is shown to hold."""

from dataclasses import replace
from functools import partial
from itertools import chain
from math import inf, ulp

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.bounding.ranges import EVERYWHERE, Ranges
from evenhand.solvers.moments.bounding.scaling import AffineScaling, centred
from evenhand.solvers.moments.bounding.solution import Solution
from evenhand.solvers.moments.bounding.units import Scaled, variation
from evenhand.solvers.moments.building.relaxation import Relaxation, build
from evenhand.solvers.moments.conic.checking import solve_conic
from evenhand.solvers.moments.conic.presolve import constrained_unknowns, falls_freely, keep_rows, useful_rows
from evenhand.solvers.moments.conic.program import ConicProgram, ConicSolution, SolverChoice
from evenhand.solvers.moments.conic.proof import Resolve, absorbed_bounds, residual_of
from evenhand.solvers.moments.statement.polynomials import variable_of

TIGHT = 1e-12
"""The tolerance that asks an interior-point solver for all the digits it has."""
_PRICE_OF_A_REGION = 1e-7
"""The share of a bound that is given up to widen the region in which it holds."""


def attempt(
    given: Relaxation,
    scaling: AffineScaling,
    ranges: Ranges,
    accuracy: float,
    solver: SolverChoice,
    tolerance: float | None,
    seconds: float,
) -> Solution:
    """The proof may stop at a bound within `accuracy`. The solver aims for `tolerance`."""
    relaxation = build(centred(given.layout, scaling.centres)) if scaling.centres else given
    scaled = Scaled.of(relaxation, scaling.units)
    conic = _solve_scaled(scaled.program, solver, tolerance, seconds)
    solution = Solution(
        given,
        scaling,
        relaxation,
        scaled.restore(conic, relaxation.program.offset),
        variation(relaxation.layout.reduced.objective, scaling.units) or 1.0,
    )
    if conic.status == "unbounded":
        return replace(solution, certified=falls_freely(scaled.program, useful_rows(scaled.program)))
    if conic.dual is None or conic.status == "inaccurate":
        return solution
    prover = _Prover(solution, scaled, ranges)
    if conic.status == "infeasible":
        return prover.infeasibility(conic.dual)
    # SCS is too slow, and too rough, to be run again for a margin.
    again = partial(
        solve_conic, solver=conic.solver, tolerance=TIGHT, seconds=max(seconds - conic.seconds, 0.01)
    )
    return prover.bound(conic.dual, accuracy, None if conic.solver == "scs" else again)


def _solve_scaled(
    program: ConicProgram, solver: SolverChoice, tolerance: float | None, seconds: float
) -> ConicSolution:
    """The whole program gives every moment, so the presolved one is used only when that will not do."""
    useful = useful_rows(program)

    def solve_presolved(cost: Floats, seconds: float) -> ConicSolution:
        presolved = replace(keep_rows(program, useful), cost=cost)
        solution = solve_conic(presolved, solver, tolerance=tolerance, seconds=seconds)
        if solution.dual is None:
            return solution
        dual = np.zeros(len(useful))
        dual[useful] = solution.dual
        return replace(solution, dual=dual)

    if falls_freely(program, useful):
        feasibility = solve_presolved(0 * program.cost, seconds)
        if feasibility.status == "infeasible":
            return feasibility
        return ConicSolution("unbounded", feasibility.solver, feasibility.iterations, feasibility.seconds)
    whole = solve_conic(program, solver, tolerance=tolerance, seconds=seconds)
    enough = 1e-5 if whole.solver == "scs" else 100 * (tolerance or 1e-9)
    if useful.all() or (whole.error is not None and whole.error <= enough) or whole.seconds >= seconds:
        return whole
    second = solve_presolved(program.cost, seconds - whole.seconds)
    if whole.status == "optimal" and (second.error is None or second.error > (whole.error or 0.0)):
        return whole
    if second.point is not None and whole.point is not None:
        second = replace(
            second, point=np.where(constrained_unknowns(program, useful), second.point, whole.point)
        )
    return replace(second, iterations=whole.iterations + second.iterations)


class _Prover:
    """Gives `proof` the sizes of the moments, from those of the variables."""

    def __init__(self, solution: Solution, scaled: Scaled, ranges: Ranges) -> None:
        self._solution, self._scaled = solution, scaled
        layout, scaling, words = solution.relaxation.layout, solution.scaling, solution.relaxation.words
        self._rounding = 4 * layout.rewriter.rounding
        self._variables = sorted(layout.variables)
        self._units = np.array([scaling.units.get(each, 1.0) for each in self._variables])
        self._centres = np.array([scaling.centres.get(each, 0.0) for each in self._variables])
        self._ends = np.array([ranges.get(each, EVERYWHERE) for each in self._variables]).reshape(-1, 2)
        # How many units from its centre each variable can be.
        self._limits = np.abs(self._ends - self._centres[:, None]).max(axis=1) / self._units
        letters = np.fromiter(map(variable_of, chain.from_iterable(words)), dtype=int)
        self._letters = np.searchsorted(self._variables, letters)
        self._words = np.repeat(np.arange(len(words)), [len(word) for word in words])

    def infeasibility(self, ray: Floats) -> Solution:
        """A positive lower bound on zero shows that no point is feasible."""
        program = replace(self._scaled.program, cost=0 * self._scaled.program.cost)
        ray = ray / (np.abs(ray).max(initial=0.0) or 1.0)
        sizes = self._sizes(self._limits)
        paid = residual_of(program, ray, self._rounding).paid(sizes)
        bounds = chain([paid], absorbed_bounds(program, ray, sizes, self._rounding, 0.0, None))
        return replace(self._solution, certified=any(bound > 0 for bound in bounds))

    def bound(self, dual: Floats, accuracy: float, resolve: Resolve | None) -> Solution:
        solution, program = self._solution, self._scaled.program
        estimate = solution.conic.bound or 0.0
        scale = solution.scale(estimate)
        residual, sizes = residual_of(program, dual, self._rounding), self._sizes(self._limits)
        floor = solution.given.layout.problem.floor
        proved = self._restored(residual.paid(sizes))
        if floor is not None and (proved > -inf or floor >= estimate - accuracy * scale):
            proved = max(proved, floor)
        if proved < (enough := estimate - accuracy / 10 * scale):
            margin = float(np.clip(1e-10 * scale / self._scaled.cost_unit, 1e-11, 1e-9))
            for bound in absorbed_bounds(program, dual, sizes, self._rounding, margin, resolve):
                proved = max(proved, self._restored(bound))
                if proved >= enough:
                    break
        if proved > -inf:
            return replace(solution, bound=proved, certified=True)

        # A box that holds the solver's own answer, doubled for as long as that costs next to nothing.
        half = np.maximum(self._units, [1.25 * solution.spread(each)[1] for each in self._variables])
        reach = np.array([float(f"{each:.2g}") for each in half]) / self._units
        within = [self._restored(residual.paid(self._sizes(reach * 2.0**step))) for step in range(21)]
        step = sum(bound >= within[0] - _PRICE_OF_A_REGION * scale for bound in within[1:])
        half = reach * 2.0**step * self._units
        low = np.maximum(self._centres - half, self._ends[:, 0]).tolist()
        high = np.minimum(self._centres + half, self._ends[:, 1]).tolist()
        region = dict(zip(self._variables, zip(low, high, strict=True), strict=True))
        return replace(solution, bound=within[step], region=region)

    def _sizes(self, reach: Floats) -> Floats:
        """The most that each scaled moment can be, if no variable is more than `reach` units out."""
        logs = np.log(np.clip(reach, 1e-30, np.maximum(self._limits, 1e-30)))[self._letters]
        with np.errstate(over="ignore"):
            return np.exp(np.bincount(self._words, logs, len(self._scaled.program.cost)))

    def _restored(self, scaled_bound: float) -> float:
        """In the problem's own units, rounded down."""
        offset = self._solution.relaxation.program.offset
        bound = scaled_bound * self._scaled.cost_unit + offset
        return bound - self._rounding * abs(offset) / 4 - ulp(bound)
