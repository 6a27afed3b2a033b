"""Reads a polynomial that is given as monomials and their coefficients."""

import re
from collections.abc import Mapping
from fractions import Fraction

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.reading.names import Names, quote
from evenhand.solvers.moments import MAX_DEGREE, Polynomial, Word, adjoint_letter, tidy

_SMALLEST_COEFFICIENT = 1e-30
_FACTOR = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(')?(?:\^([0-9]+))?")
# A star must touch both its factors or neither: `a* a` is too easily meant as an adjoint.
_TIMES = re.compile(r" +\* +|\*| +")


def read_terms(terms: Mapping[str, float], names: Names, field: str) -> Polynomial:
    """Two spellings of one monomial, such as "x y" and "y x" for numbers, add up."""
    names.count(len(terms), 0, field)
    for monomial, value in terms.items():
        if 0 < abs(value) < _SMALLEST_COEFFICIENT:
            message = f"The coefficient of {quote(monomial)} is below {_SMALLEST_COEFFICIENT} in size."
            raise InvalidInput(f"{message} Leave the term out, or rescale the variables.", field=field)
    return Polynomial.exactly((_word(each, names, field), Fraction(value)) for each, value in terms.items())


def _word(monomial: str, names: Names, field: str) -> Word:
    if monomial.strip() == "1":
        return ()
    word: list[int] = []
    factors = _TIMES.split(monomial.strip())
    for factor in factors:
        match = _FACTOR.fullmatch(factor)
        if match is None:
            raise InvalidInput(
                f"{quote(monomial)} is not a monomial. Join variables by spaces, with ' for an "
                'adjoint and ^ for a whole power, as in "x^2 y" or "a\' a". The constant is "1". '
                "A whole polynomial may instead be one string, with no braces round it.",
                field=field,
            )
        name, adjoint, digits = match.groups()
        if name not in names.letters:
            message = f"{quote(name)} in {quote(monomial)} is not a variable. {names.how_to_declare(name)}"
            raise InvalidInput(message, field=field)
        power = int(digits or 1)
        if len(word) + power > MAX_DEGREE:
            message = f"The degree of {quote(monomial)} is above the limit of {MAX_DEGREE}."
            raise TooLarge(f"{message} Make a long product a variable of its own.", field=field)
        word += [adjoint_letter(names.letters[name]) if adjoint else names.letters[name]] * power
    names.count(0, max(len(word), len(factors)), field)
    return tidy(tuple(word))
