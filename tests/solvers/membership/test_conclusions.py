"""From groups' rates with known errors to ratios, limits, bounds and a verdict."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from evenhand.solvers.membership.audit import GroupRates, Question, conclude, defined_rates
from evenhand.solvers.membership.uncertainty import BlindRates

VALUES, VARIANCES = np.array([0.3, 0.5, 0.4, 0.45]), np.array([4e-4, 1e-4, 2e-4, 3e-4])
RATES = BlindRates(VALUES, np.diag(VARIANCES), np.diag(np.full(4, 0.002)), np.full((4, 4), 2.0))
QUESTION = Question(np.arange(4), 0.8, 0.3, 0.05)


def concluded(reach=1.0, rates=RATES, is_measured=(True,) * 4, may_meet=True, **asked):
    bounds = (rates.value - reach).clip(0, 1), (rates.value + reach).clip(0, 1)
    estimates = GroupRates(np.full(4, 0.25), {"selection_rate": rates}, bounds, np.array(is_measured))
    return conclude(estimates, replace(QUESTION, **asked), may_meet=may_meet)


def fieller(top, bottom, tail, side, kappa=0.3):
    spread = norm.isf(tail) ** 2 * VARIANCES + kappa**2 * 0.004
    return brentq(
        lambda r: VALUES[top] - r * VALUES[bottom] + side * np.sqrt(spread[top] + r**2 * spread[bottom]), 0, 9
    )


def test_against_the_highest_rate_upper_limits_are_shared_among_the_comparisons():
    found = concluded()
    assert (found.pair, found.least.value, found.verdict) == ((0, 1), pytest.approx(0.6), "below")
    assert found.least.lower == found.ratios.lower[0] == pytest.approx(fieller(0, 1, 0.025, -1))
    assert found.ratios.upper[0] == pytest.approx(fieller(0, 1, 0.05 / 4, 1))
    assert found.least.upper == pytest.approx(fieller(0, 1, 0.05 / 12, 1))
    assert fieller(0, 1, 0.05 / 12, 1, found.flipping_kappa) == pytest.approx(0.8, abs=1e-4)


def test_against_a_named_reference_only_the_least_ratio_is_corrected():
    found = concluded(reference=0)
    assert (found.pair, found.least.value, found.verdict) == ((2, 0), pytest.approx(4 / 3), "meets")
    limits = [fieller(2, 0, 0.025, side) for side in (-1, 1)]
    assert [found.ratios.lower[2], found.ratios.upper[2]] == pytest.approx(limits)
    assert [found.least.lower, found.least.upper] == pytest.approx([limits[0], fieller(2, 0, 0.05 / 4, 1)])
    assert concluded(reference=0, may_meet=False).verdict == "cannot_tell"


def test_only_sampling_takes_a_limit_past_the_bounds():
    found = concluded(0.01, kappa=4, reference=1)
    bounds = 0.29 / 0.51, 0.31 / 0.49
    assert found.least_bounds == pytest.approx(bounds)
    assert [bound[1] for bound in found.ratio_bounds] == [1, 1]
    expected = [
        bound + fieller(0, 1, 0.025, side, 0) - 0.6 for bound, side in zip(bounds, (-1, 1), strict=True)
    ]
    assert [found.ratios.lower[0], found.ratios.upper[0]] == pytest.approx(expected)
    rate, (lower, upper) = found.rates["selection_rate"], RATES.limits(0.025, 0)
    assert (rate.lower, rate.upper) == (pytest.approx(lower - 0.01), pytest.approx(upper + 0.01))


def test_an_unwelcome_decision_compares_those_who_avoid_it():
    turned = concluded(0.05, replace(RATES, value=1 - VALUES), selection_is_favourable=False)
    assert vars(turned.least) == pytest.approx(vars(concluded(0.05).least))
    assert turned.least_bounds == pytest.approx((0.25 / 0.55, 0.35 / 0.45))


def test_a_group_that_is_not_measured_is_no_reference():
    assert concluded(is_measured=(True, False, True, False)).pair == (0, 2)
    assert concluded(is_measured=(True, False, False, False)).pair == (0, 1)
    assert concluded(compared=np.array([2, 3])).pair == (2, 3)


def test_with_nobody_selected_there_is_no_ratio():
    found = concluded(rates=replace(RATES, value=np.zeros(4)))
    assert (np.isnan(found.least.value), found.verdict, found.flipping_kappa) == (True, "cannot_tell", None)


def test_error_rates_are_defined_by_the_labels_that_are_there():
    found = {
        name: (hits.tolist(), counted.tolist()) for name, hits, counted in defined_rates(np.array([0, 5]))
    }
    assert found == {
        "selection_rate": ([0, 1] * 3, [1] * 6),
        "false_positive_rate": ([0, 1, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]),
    }
