"""The parts of a relaxation, as words: its semidefinite blocks and its linear equations."""

from collections.abc import Sequence
from dataclasses import dataclass

from evenhand.solvers.moments.building.bases import Multiplier
from evenhand.solvers.moments.limits import triangle_size
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word

ONE = Polynomial.of(1.0)


@dataclass(frozen=True)
class Clique:
    """Variables that share a moment matrix, and the words that index it."""

    variables: frozenset[int]
    basis: tuple[Word, ...]


@dataclass(frozen=True)
class Block:
    """The matrix L(u* g v) over words u and v of a basis, which must be positive semidefinite."""

    weight: Polynomial
    """g: `ONE` for a moment matrix, an inequality for a localising matrix."""
    basis: tuple[Word, ...]
    clique: int

    @property
    def is_moment_matrix(self) -> bool:
        return self.weight is ONE

    @property
    def coefficients(self) -> int:
        return triangle_size(len(self.basis)) * len(self.weight.terms)


@dataclass(frozen=True)
class Ideal:
    """The equations L(u h v) = 0 of one equality h."""

    equality: Polynomial
    multipliers: Sequence[Multiplier]

    @property
    def coefficients(self) -> int:
        return len(self.multipliers) * len(self.equality.terms)
