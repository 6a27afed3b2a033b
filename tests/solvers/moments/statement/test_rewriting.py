from math import prod

import numpy as np
import pytest

from evenhand.solvers.moments import Alphabet, Hierarchy, InvalidPart, Polynomial, Problem, plan
from evenhand.solvers.moments.building.bases import count_words, normal_words
from evenhand.solvers.moments.building.layout import rewriting_budget
from evenhand.solvers.moments.statement.rewriting import Rewriter
from tests.solvers.moments.problems import ONE, bound, chsh, evaluate, random_polynomial


def rewriter(*identities, degree=8):
    return Rewriter(identities, degree, rewriting_budget(10**6))


def test_arithmetic_knows_what_commutes_and_what_is_hermitian():
    alphabet = Alphabet()
    (s,), (x, y), (c,) = alphabet.scalars(1), alphabet.operators(2), alphabet.operators(1, hermitian=False)
    assert x * s * y == s * x * y != s * y * x
    assert (s * x * c).adjoint() == s * c.adjoint() * x != s * c * x
    assert (x + y) ** 2 - x * y - y * x == x * x + y * y
    assert np.float64(2) * x == x + x


def test_words_are_counted_without_listing_them():
    alphabet = Alphabet()
    letters = alphabet.scalars(2) + alphabet.scalars(1, real=False) + alphabet.operators(1, hermitian=False)
    for chosen in (letters[:2], letters[3:], letters):
        variables = Polynomial.sum(chosen).variables
        assert count_words(variables, 4) == len(set(normal_words(variables, 4, rewriter())))


def test_rules_that_would_loop_or_grow_are_turned_round():
    x, y = Alphabet().operators(2)
    assert rewriter(x * y - y * x, y * x - x * y).reduce(y * x * y * x) == x * x * y * y
    assert rewriter(x - x * x).reduce(x**7) == x


def test_adjoints_and_consequences_of_rules_are_used():
    x, y = Alphabet().operators(2)
    assert rewriter(x * y).reduce(y * x) == Polynomial()
    s, t = Alphabet().scalars(2)
    assert rewriter(s * t - 1, s * s - 4).reduce(4 * t - s) == Polynomial()


def test_contradictory_rules_are_refused():
    (x,) = Alphabet().scalars(1)
    with pytest.raises(InvalidPart, match="contradict"):
        rewriter(x * x - 1, x * x * x)


def test_rounding_error_does_not_become_a_rule():
    x, y = Alphabet().scalars(2)
    assert len(rewriter(x - 0.1 * y, 3 * x - 0.3 * y).rules) == 1


@pytest.mark.parametrize("seed", range(10))
def test_rewriting_keeps_the_value_at_matrices_that_obey_the_rules(seed):
    rng = np.random.default_rng(seed)
    x, y = letters = Alphabet().operators(2)
    cosine = rng.uniform(-1, 1)
    sine = np.sqrt(1 - cosine**2)
    reflections = [np.diag([1.0, -1.0]), np.array([[cosine, sine], [sine, -cosine]])]
    polynomial = Polynomial.sum(rng.normal() * prod(rng.choice(letters, size=7)) for _ in range(5))
    reduced = rewriter(x * x - 1, y * y - 1, x * y + y * x - 2 * cosine).reduce(polynomial)
    assert reduced.degree <= 2
    assert evaluate(reduced, letters, reflections) == pytest.approx(
        evaluate(polynomial, letters, reflections)
    )


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_rules_give_the_bound_that_equalities_give(seed, trace):
    x, y, z = letters = Alphabet().operators(3)
    objective = random_polynomial(letters, 4, np.random.default_rng(seed), 0.3)
    rules = [(x * x, ONE), (y * y, y), (z * z, ONE), (z * x, (-1) ** seed * x * z)]
    with_rules = Problem(objective, substitutions=rules, trace=trace)
    with_equalities = Problem(objective, equalities=with_rules.identities, trace=trace)
    assert bound(with_rules, order=2) == pytest.approx(bound(with_equalities, order=2), abs=1e-5)


def test_the_order_of_declaration_does_not_change_the_size():
    sizes = [plan(chsh(interleaved)[0], Hierarchy(order=5)).size for interleaved in (False, True)]
    assert sizes[0] == sizes[1]


def test_large_terms_that_nearly_cancel_under_a_rule_are_kept():
    x, y = Alphabet().scalars(2)
    assert rewriter(x * x - 1).reduce(1e12 * x * x * y - (1e12 - 1) * y) == y


def test_moving_the_origin_adds_no_rounding_error():
    x, y = Alphabet().operators(2)
    (letter,) = x.word
    far = (x**4 + x * y * x).shifted({letter: -1e6 - 0.1})
    assert far.terms[(letter, *y.word)] == -1e6 - 0.1
    assert far.shifted({letter: 1e6 + 0.1}) == x**4 + x * y * x
    assert far.at({letter: 1e6 + 0.1, y.word[0]: 3.0}) == 0
