"""Changes the units of the variables so that all moments are near 1.

With x near 1000 the moments at order 2 span twelve powers of ten, and solvers then call a feasible
relaxation infeasible. Every factor is a power of two, so the change adds no rounding error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.conic import ConicProgram, ConicSolution
from evenhand.solvers.moments.layout import Layout
from evenhand.solvers.moments.polynomials import Word, variable_of
from evenhand.solvers.moments.relaxation import Relaxation

Units = Mapping[int, float]
"""The typical size of each variable; 1 for those left out."""


def unit_of(word: Word, units: Units) -> float:
    return prod(units.get(variable_of(letter), 1.0) for letter in word) if units else 1.0


def rounded_units(layout: Layout, log_sizes: Mapping[int, float]) -> Units:
    """Units from base-2 logarithms of sizes, kept so that no moment's unit overflows."""
    limit = 150 // max(layout.order, *(each.degree for each in layout.reduced.polynomials()), 1)
    powers = {variable: max(-limit, min(limit, round(size))) for variable, size in log_sizes.items()}
    return {variable: 2.0**power for variable, power in powers.items() if power}


def units_from_coefficients(layout: Layout) -> Units:
    """The units in which the terms of each polynomial are closest in size; none if all are near 1."""
    problem = layout.problem
    column = {variable: position for position, variable in enumerate(sorted(layout.variables))}
    groups = [{word: value for word, value in problem.objective.terms.items() if word}]
    groups += [dict(each.terms) for each in list(problem.polynomials())[1:]]
    if problem.ball is not None:
        groups += [{(): problem.ball, (variable,): 1.0} for variable in column]
    rows, columns = [], []
    targets: list[float] = []
    for number, terms in enumerate(groups, len(column)):
        for word, value in terms.items():
            # One unknown for each letter's unit, and one for the polynomial's overall size.
            columns += [number, *(column[variable_of(letter)] for letter in word)]
            rows += [len(targets)] * (1 + len(word))
            targets.append(value)
    if not column or not targets:
        return {}
    # Only the units are to be pulled towards 1, so the overall sizes are made cheap to move.
    weights = np.where(np.array(columns) < len(column), 1.0, 100.0)
    design = sparse.csr_array((weights, (rows, columns)), shape=(len(targets), len(column) + len(groups)))
    log_sizes = lsqr(design, -np.log2(np.abs(targets)), damp=0.1, iter_lim=500)[0][: len(column)]
    if np.abs(log_sizes).max() * layout.order < 4:
        return {}
    return rounded_units(layout, dict(zip(column, log_sizes, strict=True)))


@dataclass(frozen=True)
class Scaled:
    """A relaxation's program in other units, with its rows and its cost brought near 1."""

    program: ConicProgram
    moment_units: Floats
    cost_unit: float

    @staticmethod
    def of(relaxation: Relaxation, units: Units) -> "Scaled":
        program = relaxation.program
        moment_units = np.array([unit_of(word, units) for word in relaxation.words])
        matrix = program.matrix.copy()
        matrix.data *= moment_units[matrix.indices]
        row_of_entry = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        largest = np.abs(program.constant)
        np.maximum.at(largest, row_of_entry, np.abs(matrix.data))
        # Scaling row and column i of a block alike keeps it semidefinite.
        halves = _power_of_two(np.sqrt(largest))
        first, second = program.diagonals
        row_units = halves[first] * halves[second]
        matrix.data /= row_units[row_of_entry]
        cost = program.cost * moment_units
        cost_unit = float(_power_of_two(np.abs(cost).max(initial=0.0)))
        scaled = replace(
            program, cost=cost / cost_unit, offset=0.0, matrix=matrix, constant=program.constant / row_units
        )
        return Scaled(scaled, moment_units, cost_unit)

    def restore(self, solution: ConicSolution, offset: float) -> ConicSolution:
        if solution.point is None or solution.value is None or solution.bound is None:
            return solution
        return replace(
            solution,
            point=solution.point * self.moment_units,
            value=solution.value * self.cost_unit + offset,
            bound=solution.bound * self.cost_unit + offset,
        )


def _power_of_two(sizes: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(sizes > 1e-150, sizes, 1.0))))
