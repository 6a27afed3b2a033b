"""Normal forms of words under substitution rules.

Each identity is turned so that its greatest word is replaced by lesser ones, whichever way it was
written, so rewriting always ends. Adjoints of the rules and their consequences up to a degree are added
(Buchberger's procedure, truncated), so the normal form does not depend on which rule is tried first.
"""

import heapq
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import count

from evenhand.solvers.moments.limits import Budget
from evenhand.solvers.moments.statement.polynomials import OPERATOR, Polynomial, Terms, Word, graded, tidy
from evenhand.solvers.moments.statement.problem import InvalidPart

# A sum this small beside its parts is rounding error. Kept, it would become a false rule.
_CANCELLED = 1e-10
_EPSILON = 2.0**-52


def split(word: Word) -> tuple[Word, Word]:
    """The commuting letters of a tidy word, and its operators."""
    cut = bisect_left(word, OPERATOR)
    return word[:cut], word[cut:]


def placements(pattern: Word, word: Word) -> Iterator[tuple[Word, Word]]:
    """Every (left, right) with left · pattern · right = word."""
    wanted_scalars, wanted = split(pattern)
    scalars, operators = split(word)
    spare = list(scalars)
    for letter in wanted_scalars:
        if letter not in spare:
            return
        spare.remove(letter)
    for start in range(len(operators) - len(wanted) + 1):
        if operators[start : start + len(wanted)] == wanted:
            yield (*spare, *operators[:start]), operators[start + len(wanted) :]


def _common_multiples(first: Word, second: Word) -> Iterator[Word]:
    """The shortest words in which the two patterns overlap, with `first` not to the right of `second`."""
    (first_scalars, head), (second_scalars, tail) = split(first), split(second)
    scalars: Word = ()
    if first_scalars or second_scalars:
        scalars = tuple(sorted((Counter(first_scalars) | Counter(second_scalars)).elements()))
    if len(scalars) < len(first_scalars) + len(second_scalars):
        yield scalars + head + tail
    for start in range(len(head) if tail else 0):
        if head[start : start + len(tail)] == tail[: len(head) - start]:
            yield scalars + head + tail[len(head) - start :]


