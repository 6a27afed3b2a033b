"""Solves a relaxation, and reads moments back from the solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats, InvalidProblem
from evenhand.solvers.moments.checking import solve_conic
from evenhand.solvers.moments.conic import ConicSolution, SolverChoice, Status
from evenhand.solvers.moments.polynomials import Polynomial
from evenhand.solvers.moments.relaxation import Relaxation


@dataclass(frozen=True)
class Solution:
    relaxation: Relaxation
    conic: ConicSolution

    @property
    def status(self) -> Status:
        return self.conic.status

    @property
    def bound(self) -> float | None:
        """A lower bound on the problem's minimum. Rely on it only if the status is `optimal`."""
        return self.conic.bound

    def moment(self, polynomial: Polynomial | float) -> float:
        """L(polynomial) at the solution."""
        point = self.conic.point
        if point is None:
            raise InvalidProblem(f"The relaxation is {self.status}, so it has no moments.")
        form = self.relaxation.index.combine(Polynomial.of(polynomial).terms.items())
        if max(form, default=0) > len(point):
            raise InvalidProblem(
                "The relaxation does not hold this moment. Raise the order or widen the basis."
            )
        return float(sum(value * (point[moment - 1] if moment else 1.0) for moment, value in form.items()))

    def gram(self, polynomials: Sequence[Polynomial]) -> Floats:
        """The matrix L(p* q) over the given polynomials."""
        return np.array(
            [[self.moment(left.adjoint() * right) for right in polynomials] for left in polynomials]
        )


def solve(relaxation: Relaxation, solver: SolverChoice = "auto", *, seconds: float = 600.0) -> Solution:
    return Solution(relaxation, solve_conic(relaxation.program, solver, seconds=seconds))
