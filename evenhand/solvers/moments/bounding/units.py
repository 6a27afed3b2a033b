"""Changes the units of the variables so that all moments are near 1.

With x near 1000 the moments at order 2 span twelve powers of ten, and solvers then call a feasible
relaxation infeasible. Every factor is a power of two, so the change adds no rounding error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.building.relaxation import Relaxation
from evenhand.solvers.moments.conic.program import ConicProgram, ConicSolution
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word, variable_of

Units = Mapping[int, float]
"""The typical size of each variable; 1 for those left out."""


def unit_of(word: Word, units: Units) -> float:
    """The typical size of a word: the product of its letters' units."""
    return prod(units.get(variable_of(letter), 1.0) for letter in word) if units else 1.0


def variation(polynomial: Polynomial, units: Units) -> float:
    """The most that it can differ from its value at the origin, within one unit of there."""
    return sum(abs(value) * unit_of(word, units) for word, value in polynomial.terms.items() if word)


def units_at_level(polynomial: Polynomial, level: float, otherwise: Units, caps: Units) -> dict[int, float]:
    """The largest units, up to their caps, in which no term but the constant is above `level`."""
    alone: dict[int, float] = {}
    for word, value in polynomial.terms.items():
        if len(variables := {variable_of(letter) for letter in word}) == 1:
            variable = variables.pop()
            alone[variable] = min(alone.get(variable, 1e30), (level / abs(value)) ** (1 / len(word)))
    units = {each: min(unit, caps.get(each, unit)) for each, unit in {**otherwise, **alone}.items()}
    shrinking: dict[int, float] = {}
    for word, value in polynomial.terms.items():
        if word and (term := abs(value) * unit_of(word, units)) > level:
            for variable in map(variable_of, word):
                shrinking[variable] = max(shrinking.get(variable, 1.0), (term / level) ** (1 / len(word)))
    return units | {each: max(units.get(each, 1.0) / factor, 1e-30) for each, factor in shrinking.items()}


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
        row_of_entry = program.entry_rows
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
