"""A problem with every letter taken for a real number, and descent to a local minimum.

Real numbers are operators too, and a point is a distribution, so whatever is found here is feasible for
the problem itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod, ulp

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.moments.bounding.scaling import AffineScaling, Values
from evenhand.solvers.moments.bounding.units import Units, unit_of
from evenhand.solvers.moments.statement.polynomials import (
    Polynomial,
    Word,
    commutes,
    is_hermitian,
    variable_of,
)
from evenhand.solvers.moments.statement.problem import Problem

# The descent is dense: cubic in the variables, and it holds every constraint's gradient.
_MOST_VARIABLES = 200
_MOST_CONSTRAINTS = 1_000
_FURTHEST_UNITS = 1e4


def leeway(constraint: Polynomial, point: Values, scaling: AffineScaling, tolerance: float) -> float:
    """The residual that moving the point by `tolerance` could account for, or by less in smaller units.

    The spacing of the floats there is added. It rests on the slope and the leading terms, so it is the same
    wherever the origin is.
    """
    units, slopes = scaling.units, dict.fromkeys(constraint.variables, 0.0)
    steps = {variable: tolerance * min(1.0, units.get(variable, 1.0)) for variable in slopes}
    degree, steepest = constraint.degree, 0.0
    for word, value in constraint.terms.items():
        factors = [point[variable_of(letter)] for letter in word]
        for at, letter in enumerate(word):
            slopes[variable_of(letter)] += value * prod(factors[:at] + factors[at + 1 :])
        if word and len(word) == degree:
            steepest = max(steepest, abs(value) * unit_of(word, steps))
    steepest = max([steepest, *(abs(slope) * steps[each] for each, slope in slopes.items())])
    spacing = {
        each: 64 * ulp(max(abs(point[each]), units.get(each, 1.0))) + ulp(scaling.centres.get(each, 0.0))
        for each in slopes
    }
    return steepest + sum(abs(slope) * spacing[each] for each, slope in slopes.items())


@dataclass(frozen=True)
class Landscape:
    """The problem as a non-linear programme over real numbers, for local search."""

    variables: Sequence[int]
    objective: Polynomial
    zeros: Sequence[Polynomial]
    nonnegatives: Sequence[Polynomial]

    @staticmethod
    def of(problem: Problem, variables: set[int]) -> "Landscape | None":
        """None if the problem is too large to descend in, or has more equations than variables."""
        if not 0 < len(variables) <= _MOST_VARIABLES or len(problem.inequalities) > _MOST_CONSTRAINTS:
            return None
        zeros = _on_scalars([*problem.zeros, *problem.moment_equalities])
        if len(zeros) > len(variables):
            return None
        nonnegatives = _on_scalars([*problem.nonnegatives, *problem.moment_inequalities])
        (objective,) = _on_scalars([problem.objective]) or [Polynomial()]
        return Landscape(sorted(variables), objective, zeros, nonnegatives)

    def shifted(self, centres: Values) -> "Landscape":
        return replace(
            self,
            objective=self.objective.shifted(centres),
            zeros=[each.shifted(centres) for each in self.zeros],
            nonnegatives=[each.shifted(centres) for each in self.nonnegatives],
        )

    def is_feasible(self, point: Values, units: Units, tolerance: float) -> bool:
        return all(
            (abs(each.at(point)) if is_zero else -each.at(point))
            <= leeway(each, point, AffineScaling({}, units), tolerance)
            for is_zero, constraints in ((True, self.zeros), (False, self.nonnegatives))
            for each in constraints
        )

    def descend(self, start: Values, units: Units, steps: int = 200) -> dict[int, float]:
        """Where SLSQP stops, which need not be feasible. It goes no further than 10,000 units."""
        varying = self.objective - self.objective.terms.get((), 0.0)
        objective = _Polynomials([varying], self.variables, units)
        kinds = {"eq": self.zeros, "ineq": self.nonnegatives}
        constraints = {
            kind: _Polynomials(each, self.variables, units) for kind, each in kinds.items() if each
        }
        sizes = np.array([units.get(variable, 1.0) for variable in self.variables])
        origin = np.array([start.get(variable, 0.0) for variable in self.variables]) / sizes

        def stop_if_far(intermediate_result: OptimizeResult) -> None:
            if not (np.abs(intermediate_result.x - origin) < _FURTHEST_UNITS).all():
                raise StopIteration

        with np.errstate(all="ignore"):
            end = minimize(
                lambda point: objective.values(point)[0],
                origin,
                jac=lambda point: objective.gradients(point)[0],
                method="SLSQP",
                constraints=[
                    {"type": kind, "fun": each.values, "jac": each.gradients}
                    for kind, each in constraints.items()
                ],
                callback=stop_if_far,
                options={"ftol": 1e-15, "maxiter": steps},
            ).x
        if not np.isfinite(end).all():
            end = origin
        end = origin + (end - origin) / max(1.0, np.abs(end - origin).max() / _FURTHEST_UNITS)
        return dict(zip(self.variables, (end * sizes).tolist(), strict=True))


def _on_scalars(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
    """The distinct polynomials, other than zero, that these become when every letter is a real number."""
    flattened = (
        each
        if all(commutes(variable) and is_hermitian(variable) for variable in each.variables)
        else Polynomial.exactly(
            (tuple(sorted(map(variable_of, word))), value) for word, value in each.exact.items()
        )
        for each in polynomials
    )
    return list(dict.fromkeys(each for each in flattened if each.terms))


class _Polynomials:
    """Values and gradients of polynomials at scalars given in `units`, each divided by its largest term."""

    def __init__(self, polynomials: Sequence[Polynomial], variables: Sequence[int], units: Units) -> None:
        column = {variable: position for position, variable in enumerate(variables)}
        rows, coefficients = [], []
        words: list[Word] = []
        for row, polynomial in enumerate(polynomials):
            terms = {word: value * unit_of(word, units) for word, value in polynomial.terms.items()}
            largest = max(map(abs, terms.values()), default=0.0) or 1.0
            rows += [row] * len(terms)
            words += terms
            coefficients += [value / largest for value in terms.values()]
        # Short words are padded with a last variable that is always 1.
        self._factors = np.full((len(words), max(map(len, words), default=0) + 1), len(variables))
        for position, word in enumerate(words):
            self._factors[position, : len(word)] = [column[letter] for letter in word]
        self._rows, self._coefficients = np.array(rows, dtype=int), np.array(coefficients)
        self._count = len(polynomials)

    def values(self, point: Floats) -> Floats:
        terms = self._coefficients * np.append(point, 1.0)[self._factors].prod(axis=1)
        return totals_by(self._rows, terms, self._count)

    def gradients(self, point: Floats) -> Floats:
        factors = np.append(point, 1.0)[self._factors]
        before, after = np.ones_like(factors), np.ones_like(factors)
        before[:, 1:] = np.cumprod(factors[:, :-1], axis=1)
        after[:, :-1] = np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
        gradients = np.zeros((self._count, len(point) + 1))
        np.add.at(
            gradients, (self._rows[:, None], self._factors), self._coefficients[:, None] * before * after
        )
        return np.ascontiguousarray(gradients[:, :-1])
