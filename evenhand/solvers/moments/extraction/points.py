"""Candidate minimisers, and what a problem's polynomials come to at them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.moments.bounding.descent import leeway
from evenhand.solvers.moments.bounding.scaling import AffineScaling
from evenhand.solvers.moments.bounding.units import Units, unit_of
from evenhand.solvers.moments.statement.polynomials import (
    Polynomial,
    Word,
    commutes,
    variable_of,
)
from evenhand.solvers.moments.statement.problem import Problem

FEASIBILITY = 1e-5
"""The largest residual of a minimiser, relative to the size of the constraint."""
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Point:
    """A real matrix for each variable, all of one size: 1 by 1 for an atom."""

    matrices: Mapping[int, Floats]
    state: Floats | None
    """The unit vector φ of L(p) = <φ, p φ>; None where L is the normalised trace."""
    weight: float | None = None
    """Its share of the relaxation's solution, if it is one part of a whole decomposition."""

    @staticmethod
    def atom(values: Mapping[int, float], weight: float | None = None) -> "Point":
        return Point(
            {variable: np.array([[value]]) for variable, value in values.items()}, np.ones(1), weight
        )

    @property
    def dimension(self) -> int:
        return next(map(len, self.matrices.values()), 1)

    @cached_property
    def norms(self) -> dict[int, float]:
        return {variable: _norm(matrix) for variable, matrix in self.matrices.items()}

    @cached_property
    def values(self) -> dict[int, float]:
        """Of an atom."""
        return {variable: float(matrix[0, 0]) for variable, matrix in self.matrices.items()}

    def moved(self, centres: Mapping[int, float], sign: int = 1) -> "Point":
        step = sign * np.eye(self.dimension)
        moved = {variable: self.matrices[variable] + centre * step for variable, centre in centres.items()}
        return replace(self, matrices={**self.matrices, **moved})

    def evaluate(self, polynomial: Polynomial) -> Floats:
        if self.dimension == 1:
            return np.array([[polynomial.at(self.values)]])
        terms = (value * self._product(word) for word, value in polynomial.terms.items())
        return sum(terms, np.zeros((self.dimension, self.dimension)))

    def expectation(self, polynomial: Polynomial) -> float:
        matrix = self.evaluate(polynomial)
        return float(
            np.trace(matrix) / len(matrix) if self.state is None else self.state @ matrix @ self.state
        )

    def largest_term(self, polynomial: Polynomial, units: Units) -> float:
        sizes = {each: max(self.norms[each], units.get(each, 1.0)) for each in polynomial.variables}
        return max(
            (abs(value) * unit_of(word, sizes) for word, value in polynomial.terms.items()), default=0.0
        )

    def tolerance(self, constraint: Polynomial, units: Units) -> float:
        """The residual that passes. A huge point makes huge terms, but earns only rounding error by it."""
        term = self.largest_term(constraint, units)
        coefficient = max(map(abs, constraint.terms.values()), default=0.0)
        return FEASIBILITY * min(term, coefficient) + _ROUNDING * term

    def in_ground_state(self, objective: Polynomial) -> "Point":
        matrix = self.evaluate(objective)
        return replace(self, state=np.linalg.eigh(matrix + matrix.T)[1][:, 0])

    def _product(self, word: Word) -> Floats:
        factors = (
            self.matrices[letter] if letter == variable_of(letter) else self.matrices[variable_of(letter)].T
            for letter in word
        )
        return reduce(np.matmul, factors, np.eye(self.dimension))


@dataclass(frozen=True)
class Residuals:
    """The worst violations at a point, in the problem's own units."""

    equality: float
    """In operator norm, over equalities, substitutions and the commutators of scalars."""
    inequality: float
    """The most negative eigenvalue, as a positive number, over inequalities and the ball."""
    feasible: bool


def residuals_at(point: Point, problem: Problem, scaling: AffineScaling) -> Residuals:
    """Put a point back into the problem. Both are measured from the scaling's centre."""
    units = scaling.units

    def tolerance(constraint: Polynomial) -> float:
        # The parts of a mixture cannot be sharpened one by one, so they are only as good as the moments.
        if point.dimension > 1 or problem.constrains_moments:
            return point.tolerance(constraint, units)
        return leeway(constraint, point.values, scaling, FEASIBILITY)

    equalities = [(_norm(point.evaluate(each)), tolerance(each)) for each in problem.zeros]
    equalities += _commutators(point, units)
    inequalities = [
        (max(0.0, -float(np.linalg.eigvalsh(point.evaluate(each))[0])), tolerance(each))
        for each in problem.nonnegatives
    ]
    return Residuals(
        equality=max((residual for residual, _ in equalities), default=0.0),
        inequality=max((residual for residual, _ in inequalities), default=0.0),
        feasible=all(residual <= allowed for residual, allowed in (*equalities, *inequalities)),
    )


def mixture_mean(points: Sequence[Point], polynomial: Polynomial) -> float:
    """The polynomial's expectation under the atomic measure that the weighted points make."""
    return sum((point.weight or 0.0) * point.expectation(polynomial) for point in points)


def moment_residual(points: Sequence[Point], problem: Problem, units: Units) -> tuple[float, bool]:
    """The worst violation of a constraint on moments by the weighted points, and whether all are met."""
    violations = [(abs(mixture_mean(points, each)), each) for each in problem.moment_equalities]
    violations += [(max(0.0, -mixture_mean(points, each)), each) for each in problem.moment_inequalities]
    met = all(
        violation <= max(point.tolerance(each, units) for point in points) for violation, each in violations
    )
    return max((violation for violation, _ in violations), default=0.0), met


def _commutators(point: Point, units: Units) -> Iterator[tuple[float, float]]:
    if point.dimension == 1:
        return
    sizes = {variable: max(norm, units.get(variable, 1.0)) for variable, norm in point.norms.items()}
    for scalar in filter(commutes, point.matrices):
        matrix = point.matrices[scalar]
        for variable, other in point.matrices.items():
            worst = max(_norm(matrix @ each - each @ matrix) for each in (other, other.T))
            yield worst, FEASIBILITY * sizes[scalar] * sizes[variable]


def _norm(matrix: Floats) -> float:
    return float(abs(matrix[0, 0]) if len(matrix) == 1 else np.linalg.norm(matrix, 2))
