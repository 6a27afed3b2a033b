"""Parses expressions such as `100*(y - x^2)^2` and expands them in rational arithmetic.

    relation = sum { ("<=" | ">=" | "=") sum }
    sum      = product { ("+" | "-") product }
    product  = signed { ["*" | "/"] signed }
    signed   = { "+" | "-" } power
    power    = (number | name | "(" sum ")") ["'"] ["^" digits] ["'"]

Nothing is handed to Python to evaluate.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from evenhand.app.errors import InvalidInput, ServiceError, TooLarge
from evenhand.app.features.relaxations.reading.names import Names, quote
from evenhand.solvers.moments import (
    MAX_DEGREE,
    Polynomial,
    Word,
    adjoint_word,
    is_hermitian,
    tidy,
)

_MAX_NESTING = 50
_LARGEST, _SMALLEST = Fraction(10**100), Fraction(1, 10**100)
_MAX_BITS = 20_000
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[A-Za-z_][A-Za-z0-9_]*)"
    r"|(?P<superscript>[⁰¹²³⁴⁵⁶⁷⁸⁹]+)|\*\*|[<>=!]=|\S"
)
_SPELLINGS = {"**": "^", "==": "=", "≤": "<=", "≥": ">=", "−": "-", "·": "*", "×": "*", "†": "'", "’": "'"}
_RELATIONS = ("<=", ">=", "=")


@dataclass(frozen=True)
class Expression:
    polynomial: Polynomial
    least: Fraction | None
    most: Fraction | None
    """What its form alone shows: a sum of squares is at least 0."""


@dataclass(frozen=True)
class Constraint:
    """The polynomial is zero (`=`) or at least zero (`>=`). With no relation written, its field decides."""

    polynomial: Polynomial
    relation: str | None


def read_expression(text: str, names: Names, field: str) -> Expression:
    parser = _Parser(text, names, field)
    value = parser.sum()
    parser.finish()
    return Expression(parser.polynomial(value), value.least, value.most)


def read_constraints(text: str, names: Names, field: str) -> list[Constraint]:
    """A chain such as `0 <= x <= 1` is one for each link."""
    parser = _Parser(text, names, field)
    sides, relations = [parser.sum()], []
    while parser.token.kind in _RELATIONS:
        relations.append(parser.take().kind)
        sides.append(parser.sum())
    parser.finish()
    if not relations:
        return [Constraint(parser.polynomial(sides[0]), None)]
    constraints = []
    for relation, pair in zip(relations, pairwise(sides), strict=True):
        high, low = pair[::-1] if relation == "<=" else pair
        difference = _added([high, low.times(Fraction(-1))])
        constraints.append(Constraint(parser.polynomial(difference), "=" if relation == "=" else ">="))
    return constraints


@dataclass(frozen=True)
class _Token:
    kind: str
    """`number`, `name`, `superscript`, `end`, or a sign in its usual spelling."""
    text: str
    start: int


@dataclass(frozen=True)
class _Value:
    terms: dict[Word, Fraction]
    least: Fraction | None = None
    most: Fraction | None = None

    @staticmethod
    def number(value: Fraction) -> "_Value":
        return _Value({(): value} if value else {}, value, value)

    @property
    def constant(self) -> Fraction | None:
        return None if any(self.terms) else self.terms.get((), Fraction(0))

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def bits(self) -> int:
        sizes = (each.numerator.bit_length() + each.denominator.bit_length() for each in self.terms.values())
        return max(sizes, default=0)

    def times(self, factor: Fraction) -> "_Value":
        if not factor:
            return _Value.number(factor)
        ends = [end and end * factor for end in (self.least, self.most)]
        terms = {word: value * factor for word, value in self.terms.items()}
        return _Value(terms, *(ends if factor > 0 else ends[::-1]))

    def adjoint(self) -> "_Value":
        return _Value(
            {adjoint_word(word): value for word, value in self.terms.items()}, self.least, self.most
        )


def _added(values: list[_Value]) -> _Value:
    terms: dict[Word, Fraction] = {}
    for each in values:
        for word, value in each.terms.items():
            terms[word] = terms[word] + value if word in terms else value
    least, most = (
        None if any(end is None for end in ends) else sum(filter(None, ends), Fraction(0))
        for ends in ([each.least for each in values], [each.most for each in values])
    )
    return _Value({word: value for word, value in terms.items() if value}, least, most)


class _Parser:
    def __init__(self, text: str, names: Names, field: str) -> None:
        self._text, self._names, self._field = text, names, field
        self._tokens = self._tokenise()
        self._nesting = 0
        self.token = next(self._tokens)

    def _tokenise(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            self._names.spend(1, self._field)
            yield _Token(match.lastgroup or _SPELLINGS.get(match[0], match[0]), match[0], match.start())
        while True:
            yield _Token("end", "", len(self._text))

    def take(self) -> _Token:
        taken, self.token = self.token, next(self._tokens)
        return taken

    def finish(self) -> None:
        if self.token.kind != "end":
            raise self._unexpected('"+", "-", "*" or the end')

    def polynomial(self, value: _Value) -> Polynomial:
        self._names.count(len(value.terms), sum(map(len, value.terms)), self._field)
        if not all(_SMALLEST <= abs(each) <= _LARGEST for each in value.terms.values()):
            message = f"Expanded, {quote(self._text)} has a coefficient above 1e100 or below 1e-100 in size."
            raise InvalidInput(f"{message} Rescale the variables.", field=self._field)
        return Polynomial.exactly(value.terms.items())

    def sum(self) -> _Value:
        parts = [self._product()]
        while self.token.kind in ("+", "-"):
            negative, part = self.take().kind == "-", self._product()
            parts.append(part.times(Fraction(-1)) if negative else part)
        self._names.spend(sum(len(each.terms) * (1 + each.bits // 500) for each in parts), self._field)
        return parts[0] if len(parts) == 1 else self._checked(_added(parts), self.token)

    def _product(self) -> _Value:
        value = self._signed()
        while self.token.kind in ("*", "/", "name", "("):
            sign = self.take() if self.token.kind in ("*", "/") else self.token
            if self._looks_like_an_adjoint(sign):
                raise self._error(sign, "Write ' for an adjoint, or for a product space the * evenly.")
            factor = self._signed()
            if sign.kind == "/":
                if not (divisor := factor.constant):
                    cause = "This divides by zero." if divisor == 0 else "Only a number can be a divisor."
                    raise self._error(sign, cause)
                factor = _Value.number(1 / divisor)
            value = self._multiplied(value, factor, sign)
        return value

    def _looks_like_an_adjoint(self, sign: _Token) -> bool:
        """As in `a* a`, for an `a` that is not Hermitian."""
        if sign.text != "*" or not self._text[sign.start + 1 : sign.start + 2].isspace():
            return False
        name = re.search(r"[A-Za-z_]\w*$", self._text[max(0, sign.start - 40) : sign.start])
        return name is not None and not is_hermitian(self._names.letters.get(name[0], 0))

    def _signed(self) -> _Value:
        negative = False
        while self.token.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        value = self._adjoined(self._atom())
        if self.token.kind in ("^", "superscript"):
            value = self._adjoined(self._raised(value))
        return value.times(Fraction(-1)) if negative else value

    def _adjoined(self, value: _Value) -> _Value:
        if self.token.kind != "'":
            return value
        self.take()
        return value.adjoint()

    def _atom(self) -> _Value:
        token = self.token
        if token.kind not in ("number", "name", "("):
            raise self._unexpected('a number, a variable or "("')
        self.take()
        if token.kind == "number":
            if len(token.text) > 100 or abs(int(token.text.lower().partition("e")[2] or 0)) > 100:
                raise self._error(token, "A number has at most 100 characters, and an exponent within ±100.")
            if (letter := re.search(r"[eE][0-9]*", token.text)) and letter[0] in self._names.letters:
                raise self._error(
                    token, "This could be a number or a product. Add a space or a *, or write it out."
                )
            return _Value.number(Fraction(token.text))
        if token.kind == "name":
            if token.text in self._names.letters:
                return _Value({(self._names.letters[token.text],): Fraction(1)})
            called = self.token.kind == "(" and len(token.text) > 2
            advice = "There are no functions." if called else self._names.how_to_declare(token.text)
            raise self._error(token, f"{quote(token.text)} is not a variable. {advice}")
        if self._nesting >= _MAX_NESTING:
            raise self._error(token, f"Brackets are nested past the limit of {_MAX_NESTING}.", TooLarge)
        self._nesting += 1
        value = self.sum()
        self._nesting -= 1
        if self.token.kind != ")":
            raise self._unexpected(f'")" to close the "(" at character {token.start + 1}')
        self.take()
        return value

    def _raised(self, base: _Value) -> _Value:
        exponent = self.take()
        if exponent.kind == "^":
            exponent = self.take()
        digits = exponent.text.translate(_SUPERSCRIPTS)
        if not (digits.isascii() and digits.isdigit()):
            raise self._error(exponent, "An exponent is a whole number, 0 or more, in digits.")
        if len(digits) > 9 or int(digits) > (MAX_DEGREE // base.degree if base.degree else 1000):
            raise self._error(exponent, f"This power is past the limit of {MAX_DEGREE} on degrees.", TooLarge)
        power = _Value.number(Fraction(1))
        for _ in range(int(digits)):
            power = self._multiplied(power, base, exponent)
        is_square = power.constant is None and int(digits) % 2 == 0 and base.adjoint().terms == base.terms
        return _Value(power.terms, least=Fraction(0)) if is_square else power

    def _multiplied(self, left: _Value, right: _Value, place: _Token) -> _Value:
        degree = left.degree + right.degree
        if degree > MAX_DEGREE:
            raise self._error(place, f"This product is past the limit of {MAX_DEGREE} on degrees.", TooLarge)
        effort = 1 + degree // 16 + (left.bits + right.bits) // 500
        self._names.spend(len(left.terms) * len(right.terms) * effort, self._field)
        for number, other in ((left.constant, right), (right.constant, left)):
            if number is not None:
                return self._checked(other.times(number), place)
        terms: dict[Word, Fraction] = {}
        for start, first in left.terms.items():
            for end, second in right.terms.items():
                word = tidy(start + end)
                terms[word] = terms[word] + first * second if word in terms else first * second
        return self._checked(_Value({word: value for word, value in terms.items() if value}), place)

    def _checked(self, value: _Value, place: _Token) -> _Value:
        if value.bits > _MAX_BITS:
            raise self._error(place, "By here a coefficient has thousands of digits.", TooLarge)
        return value

    def _unexpected(self, wanted: str) -> ServiceError:
        token = self.token
        if token.kind in ("<", ">", "!="):
            return self._error(token, "The relations are <=, >= and =.")
        if token.kind in _RELATIONS:
            return self._error(token, f"{quote(token.text)} belongs between the two sides of a constraint.")
        found = "the text ends" if token.kind == "end" else f"found {quote(_printable(token.text))}"
        return self._error(token, f"Expected {wanted}, but {found}.")

    def _error(self, token: _Token, cause: str, kind: type[ServiceError] = InvalidInput) -> ServiceError:
        at, text = token.start, self._text
        before = ("…" if at > 30 else "") + text[max(0, at - 30) : at]
        after = text[at : at + 20] + ("…" if len(text) > at + 20 else "")
        return kind(f'At character {at + 1}, "{_printable(f"{before}▸{after}")}": {cause}', field=self._field)


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " if each.isspace() else "�" for each in text)
