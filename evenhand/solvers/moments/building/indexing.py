"""Numbers the moments: which unknown, or sum of unknowns, stands for L(word)."""

from collections.abc import Callable, Iterable, Iterator

from evenhand.solvers.moments.limits import RelaxationTooLarge
from evenhand.solvers.moments.statement.polynomials import (
    Terms,
    Word,
    adjoint_letter,
    adjoint_word,
    commutes,
    graded,
    is_hermitian,
    tidy,
)
from evenhand.solvers.moments.statement.rewriting import Rewriter, split

_MAX_NESTING = 150

Form = tuple[tuple[int, float], ...]
"""A linear form, as (number of a moment, coefficient) pairs. Moment 0 is L(1) = 1."""


def _quickest(variables: set[int]) -> tuple[Callable[[Word], Word], Callable[[Word], Word]]:
    """`tidy` and `adjoint_word`, cut down to what these variables need: they run once for each entry."""
    hermitian = all(map(is_hermitian, variables))
    if all(map(commutes, variables)):
        return lambda word: tuple(sorted(word)), tuple if hermitian else adjoint_word
    if any(map(commutes, variables)):
        return tidy, adjoint_word
    if hermitian:
        return tuple, lambda word: word[::-1]
    return tuple, lambda word: tuple(map(adjoint_letter, word[::-1]))


class MomentIndex:
    """Gives one number to all words whose moments are equal.

    Coefficients are real, so nothing is lost by taking L real, and then L(w*) = L(w). A trace is also
    the same on every rotation of a word.
    """

    def __init__(self, variables: set[int], rewriter: Rewriter, trace: bool) -> None:
        self.words: list[Word] = [()]
        """The word that stands for each moment."""
        self.tidy, self.adjoint = _quickest(variables)
        self._rewriter = rewriter
        self._trace = trace
        self._forms: dict[Word, Form] = {(): ((0, 1.0),)}
        self._symmetries: list[tuple[Word, Terms]] = []
        self._nesting = 0

    def form(self, word: Word) -> Form:
        """L(word), numbering any moment not seen before."""
        word = self.tidy(word)
        form = self._forms.get(word)
        if form is None:
            form = self._with_rules(word) if self._rewriter.rules else self._without_rules(word)
            self._forms[word] = form
        return form

    def combine(self, terms: Iterable[tuple[Word, float]]) -> dict[int, float]:
        """L(polynomial), by number of moment."""
        total: dict[int, float] = {}
        for word, coefficient in terms:
            for moment, weight in self.form(word):
                before, added = total.get(moment, 0.0), coefficient * weight
                # Rounding error left by a cancellation would be scaled up into a false constraint.
                total[moment] = before + added if abs(before + added) > 1e-13 * abs(added) else 0.0
        return {moment: value for moment, value in total.items() if value}

    def sandwich(self, left: Word, terms: Terms, right: Word) -> dict[int, float]:
        """L(left · polynomial · right)."""
        return self.combine((left + word + right, value) for word, value in terms.items())

    def symmetry_equations(self, degree: int) -> list[dict[int, float]]:
        """Forms that must vanish: what the symmetries of L say under the rules, beyond the numbering."""
        equations = list(self._commutators(degree)) if self._trace and self._rewriter.rules else []
        while self._symmetries:
            word, image = self._symmetries.pop()
            equations.append(self.combine([(word, -1.0), *image.items()]))
        return equations

    def _commutators(self, degree: int) -> Iterator[dict[int, float]]:
        """L(a w) = L(w a) where rules rewrite both, so that neither is a rotation of a numbered word.

        If x² = 1 and x z = -z x, this is what shows that the trace of z is 0.
        """
        is_normal = self._rewriter.is_normal
        for word in [word for word in self._forms if len(word) < degree and is_normal(word)]:
            for letter in sorted(self._rewriter.partners(word)):
                before, after = self.tidy((letter, *word)), self.tidy((*word, letter))
                if not is_normal(before) and not is_normal(after):
                    yield self.combine([(before, 1.0), (after, -1.0)])

    def _images(self, word: Word) -> list[Word]:
        images = [word, self.adjoint(word)]
        if not self._trace:
            return images
        return [
            scalars + operators[turn:] + operators[:turn]
            for scalars, operators in map(split, images)
            for turn in range(len(operators) or 1)
        ]

    def _new_moment(self, word: Word) -> Form:
        self.words.append(word)
        return ((len(self.words) - 1, 1.0),)

    def _without_rules(self, word: Word) -> Form:
        least = min(self._images(word))
        if least not in self._forms:
            self._forms[least] = self._new_moment(least)
        return self._forms[least]

    def _with_rules(self, word: Word) -> Form:
        normal = self._rewriter.normal_form(word)
        if word not in normal:
            return tuple(self.combine(normal.items()).items())
        images = [self._rewriter.normal_form(image) for image in set(self._images(word)) - {word}]
        self._symmetries.extend((word, image) for image in images)
        least = min([normal, *images], key=lambda image: max(map(graded, image), default=(-1, ())))
        if least is normal:
            return self._new_moment(word)
        if self._nesting >= _MAX_NESTING:
            raise RelaxationTooLarge(
                f"one moment leads to another through more than {_MAX_NESTING} substitutions",
                "Lower the order, or state the substitutions that have several terms as equalities.",
            )
        self._nesting += 1
        form = tuple(self.combine(least.items()).items())
        self._nesting -= 1
        return form
