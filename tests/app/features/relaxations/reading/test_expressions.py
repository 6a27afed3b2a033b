from fractions import Fraction

import numpy as np
import pytest
import sympy

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.relaxations.reading.expressions import read_constraints, read_expression
from evenhand.app.features.relaxations.reading.names import Names

KINDS = {"x": "real", "y": "real", "e1": "real", "A": "hermitian", "B": "hermitian", "c": "operator"}
x, y, _, A, B, c = map(Names(KINDS).polynomial, KINDS)


def read(text):
    return read_expression(text, Names(KINDS), "objective")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("100*(y - x^2)^2 + (1 - x)^2", 100 * (y - x**2) ** 2 + (1 - x) ** 2),
        ("-x^2 - -y", y - x**2),
        ("2x y**3/4 - 1/2 x", x * y**3 / 2 - x / 2),
        ("x⁴ − 600x³\n+ 9e4·x²", x**4 - 600 * x**3 + 90000 * x**2),
        ("x(1 - x)(.5 + 2^3)", 8.5 * x * (1 - x)),
        ("(A + B)^2", A * A + A * B + B * A + B * B),
        ("(A c)' + c'^2 + c†c", c.adjoint() * A + c.adjoint() ** 2 + c.adjoint() * c),
        ("x^0 - 1", x * 0),
    ],
)
def test_expressions_mean_what_they_say(text, expected):
    assert read(text).polynomial == expected


def random_text(rng, depth):
    if not depth:
        return str(rng.choice(["x", "y", "3", "0.25", "-x"]))
    first, second = random_text(rng, depth - 1), random_text(rng, depth - 1)
    forms = ["{} + {}", "{} - {}", "{} * {}", "({}) * ({})", "({})**2", "-({})**2 / 7", "{} - ({})"]
    return str(rng.choice(forms)).format(first, second)


@pytest.mark.parametrize("seed", range(30))
def test_expansion_agrees_with_sympy_and_stays_within_its_own_limits(seed):
    text = random_text(np.random.default_rng(seed), 3)
    expression = read(text)
    value = sympy.sympify(text, rational=True).subs({"x": sympy.Rational(-5, 4), "y": 3})
    assert expression.polynomial.at({x.word[0]: -1.25, y.word[0]: 3}) == int(value.p) / int(value.q)
    assert expression.least is None or expression.least <= value
    assert expression.most is None or value <= expression.most


def test_nothing_is_rounded_on_the_way():
    far = read("(x - 1000000.1)^4").polynomial
    assert far.exact[()] == Fraction(10000001, 10) ** 4


@pytest.mark.parametrize(
    ("text", "least"),
    [("3 (x - y)^2 + A^4 - 2", -2), ("x^2 - y^2", None), ("(A B)^2", None), ("c^2", None), ("x^3", None)],
)
def test_only_squares_of_hermitian_things_are_known_to_be_positive(text, least):
    assert read(text).least == least


def test_a_chain_is_a_constraint_for_each_link():
    links = read_constraints("0 ≤ x <= y == 2", Names(KINDS), "constraints[0]")
    assert [(each.polynomial, each.relation) for each in links] == [(x, ">="), (y - x, ">="), (y - 2, "=")]


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("(x + 1", '7, "(x + 1▸"', 'close the "(" at character 1'),
        ("x + * y", '5, "x + ▸* y"', 'found "*"'),
        ("x + xy", "5", "put spaces"),
        ("sin(x)", "1", "no functions"),
        ("__import__('os')", "1", "no functions"),
        ("1 / x", "3", "Only a number"),
        ("x / (1 - 1)", "3", "by zero"),
        ("x^-1", "3", "whole number"),
        ("x^0.5", "3", "whole number"),
        ("x^2^3", "4", 'found "^"'),
        ("x 2", "3", 'found "2"'),
        ("x < 1", "3", "<=, >= and ="),
        ("x = 1", "3", "two sides of a constraint"),
        ("c* c", "2", "adjoint"),
        ("2e1", "1", "number or a product"),
        ("1e999999999", "1", "exponent"),
        ("x\0", "2", "�"),
        ("", "1", "text ends"),
    ],
)
def test_errors_point_at_the_place(text, place, cause):
    with pytest.raises(InvalidInput) as refused:
        read(text)
    assert refused.value.message.startswith(f"At character {place}") and cause in refused.value.message


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("x^65", "64"),
        ("(x^40)(y^40)", "64"),
        ("x^" + "9" * 5000, "64"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("((9^999)^999)^999", "digits"),
        ("((A + B + c + c')^5)^3", "steps"),
    ],
)
def test_expansion_is_limited(text, limit):
    with pytest.raises(TooLarge, match=limit):
        read(text)
