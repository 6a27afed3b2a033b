"""Real polynomials in letters that may or may not commute, and may or may not be Hermitian.

A letter is an integer that carries its own kind, and a word is a tuple of letters, so the builder's
inner loops are tuple operations. Bit 1 marks a letter that is not Hermitian and bit 0 its adjoint.
Commuting letters lie below `OPERATOR`; a tidy word has them first, in order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import lcm, prod
from types import MappingProxyType

from evenhand.solvers.base import InvalidProblem

Word = tuple[int, ...]
Terms = Mapping[Word, float]
ExactTerms = Mapping[Word, Fraction]

OPERATOR = 1 << 29
_NOT_HERMITIAN = 2


def commutes(letter: int) -> bool:
    """Whether the letter is a number, and not an operator."""
    return letter < OPERATOR


def is_hermitian(letter: int) -> bool:
    return not letter & _NOT_HERMITIAN


def not_hermitian(letter: int) -> int:
    """Another variable, at the same place in the alphabet."""
    return letter | _NOT_HERMITIAN


def adjoint_letter(letter: int) -> int:
    return letter if is_hermitian(letter) else letter ^ 1


def variable_of(letter: int) -> int:
    """The letter without its adjoint mark."""
    return letter & ~1


def tidy(word: Word) -> Word:
    """Move the commuting letters to the front, in order. The sort is stable, so operators keep theirs."""
    return tuple(sorted(word, key=lambda letter: letter if letter < OPERATOR else OPERATOR))


def adjoint_word(word: Word) -> Word:
    """The word reversed, with each letter replaced by its adjoint."""
    return tidy(tuple(map(adjoint_letter, reversed(word))))


def graded(word: Word) -> tuple[int, Word]:
    """Sort key: by degree, then alphabetically. Multiplying two words by a third keeps their order."""
    return len(word), word


def variables_in(words: Iterable[Word]) -> set[int]:
    return {variable_of(letter) for word in words for letter in word}


class Polynomial:
    """An immutable sum of words with real coefficients, with the usual arithmetic."""

    __slots__ = ("_exact", "terms")
    # Makes `numpy_scalar * polynomial` come here rather than build an object array.
    __array_ufunc__ = None

    def __init__(self, terms: Iterable[tuple[Word, float]] = ()) -> None:
        """Add up (tidy word, coefficient) pairs."""
        summed: dict[Word, float] = {}
        for word, coefficient in terms:
            summed[word] = summed.get(word, 0.0) + coefficient
        self.terms: Terms = MappingProxyType({word: value for word, value in summed.items() if value})
        self._exact: ExactTerms | None = None

    @staticmethod
    def exactly(terms: Iterable[tuple[Word, Fraction]]) -> Polynomial:
        """Add up rational terms, and remember the sums from before they were rounded."""
        summed: dict[Word, Fraction] = {}
        for word, coefficient in terms:
            summed[word] = summed[word] + coefficient if word in summed else coefficient
        polynomial = Polynomial((word, float(value)) for word, value in summed.items())
        polynomial._exact = {word: value for word, value in summed.items() if value}
        return polynomial

    @staticmethod
    def of(value: Polynomial | float) -> Polynomial:
        return value if isinstance(value, Polynomial) else Polynomial([((), float(value))])

    @staticmethod
    def sum(parts: Iterable[Polynomial | float]) -> Polynomial:
        """Like the built-in `sum`, in linear rather than quadratic time."""
        return Polynomial(term for part in parts for term in Polynomial.of(part).terms.items())

    @property
    def exact(self) -> ExactTerms:
        """The unrounded coefficients. (x - 10⁶)⁴ cannot be moved to the origin from rounded ones."""
        if self._exact is None:
            self._exact = {word: Fraction(value) for word, value in self.terms.items()}
        return self._exact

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

    @property
    def shifted_terms(self) -> int:
        """The most terms that `shifted` works out."""
        return sum(
            prod(word.count(each) + 1 if commutes(each) else 2 ** word.count(each) for each in set(word))
            for word in self.terms
        )

    def shifted(self, centres: Mapping[int, float]) -> Polynomial:
        """p(centres + x), with no rounding on the way."""
        if not any(map(centres.get, self.variables)):
            return self
        moves, terms, denominators = self._in_integers(centres)
        summed: dict[Word, int] = defaultdict(int)
        for word, coefficient in terms:
            parts: dict[Word, int] = {(): coefficient}
            for letter in word:
                shorter, parts = parts, {(*start, letter): value for start, value in parts.items()}
                if move := moves[variable_of(letter)]:
                    for start, value in shorter.items():
                        parts[start] = parts.get(start, 0) + value * move
            for part, value in parts.items():
                summed[part] += value
        return Polynomial.exactly(
            (word, Fraction(value, denominators[len(word)])) for word, value in summed.items()
        )

    def at(self, point: Mapping[int, float]) -> float:
        """With every letter a real number. Rounded only at the end, so large terms cancel as they should."""
        values, terms, denominators = self._in_integers(point)
        total = sum(
            prod([values[variable_of(letter)] for letter in word], start=value) for word, value in terms
        )
        return total / denominators[0]

    def _in_integers(
        self, point: Mapping[int, float]
    ) -> tuple[dict[int, int], list[tuple[Word, int]], list[int]]:
        """The point and the terms over common denominators, and that of a term with 0, 1, ... letters left.

        Integers are many times quicker than fractions.
        """
        ratios = {variable: float(point.get(variable, 0)).as_integer_ratio() for variable in self.variables}
        grid = max((below for _, below in ratios.values()), default=1)
        powers = [grid**power for power in range(self.degree, -1, -1)]
        common = lcm(*(value.denominator for value in self.exact.values()))
        return (
            {variable: above * (grid // below) for variable, (above, below) in ratios.items()},
            [
                (word, value.numerator * (common // value.denominator) * powers[len(word)])
                for word, value in self.exact.items()
            ],
            [common * power for power in powers],
        )

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.sum((self, other))

    __radd__ = __add__

    def __neg__(self) -> Polynomial:
        if self._exact is None:
            return self * -1.0
        return Polynomial.exactly((word, -value) for word, value in self._exact.items())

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
    minus_one = Fraction(-1)
    squares = ((tidy((adjoint_letter(letter), letter)), minus_one) for letter in sorted(variables))
    return Polynomial.exactly([((), Fraction(radius) ** 2), *squares])
