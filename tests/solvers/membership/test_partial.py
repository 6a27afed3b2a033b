import itertools
from dataclasses import replace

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


def test_strata_add_up_and_their_variances_are_those_of_stratified_sampling():
    found = totals([[30, 10], [5, 15]], [120, 20]) + totals([[10, 40], [0, 0]], [50, 7])
    assert found.known.tolist() == [[40, 50], [5, 15]]
    assert found.mass == pytest.approx(found.square) == np.array([[140, 120], [10, 30]])
    assert (found.unit.tolist(), found.unreached.tolist()) == ([4, 2], [0, 7])
    # N² (1 - n / N) q (1 - q) / n in each stratum.
    variance = 160**2 * 0.75 * (3 / 16) / 40 + 100**2 * 0.5 * 0.16 / 50
    assert found.covariance[0] == pytest.approx(variance * np.array([[1, -1], [-1, 1]]))
    assert (found.silent * found.probabilities).sum(axis=2) == pytest.approx(found.mass - found.known)


def test_a_wrong_model_gets_the_sandwich_variance():
    groups = np.tile(np.repeat([0, 1, -1], [10, 10, 60]), 2)
    fit = PseudoMembership(groups, np.tile([0.95, 0.05], (160, 1)), np.full(160, 0.25), None, 0)
    found = GroupTotals.of_rows(fit, np.repeat([0, 1], 80), np.full(160, 3.0), is_counts=True)
    assert found.mass == pytest.approx(np.full((2, 2), 120))
    assert found.covariance[1, 0, 0] == pytest.approx(3 * 0.75 / 0.25**2 * 10 * (0.95**2 + 0.05**2))


def test_an_unwelcome_decision_compares_those_who_avoid_it():
    known, silent = np.array([[60, 50], [20, 70]]), np.array([300, 20])
    welcome = audit_partly(totals(known, silent), PAIR, 2)
    turned = audit_partly(totals(known[::-1], silent[::-1]), replace(PAIR, selection_is_favourable=False), 2)
    assert vars(turned.least) == pytest.approx(vars(welcome.least))
    assert turned.rates.lower == pytest.approx(1 - welcome.rates.upper)


@pytest.mark.parametrize(("selected", "verdict"), [(500, "below"), (2_000, "meets")])
def test_the_verdict_holds_up_to_the_flipping_gamma(selected, verdict):
    own = totals([[2_000, 2_000], [selected, 2_000]], [9_000, 1_000])
    flip = audit_partly(own, PAIR, 50).flipping_gamma
    found = [audit_partly(own, PAIR, flip * factor).verdict for factor in (0.999, 1.001)]
    assert found == [verdict, "cannot_tell"]
    withheld = audit_partly(own, PAIR, may_meet=False)
    assert (withheld.verdict, withheld.flipping_gamma) == (
        ("below", flip) if verdict == "below" else ("cannot_tell", None)
    )
    assert audit_partly(totals(own.known, [1, 1]), PAIR).flipping_gamma == LARGEST_GAMMA


def test_a_rates_limits_under_gamma_are_those_of_the_tilted_estimate():
    rng, cells = np.random.default_rng(1), 4e5 * np.array([[0.32, 0.3], [0.08, 0.3]])
    known = rng.poisson(0.1 * cells, (20_000, 2, 2))
    silent = rng.poisson(0.9 * cells.sum(1), (20_000, 2))
    ends = []
    for factors in ([3, 1], [3**0.5, 3**-0.5], [1, 1 / 3]):
        for power, percentile in ((1, 2.5), (-1, 97.5)):
            odds = known[..., 0] / known[..., 1] * np.power(factors, power * 1.0)
            mass = known[..., 0] + silent * odds / (1 + odds)
            ends.append(np.percentile(mass[:, 1] / mass.sum(1), percentile))
    found = audit_partly(totals(0.1 * cells, 0.9 * cells.sum(1)), PAIR, 3).rates[0]
    assert [found.lower, found.upper] == pytest.approx([min(ends), max(ends)], abs=4e-4)


def test_rows_that_nobody_stands_for_widen_the_interval_and_then_withhold_the_estimate():
    known = 1e9 * np.array([[50.0, 50], [50, 50]])
    few, many = (
        audit_partly(totals(known, [0, 0]) + totals(0 * known, [1e9 * rest, 0]), PAIR) for rest in (5.2, 5.3)
    )
    assert [few.rates[0].lower, few.rates[0].upper] == pytest.approx([50 / 105.2, 0.5], abs=1e-4)
    assert (few.least.value, few.verdict) == (1, "meets")
    assert np.isnan(
        [many.least.value, many.rates[0].value, many.ratios[0].value, many.pair_ratio.value]
    ).all()
    assert many.verdict == "cannot_tell"


@pytest.mark.parametrize(
    ("known", "pair", "verdict"),
    [
        ([[800, 500, 1, 9], [200, 500, 6, 1]], (0, 1), "below"),
        ([[65, 500, 1], [35, 500, 6]], (0, 1), "cannot_tell"),
        ([[5_500, 5_000, 21], [4_500, 5_000, 19]], (2, 1), "cannot_tell"),
        ([[5_500, 5_000, 520], [4_500, 5_000, 480]], (0, 1), "meets"),
    ],
)
def test_the_pair_named_is_the_one_that_says_most_about_the_verdict(known, pair, verdict):
    known = np.array(known, float)
    found, rates = (
        audit_partly(totals(known, [1, 1]), Criterion(np.arange(known.shape[1]))),
        known[1] / known.sum(0),
    )
    assert (found.pair, found.verdict) == (pair, verdict)
    assert found.pair_ratio.value == pytest.approx(rates[pair[0]] / rates[pair[1]], rel=0.01)
    least, most = known[1] / (known.sum(0) + 1), (known[1] + 1) / (known.sum(0) + 1)
    assert found.ratio_bounds[0][0] == pytest.approx(least[0] / most[1:].max())
    assert found.ratio_bounds[1][0] == pytest.approx(most[0] / least[1:].max())
