"""A polynomial optimisation problem, and the choice of which relaxation of it to build."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Literal

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.moments.statement.polynomials import Polynomial, ball_constraint

Sparsity = Literal["dense", "correlative", "term", "both"]


class InvalidPart(InvalidProblem):
    """The fault lies in one field of a `Problem` or a `Hierarchy`, such as `inequalities[2]`."""

    def __init__(self, part: str, message: str) -> None:
        super().__init__(message)
        self.part = part


@dataclass(frozen=True)
class Problem:
    """Minimise L(objective) over functionals L with L(1) = 1 that come from feasible points.

    For scalars L is an expectation, so the value is the global minimum (Lasserre). For operators
    L(p) = <φ, p φ>, so it is the least eigenvalue (Navascués, Pironio and Acín). With `trace`, L is the
    normalised trace.
    """

    objective: Polynomial
    equalities: Sequence[Polynomial] = ()
    """h = 0, as an identity between operators."""
    inequalities: Sequence[Polynomial] = ()
    """g ⪰ 0. Each must be Hermitian."""
    moment_equalities: Sequence[Polynomial] = ()
    """L(h) = 0."""
    moment_inequalities: Sequence[Polynomial] = ()
    """L(g) ≥ 0."""
    substitutions: Sequence[tuple[Polynomial, Polynomial]] = ()
    """Pairs of equal polynomials. Unlike equalities, they remove words from the relaxation."""
    ball: float | None = None
    """A radius R, for the constraint Σ x*x ⪯ R² over the variables that the problem uses."""
    trace: bool = False
    floor: float | None = None
    """A value that the objective is known never to fall below, such as 0 for a sum of squares."""

    def __post_init__(self) -> None:
        if self.ball is not None and not 0 < self.ball < 1e150:
            raise InvalidPart("ball", "The ball's radius must be a positive number below 1e150.")
        if not all(isfinite(value) for each in self.polynomials() for value in each.terms.values()):
            raise InvalidProblem("A coefficient is not a finite number. Rescale the variables.")

    def polynomials(self) -> Iterator[Polynomial]:
        yield self.objective
        yield from self.equalities
        yield from self.inequalities
        yield from self.moment_equalities
        yield from self.moment_inequalities
        yield from self.identities

    def shifted(self, centres: Mapping[int, float]) -> "Problem":
        """In the variables less their centres. The substitutions must be such as this leaves alone."""

        def moved(polynomials: Sequence[Polynomial]) -> list[Polynomial]:
            return [each.shifted(centres) for each in polynomials]

        return replace(
            self,
            objective=self.objective.shifted(centres),
            equalities=moved(self.equalities),
            inequalities=moved(self.nonnegatives),
            moment_equalities=moved(self.moment_equalities),
            moment_inequalities=moved(self.moment_inequalities),
            ball=None,
        )

    @property
    def identities(self) -> list[Polynomial]:
        """The substitutions, as polynomials that are zero."""
        return [left - right for left, right in self.substitutions]

    @property
    def zeros(self) -> list[Polynomial]:
        """All that is zero at a feasible point."""
        return [*self.equalities, *self.identities]

    @property
    def nonnegatives(self) -> list[Polynomial]:
        """All that is at least zero at a feasible point."""
        ball = [] if self.ball is None else [ball_constraint(self.ball, self.variables)]
        return [*self.inequalities, *ball]

    @property
    def variables(self) -> set[int]:
        return set().union(*(each.variables for each in self.polynomials()))

    @property
    def constrains_moments(self) -> bool:
        return bool(self.moment_equalities or self.moment_inequalities)


@dataclass(frozen=True)
class Hierarchy:
    """Which relaxation to build: by `order`, or on chosen `bases`."""

    order: int | None = None
    """Moment matrices are indexed by the words up to this degree. Default: the lowest that fits."""
    sparsity: Sparsity = "dense"
    term_steps: int = 1
    """Rounds of support extension for term sparsity. More give larger blocks and a bound no worse."""
    bases: Sequence[Sequence[Polynomial | float]] | None = None
    """The monomials that index each moment matrix; the variables of one basis are a clique.

    A constraint is localised in every clique that holds its variables, on the words for which the moment
    matrices hold all the moments needed. A moment that no matrix holds is a free number, which is how to
    write the level of a min-max.
    """

    def __post_init__(self) -> None:
        if self.order is not None and self.order < 1:
            raise InvalidPart("order", "The order must be at least 1.")
        if self.term_steps < 1:
            raise InvalidPart("term_steps", "Term sparsity needs at least one step.")
        if self.bases is None:
            return
        if self.order is not None or self.sparsity != "dense":
            raise InvalidPart(
                "bases", "Chosen bases fix the blocks: give either them, or an order and a sparsity."
            )
        if not self.bases or not all(self.bases):
            raise InvalidPart("bases", "Give at least one basis, and at least one word in each.")
