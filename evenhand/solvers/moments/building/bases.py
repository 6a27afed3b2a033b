"""The words that index moment and localising matrices, and those that multiply equalities."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Sequence
from math import comb

from evenhand.solvers.moments.building.indexing import MomentIndex
from evenhand.solvers.moments.limits import Budget
from evenhand.solvers.moments.statement.polynomials import Polynomial, Word, adjoint_letter, commutes, graded
from evenhand.solvers.moments.statement.rewriting import Rewriter, placements

Multiplier = tuple[Word, Word]
"""The words u and v of an equation L(u h v) = 0."""


def letters_of(variables: Collection[int]) -> list[int]:
    """The variables and their adjoints."""
    return sorted({*variables, *map(adjoint_letter, variables)})


def count_words(variables: Collection[int], degree: int) -> int:
    """How many words there are up to a degree, if no rule removes any."""
    letters = letters_of(variables)
    scalars = sum(map(commutes, letters))
    operators = len(letters) - scalars
    lengths = range(degree + 1 if operators else 1)
    return sum(operators**length * comb(scalars + degree - length, scalars) for length in lengths)


def normal_words(variables: Collection[int], degree: int, rewriter: Rewriter) -> Iterator[Word]:
    """The words up to a degree that no rule rewrites, in graded order."""
    letters = letters_of(variables)
    operators = [letter for letter in letters if not commutes(letter)]
    place = {letter: position for position, letter in enumerate(letters)}
    yield ()
    level: list[Word] = [()]
    for _ in range(degree):
        shorter, level = level, []
        for word in shorter:
            following = (
                letters if not word else letters[place[word[-1]] :] if commutes(word[-1]) else operators
            )
            for letter in following:
                if rewriter.is_normal(longer := (*word, letter)):
                    level.append(longer)
                    yield longer


def multipliers(
    variables: Collection[int], degree: int, rewriter: Rewriter, trace: bool, budget: Budget
) -> list[Multiplier]:
    """Every (u, v) of total degree up to `degree`. Scalars, and anything in a trace, can move into u."""
    words = []
    for word in normal_words(variables, degree, rewriter):
        budget.spend(2 + len(word) // 8)
        words.append(word)
    pairs = []
    for right in words[:1] if trace else words:
        if not any(map(commutes, right[:1])):
            fitting = bisect_right(words, degree - len(right), key=len)
            budget.spend(fitting)
            pairs += [(left, right) for left in words[:fitting]]
    return pairs


class HeldMoments:
    """Fits constraints to chosen bases, using only the moments that their moment matrices hold."""

    def __init__(self, bases: Sequence[Sequence[Word]], index: MomentIndex, budget: Budget) -> None:
        self._index = index
        self._budget = budget
        self._held = {0}
        for basis in bases:
            self._held.update(moment for word in self._products(basis) for moment, _ in index.form(word))

    def localising_basis(self, inequality: Polynomial, basis: Sequence[Word]) -> list[Word]:
        """Take the words of the basis in turn, keeping each that needs no moment from outside."""
        kept: list[Word] = []
        for word in basis:
            left = self._index.adjoint(word)
            if all(self._holds(left, inequality, right) for right in (word, *kept)):
                kept.append(word)
        return kept or [()]

    def multipliers(self, equality: Polynomial, basis: Sequence[Word]) -> list[Multiplier]:
        """If u h v is held then so is its greatest word, so u and v are found around that word."""
        leading = max(equality.terms, key=graded)
        found: dict[Multiplier, None] = {((), ()): None}
        for product in self._products(basis):
            for word in (product, self._index.adjoint(product)):
                for left, right in placements(leading, word):
                    if self._holds(left, equality, right):
                        found[left, right] = None
        return list(found)

    def _products(self, basis: Sequence[Word]) -> Iterator[Word]:
        for row, word in enumerate(basis):
            self._budget.spend((len(basis) - row) * (1 + len(word) // 3))
            left = self._index.adjoint(word)
            for right in basis[row:]:
                yield self._index.tidy(left + right)

    def _holds(self, left: Word, polynomial: Polynomial, right: Word) -> bool:
        self._budget.spend(len(polynomial.terms) * (1 + (len(left) + polynomial.degree + len(right)) // 6))
        return self._held.issuperset(self._index.sandwich(left, polynomial.terms, right))
