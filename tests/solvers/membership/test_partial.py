import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from evenhand.solvers.membership.partial import LARGEST_GAMMA, Criterion, audit_partly
from evenhand.solvers.membership.pseudo import PseudoMembership
from evenhand.solvers.membership.totals import GroupTotals
from evenhand.solvers.scoring.rates import Rates
from evenhand.solvers.scoring.ratios import impact_ratios

PAIR = Criterion(np.arange(2), reference=1)


def totals(known, silent):
    """`known` has a row for the rest and one for the selected."""
    known = np.array(known, float)
    return GroupTotals.of_counts(known, known, np.array(silent, float))


def ratio(mass):
    rates = mass[..., 1, :] / mass.sum(axis=-2)
    return rates[..., 0] / rates[..., 1]


@pytest.mark.parametrize("reference", [None, 1])
def test_with_everyone_known_the_limits_are_those_of_an_ordinary_audit(reference):
    known = np.array([[30.0, 50, 9], [4, 45, 0]])
    found = audit_partly(totals(known, [0, 0]), Criterion(np.arange(3), reference=reference), gamma=2)
    ratios, least = impact_ratios(Rates(known[1] / known.sum(0), known.sum(0)), reference, 0.05)
    for part in ("value", "lower", "upper"):
        np.testing.assert_allclose(getattr(found.ratios, part), getattr(ratios, part), rtol=1e-9)
        assert getattr(found.least, part) == pytest.approx(getattr(least, part))


def test_the_interval_is_as_wide_as_the_estimate_varies():
    rng, cells, response = (
        np.random.default_rng(0),
        np.array([0.32, 0.3, 0.08, 0.3]),
        np.array([[0.05], [0.2]]),
    )
    everyone = rng.multinomial(400_000, cells, 20_000).reshape(-1, 2, 2)
    known = rng.binomial(everyone, response)
    estimates = ratio(known * (everyone.sum(2) / known.sum(2))[..., None])
    expected = 400_000 * cells.reshape(2, 2)
    found = audit_partly(totals(expected * response, (expected * (1 - response)).sum(1)), PAIR).ratios[0]
    assert [found.lower, found.upper] == pytest.approx(np.percentile(estimates, [2.5, 97.5]), abs=4e-4)


def test_few_known_rows_are_covered():
    rng, missed = np.random.default_rng(0), 0
    for _ in range(150):
        everyone = rng.multinomial(4_000, [0.06, 0.45, 0.04, 0.45]).reshape(2, 2)
        known = rng.binomial(everyone, 0.012)
        if known.sum(0).all():
            found = audit_partly(totals(known, (everyone - known).sum(1)), PAIR).ratios[0]
            missed += not found.lower <= 0.8 <= found.upper
    assert missed <= 7


def test_gamma_multiplies_the_odds_of_the_silent():
    known, silent = 1e9 * np.array([[3.0, 7], [2, 8]]), 1e9 * np.array([20.0, 15])
    found = audit_partly(totals(known, silent), PAIR, gamma=3).ratios[0]
    ratios = []
    for factors in itertools.product(3 ** np.linspace(-1, 1, 41), repeat=2):
        if 1 / 3.001 < factors[0] / factors[1] < 3.001:
            tilted = known * np.column_stack([factors, [1, 1]])
            ratios.append(ratio(known + tilted / tilted.sum(1, keepdims=True) * silent[:, None]))
    assert [found.lower, found.upper] == pytest.approx([min(ratios), max(ratios)], rel=2e-3)


@settings(max_examples=40)
@given(st.lists(st.integers(0, 6), min_size=4, max_size=4), st.tuples(st.integers(0, 5), st.integers(0, 5)))
def test_bounds_are_the_extremes_over_every_way_of_filling_in_the_groups(cells, silent):
    known = np.reshape(cells, (2, 2)) + np.eye(2)
    fillings = itertools.product(*(range(count + 1) for count in silent))
    ratios = [ratio(known + np.column_stack([own, np.subtract(silent, own)])) for own in fillings]
    narrow, wide = (audit_partly(totals(known, silent), PAIR, gamma) for gamma in (1, LARGEST_GAMMA))
    assert narrow.least_bounds == pytest.approx((min(ratios), max(ratios)), abs=1e-10)
    assert min(ratios) - 1e-12 <= narrow.least.value <= max(ratios) + 1e-12
    assert wide.least.lower <= narrow.least.lower <= narrow.least.upper <= wide.least.upper


def test_rows_with_flat_models_give_the_totals_of_their_counts():
    known, silent = np.array([[30, 50, 20], [4, 45, 11]]), np.array([300, 20])
    cells = np.column_stack([known, silent]).ravel()
    groups, decisions = np.repeat([0, 1, 2, -1] * 2, cells), np.repeat([0] * 4 + [1] * 4, cells)
    shares, response = known / known.sum(1, keepdims=True), known.sum(1) / (known.sum(1) + silent)
    fit = PseudoMembership(groups, shares[decisions], response[decisions], None, 0)
    weights = np.full(len(groups), 2.5)
    found = GroupTotals.of_rows(fit, decisions, weights)
    counted = GroupTotals.of_counts(2.5 * known, 2.5**2 * known, 2.5 * silent)
    for name in ("known", "mass", "square", "covariance", "unit", "unreached"):
        np.testing.assert_allclose(getattr(found, name), getattr(counted, name), atol=1e-9)
    first, second = (audit_partly(own, Criterion(np.arange(3)), 2).least for own in (found, counted))
    unweighted = audit_partly(totals(known, silent), Criterion(np.arange(3)), 2).least
    assert vars(first) == pytest.approx(vars(second)) == vars(unweighted)


def test_many_groups_share_the_tail_of_an_upper_limit():
    known = np.array([[6e4, 5e4, 5e4, 5e4], [4e4, 5e4, 5e4, 5e4]])
    found = audit_partly(totals(known, [1, 1]), Criterion(np.arange(4)))
    error = np.sqrt(0.6 / 4e4 + 0.5 / 5e4)
    assert np.log(found.least.upper / 0.8) / error == pytest.approx(norm.isf(0.05 / 12), rel=5e-3)
    assert found.pair_ratio.upper == found.least.upper
