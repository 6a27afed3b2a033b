import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binomtest

from evenhand.solvers.scoring.rates import Rates
from evenhand.solvers.scoring.ratios import impact_ratios, mover_lower_limits

HITS, SIZES = np.array([12, 45, 30, 70, 9]), np.array([60, 90, 75, 200, 20])
RATES = Rates(HITS / SIZES, SIZES.astype(float))


def limit(top, bottom, tail, side, correlation=0):
    """MOVER's definition: the ratio r at which that limit of (top - r bottom) is 0. `side` is -1 or 1."""
    first, second = (binomtest(HITS[at], SIZES[at]).proportion_ci(1 - 2 * tail) for at in (top, bottom))
    own, other = RATES.value[[top, bottom]]
    margins = abs(first[side > 0] - own), abs(second[side < 0] - other)

    def edge(ratio):
        square = margins[0] ** 2 + (ratio * margins[1]) ** 2 - 2 * correlation * ratio * np.prod(margins)
        return own - ratio * other + side * np.sqrt(square)

    return brentq(edge, 0, 100)


def test_against_a_named_reference_only_the_least_ratio_is_corrected():
    ratios, least = impact_ratios(RATES, 2, 0.05)
    for group in (0, 1, 3, 4):
        expected = RATES.value[group] / 0.4, limit(group, 2, 0.025, -1), limit(group, 2, 0.025, 1)
        assert tuple(vars(ratios[group]).values()) == pytest.approx(expected)
    assert tuple(vars(ratios[2]).values()) == (1, 1, 1)
    assert tuple(vars(least).values()) == pytest.approx((0.5, ratios[0].lower, limit(0, 2, 0.05 / 5, 1)))


def test_the_least_ratio_leaves_out_a_named_reference_that_fares_worst():
    assert impact_ratios(RATES, 0, 0.05)[1].value == pytest.approx(0.35 / 0.2)


def test_against_the_highest_rate_upper_limits_are_shared_among_the_comparisons():
    ratios, least = impact_ratios(RATES, None, 0.05)
    assert ratios[0].value == least.value == pytest.approx(0.4)
    assert ratios[0].lower == least.lower == pytest.approx(min(limit(0, at, 0.025, -1) for at in range(1, 5)))
    assert ratios[0].upper == pytest.approx(limit(0, 1, 0.05 / 5, 1))
    assert least.upper == pytest.approx(limit(0, 1, 0.05 / 20, 1))
    assert ratios[1].upper == 1 > ratios[1].lower


def test_twelve_groups_alike_are_seldom_told_apart():
    random, sizes = np.random.default_rng(0), np.full(12, 2_000.0)
    uppers = [
        impact_ratios(Rates(random.binomial(2_000, 0.3, 12) / sizes, sizes), None, 0.05)[1].upper
        for _ in range(300)
    ]
    assert np.mean(np.less(uppers, 1)) < 0.06


def test_a_correlation_enters_as_in_the_definition():
    limits = RATES.limits(0.025)
    assert mover_lower_limits(limits, limits, -0.6)[0, 1] == pytest.approx(limit(0, 1, 0.025, -1, -0.6))


def test_rates_of_zero():
    ratios, _ = impact_ratios(Rates(np.array([0, 0.5]), np.array([10.0, 10])), 1, 0.05)
    assert (ratios[0].value, ratios[0].lower) == (0, 0)
    assert np.isnan(impact_ratios(Rates(np.array([0, 0.5]), np.array([10.0, 10])), 0, 0.05)[1].value)
