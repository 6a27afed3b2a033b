"""Turns a request's monomials into a problem for the builder."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.request import MAX_TERMS, RelaxationRequest
from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem
from evenhand.solvers.moments.polynomials import Word, adjoint_letter, tidy
from evenhand.solvers.moments.size import MAX_DEGREE

MAX_FACTORS = 400_000
_SMALLEST_COEFFICIENT = 1e-30
_FACTOR = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(')?(?:\^([0-9]+))?")
# A star must touch both its factors or neither: `a* a` is too easily meant as an adjoint.
_TIMES = re.compile(r" +\* +|\*| +")


@dataclass(frozen=True)
class Statement:
    """A request in the builder's terms."""

    problem: Problem
    hierarchy: Hierarchy
    letters: Mapping[str, int]
    sign: float
    """The builder minimises, so a maximum is that of -objective, negated."""


def read_statement(request: RelaxationRequest) -> Statement:
    reader = _Reader(request)
    sign = 1.0 if request.sense == "min" else -1.0
    problem = Problem(
        objective=sign * reader.polynomial(request.objective, "objective"),
        equalities=reader.polynomials(request.equalities, "equalities"),
        inequalities=reader.polynomials(request.inequalities, "inequalities"),
        moment_equalities=reader.polynomials(request.moment_equalities, "moment_equalities"),
        moment_inequalities=reader.polynomials(request.moment_inequalities, "moment_inequalities"),
        substitutions=[reader.rule(left, right) for left, right in request.substitutions.items()],
        ball=request.ball,
        trace=request.trace,
    )
    bases = [
        [reader.polynomial({monomial: 1.0}, f"bases[{number}]") for monomial in basis]
        for number, basis in enumerate(request.bases or ())
    ]
    hierarchy = Hierarchy(request.order, request.sparsity, request.term_steps, bases or None)
    return Statement(problem, hierarchy, reader.letters, sign)


class _Reader:
    def __init__(self, request: RelaxationRequest) -> None:
        alphabet = Alphabet()
        self.letters = {
            name: alphabet.variable(
                commuting=kind in ("real", "complex"), hermitian=kind in ("real", "hermitian")
            ).word[0]
            for name, kind in request.variables.items()
        }
        self._terms = 0
        self._factors = 0

    def polynomials(self, listed: Sequence[Mapping[str, float]], field: str) -> list[Polynomial]:
        return [self.polynomial(terms, f"{field}[{number}]") for number, terms in enumerate(listed)]

    def rule(self, left: str, right: float | str | Mapping[str, float]) -> tuple[Polynomial, Polynomial]:
        terms = (
            right if isinstance(right, Mapping) else {right: 1.0} if isinstance(right, str) else {"1": right}
        )
        return self.polynomial({left: 1.0}, "substitutions"), self.polynomial(terms, "substitutions")

    def polynomial(self, terms: Mapping[str, float], field: str) -> Polynomial:
        self._terms += len(terms)
        self._check_room(field)
        for monomial, value in terms.items():
            if 0 < abs(value) < _SMALLEST_COEFFICIENT:
                message = f"The coefficient of {_quote(monomial)} is below {_SMALLEST_COEFFICIENT} in size."
                raise InvalidInput(f"{message} Leave the term out, or rescale the variables.", field=field)
        return Polynomial((self._word(monomial, field), value) for monomial, value in terms.items())

    def _word(self, monomial: str, field: str) -> Word:
        if monomial.strip() == "1":
            return ()
        word: list[int] = []
        for factor in _TIMES.split(monomial.strip()):
            match = _FACTOR.fullmatch(factor)
            if match is None:
                raise InvalidInput(
                    f"{_quote(monomial)} is not a monomial. Join variables by spaces, with ' for an "
                    'adjoint and ^ for a whole power, as in "x^2 y" or "a\' a". The constant is "1", and '
                    "each term of a sum is a key of its own, whose value is its coefficient.",
                    field=field,
                )
            name, adjoint, digits = match.groups()
            if name not in self.letters:
                raise InvalidInput(self._undeclared(name, monomial), field=field)
            power = int(digits or 1)
            if len(word) + power > MAX_DEGREE:
                message = f"The degree of {_quote(monomial)} is above the limit of {MAX_DEGREE}."
                raise TooLarge(f"{message} Make a long product a variable of its own.", field=field)
            word += [adjoint_letter(self.letters[name]) if adjoint else self.letters[name]] * power
            self._factors += max(power, 1)
        self._check_room(field)
        return tidy(tuple(word))

    def _undeclared(self, name: str, monomial: str) -> str:
        near = get_close_matches(name[:40], list(self.letters)[:500], 1)
        hint = f"Did you mean {_quote(near[0])}? " if near else ""
        return (
            f"{_quote(name)} in {_quote(monomial)} is not a variable. {hint}"
            'Declare it in `variables`, or if it is a product, put spaces in it: "x y".'
        )

    def _check_room(self, field: str) -> None:
        if self._terms > MAX_TERMS or self._factors > MAX_FACTORS:
            raise TooLarge(
                f"The polynomials are past the limit of {MAX_TERMS:,} terms, or of {MAX_FACTORS:,} for the "
                "sum of their degrees. Make products that recur into variables of their own.",
                field=field,
            )


def _quote(text: str) -> str:
    return f'"{text}"' if len(text) <= 60 else f'"{text[:60]}…"'
