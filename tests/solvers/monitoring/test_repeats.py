import numpy as np
import pytest
from scipy.stats import binom, multinomial

from evenhand.solvers.monitoring.repeats import chance_of_matches, log_chance_of_counts, log_chance_of_order


def test_counts_have_their_multinomial_likelihood():
    counts = np.array([7.0, 0, 2, 11])
    assert log_chance_of_counts(counts) == pytest.approx(multinomial.logpmf(counts, 20, counts / 20))


def test_an_order_has_its_markov_likelihood_unless_it_is_sorted():
    # From 0: once to 0, twice to 1, once to 2. From 1: once to 0, once to 2. From 2: once to 0.
    kinds = np.array([0, 0, 1, 0, 1, 2, 0, 2])
    assert log_chance_of_order(kinds) == pytest.approx(np.log(1 / 4 * 1 / 4 * 1 / 4 * 1 / 4))
    assert log_chance_of_order(np.array([2, 2, 0, 0, 0, 1])) == 0
    assert log_chance_of_order(np.array([0, 0, 1, 0])) == pytest.approx(np.log(1 / 4))


def test_matches_have_their_least_binomial_tail():
    assert chance_of_matches(0.01, []) == 1
    assert chance_of_matches(0.01, [3, 90]) == pytest.approx(1 - 0.99**3)
    assert chance_of_matches(0.01, [3, 5]) == pytest.approx(binom.sf(1, 5, 0.01))