class Rewriter:
    """Reduces polynomials modulo `identities`, using their consequences up to `degree`.

    All work is charged to `budget`.
    """

    def __init__(self, identities: Iterable[Polynomial], degree: int, budget: Budget) -> None:
        self.budget = budget
        self.rules: dict[Word, Terms] = {}
        self._starting_with: dict[int, list[Word]] = defaultdict(list)
        self._containing: dict[int, list[Word]] = defaultdict(list)
        self._normal_forms: dict[Word, Terms] = {}
        self._complete([each for identity in identities for each in (identity, identity.adjoint())], degree)
        self._exact = all(
            abs(value) <= 16 and (16 * value).is_integer()
            for replacement in self.rules.values()
            for value in replacement.values()
        )

    @property
    def rounding(self) -> float:
        """The relative error of a rewritten coefficient. Rules in small round numbers add none."""
        return _EPSILON if self._exact else _CANCELLED

    def is_normal(self, word: Word) -> bool:
        return not self.rules or self._rewrite_once(word) is None

    def normal_form(self, word: Word) -> Terms:
        """Of a tidy word."""
        if not self.rules:
            return {word: 1.0}
        if word not in self._normal_forms:
            self._normal_forms[word] = self._reduce([(word, 1.0)])
        return self._normal_forms[word]

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        if not self.rules:
            return polynomial
        if not self._exact:
            return Polynomial(self._reduce(polynomial.terms.items()).items())
        return Polynomial.exactly(
            (normal, value if weight == 1 else value * Fraction(weight))
            for word, value in polynomial.exact.items()
            for normal, weight in self.normal_form(word).items()
        )

    def partners(self, word: Word) -> set[int]:
        """The letters that share a rule with one of this word's."""
        patterns = [pattern for letter in set(word) for pattern in self._containing.get(letter, ())]
        self.budget.spend(len(patterns))
        return {letter for pattern in patterns for letter in pattern}

    def _rewrite_once(self, word: Word) -> list[tuple[Word, float]] | None:
        self.budget.spend(1 + len(word) // 4)
        letters = set(word)
        for letter in letters:
            patterns = self._starting_with.get(letter, ())
            self.budget.spend(len(patterns) // 8)
            for pattern in patterns:
                if letters.issuperset(pattern):
                    self.budget.spend(1 + len(word) // 8)
                    for left, right in placements(pattern, word):
                        return self._replace(pattern, left, right)
        return None

    def _replace(self, pattern: Word, left: Word, right: Word) -> list[tuple[Word, float]]:
        replacement = self.rules[pattern]
        self.budget.spend(len(replacement) * (2 + (len(left) + len(pattern) + len(right)) // 4))
        return [(tidy(left + word + right), value) for word, value in replacement.items()]

    def _reduce(self, terms: Iterable[tuple[Word, float]]) -> dict[Word, float]:
        """Greatest word first, so that each word is rewritten once, after all its parts are summed."""
        parts: dict[Word, list[float]] = {}
        queue: list[tuple[int, list[int], Word]] = []

        def add(word: Word, value: float) -> None:
            if word not in parts:
                heapq.heappush(queue, (-len(word), [-letter for letter in word], word))
            parts.setdefault(word, []).append(value)

        for term in terms:
            add(*term)
        normal = {}
        while queue:
            word = heapq.heappop(queue)[2]
            total = sum(parts[word])
            if not abs(total) < 1e150:
                raise InvalidPart(
                    "substitutions", "The rules make coefficients overflow. Rescale the variables."
                )
            if abs(total) <= _CANCELLED * max(map(abs, parts[word])):
                continue
            replaced = self._rewrite_once(word)
            if replaced is None:
                normal[word] = total
            else:
                for lesser, value in replaced:
                    add(lesser, total * value)
        return normal

    def _complete(self, identities: list[Polynomial], degree: int) -> None:
        arrival = count()
        pending = [(each.degree, next(arrival), list(each.terms.items())) for each in identities]
        heapq.heapify(pending)
        while pending:
            remainder = self._reduce(heapq.heappop(pending)[2])
            if not remainder:
                continue
            pattern = max(remainder, key=graded)
            if not pattern:
                raise InvalidPart(
                    "substitutions", "The rules contradict each other: together they give 1 = 0."
                )
            leading = remainder.pop(pattern)
            self.rules[pattern] = {word: -value / leading for word, value in remainder.items()}
            self._starting_with[pattern[0]].append(pattern)
            for letter in set(pattern):
                self._containing[letter].append(pattern)
            for length, difference in self._ambiguities(pattern, degree):
                heapq.heappush(pending, (length, next(arrival), difference))

    def _swaps(self, pair: Word) -> bool:
        return list(self.rules.get(pair, ())) == [pair[::-1]]

    def _ambiguities(self, pattern: Word, degree: int) -> Iterator[tuple[int, list[tuple[Word, float]]]]:
        """Differences between two ways to rewrite a word in which `pattern` overlaps a rule."""
        for other in dict.fromkeys(each for letter in pattern for each in self._containing[letter]):
            self.budget.spend(2 + (len(pattern) + len(other)) // 2)
            for word in {*_common_multiples(pattern, other), *_common_multiples(other, pattern)}:
                if len(word) > max(degree, len(pattern), len(other)):
                    continue
                if len(word) == 3 and all(map(self._swaps, (pattern, other, word[::2]))):
                    # Three letters that each pass the others end in one order, whichever pair goes first.
                    continue
                first, *rest = (
                    self._replace(each, left, right)
                    for each in (pattern, other)
                    for left, right in placements(each, word)
                )
                for way in rest:
                    yield len(word), first + [(lesser, -value) for lesser, value in way]
