"""Real polynomials in letters that may or may not commute, and may or may not be Hermitian.

A letter is an integer that carries its own kind, and a word is a tuple of letters, so the builder's
inner loops are tuple operations. Bit 1 marks a letter that is not Hermitian and bit 0 its adjoint.
Commuting letters lie below `OPERATOR`; a tidy word has them first, in order.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from types import MappingProxyType

from evenhand.solvers.base import InvalidProblem

Word = tuple[int, ...]
Terms = Mapping[Word, float]

OPERATOR = 1 << 29
_NOT_HERMITIAN = 2


def commutes(letter: int) -> bool:
    return letter < OPERATOR


def is_hermitian(letter: int) -> bool:
    return not letter & _NOT_HERMITIAN


def adjoint_letter(letter: int) -> int:
    return letter if is_hermitian(letter) else letter ^ 1


def variable_of(letter: int) -> int:
    """The letter without its adjoint mark."""
    return letter & ~1


def tidy(word: Word) -> Word:
    """Move the commuting letters to the front, in order. The sort is stable, so operators keep theirs."""
    return tuple(sorted(word, key=lambda letter: letter if letter < OPERATOR else OPERATOR))


def adjoint_word(word: Word) -> Word:
    return tidy(tuple(map(adjoint_letter, reversed(word))))


def graded(word: Word) -> tuple[int, Word]:
    """Sort key: by degree, then alphabetically. Multiplying two words by a third keeps their order."""
    return len(word), word


def variables_in(words: Iterable[Word]) -> set[int]:
    return {variable_of(letter) for word in words for letter in word}


class Polynomial:
    """An immutable sum of words with real coefficients, with the usual arithmetic."""

    __slots__ = ("terms",)
    # Makes `numpy_scalar * polynomial` come here rather than build an object array.
    __array_ufunc__ = None

    def __init__(self, terms: Iterable[tuple[Word, float]] = ()) -> None:
        """Add up (tidy word, coefficient) pairs."""
        summed: dict[Word, float] = {}
        for word, coefficient in terms:
            summed[word] = summed.get(word, 0.0) + coefficient
        self.terms: Terms = MappingProxyType({word: value for word, value in summed.items() if value})

    @staticmethod
    def of(value: Polynomial | float) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial([((), float(value))])

    @staticmethod
    def sum(parts: Iterable[Polynomial | float]) -> Polynomial:
        """Like the built-in `sum`, in linear rather than quadratic time."""
        return Polynomial(term for part in parts for term in Polynomial.of(part).terms.items())

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def variables(self) -> set[int]:
        return variables_in(self.terms)

    @property
    def word(self) -> Word:
        """The word of a monomial."""
        if len(self.terms) != 1:
            raise InvalidProblem(f"Expected one product of variables, not a sum of {len(self.terms)} terms.")
        return next(iter(self.terms))

    def adjoint(self) -> Polynomial:
        return Polynomial((adjoint_word(word), value) for word, value in self.terms.items())

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.sum((self, other))

    __radd__ = __add__

    def __neg__(self) -> Polynomial:
        return self * -1.0

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + -other

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        if not isinstance(other, Polynomial):
            return Polynomial((word, value * float(other)) for word, value in self.terms.items())
        return Polynomial(
            (tidy(left + right), first * second)
            for left, first in self.terms.items()
            for right, second in other.terms.items()
        )

    def __rmul__(self, other: float) -> Polynomial:
        return self * other

    def __truediv__(self, other: float) -> Polynomial:
        return self * (1.0 / other)

    def __pow__(self, exponent: int) -> Polynomial:
        if exponent < 0:
            raise InvalidProblem("A polynomial cannot be raised to a negative power.")
        power = Polynomial.of(1.0)
        for _ in range(exponent):
            power *= self
        return power

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __repr__(self) -> str:
        return f"Polynomial({list(self.terms.items())})"


class Alphabet:
    """Hands out distinct variables. All the variables of one problem must come from one alphabet."""

    def __init__(self) -> None:
        self._count = 0

    def variable(self, *, commuting: bool, hermitian: bool = True) -> Polynomial:
        letter = 4 * self._count + (0 if commuting else OPERATOR) + (0 if hermitian else _NOT_HERMITIAN)
        self._count += 1
        return Polynomial([((letter,), 1.0)])

    def scalars(self, count: int, *, real: bool = True) -> list[Polynomial]:
        """Variables that commute with everything."""
        return [self.variable(commuting=True, hermitian=real) for _ in range(count)]

    def operators(self, count: int, *, hermitian: bool = True) -> list[Polynomial]:
        """Variables that commute with no other operator, unless a substitution rule says so."""
        return [self.variable(commuting=False, hermitian=hermitian) for _ in range(count)]


def half_degree(polynomial: Polynomial) -> int:
    """Rounded up: the lowest order at which a relaxation holds all its moments."""
    return (polynomial.degree + 1) // 2


def ball_constraint(radius: float, variables: Iterable[int]) -> Polynomial:
    """R² - Σ x*x."""
    squares = ((tidy((adjoint_letter(letter), letter)), -1.0) for letter in sorted(variables))
    return Polynomial([((), radius**2), *squares])
