import numpy as np
import pytest
from scipy.stats import norm

from evenhand.solvers.membership.calibration import check_calibration
from evenhand.solvers.membership.pseudo import PseudoMembership

CUT = norm.isf(0.005 / 12)


def checked(census, known, people=4_000.0, census_size=1e15):
    """Two areas of equal size, in each of which a quarter are known. Both give the first group's share."""
    known, census = (
        np.repeat(np.column_stack([own, 1 - np.array(own)]), 3, axis=0) for own in (known, census)
    )
    weights = people / 2 * np.column_stack([known[::3] / 4, [0.75, 0.75]]).ravel()
    fit = PseudoMembership(np.tile([0, 1, -1], 2), known, np.full(6, 0.25), None, 0)
    return check_calibration(fit, np.arange(2), census, census_size, weights, weights)


def test_a_census_that_is_right_agrees():
    found = checked([0.1, 0.5], [0.1, 0.5])
    assert (found.agrees, found.implied_gamma) == (True, 1)
    assert found.expected == pytest.approx(found.observed) == [0.3, 0.7]


@pytest.mark.parametrize("census_size", [1e15, 500])
def test_it_disagrees_past_a_z_test_in_either_part_though_the_whole_agrees(census_size):
    # The part has half of the 1,000 known rows, and half of the census.
    margin = CUT * np.sqrt(0.25 / 500 + 0.25 / (census_size / 2))
    found = [
        checked([0.4, 0.5], [0.4 + 0.8 * gap, 0.5 - gap], 4_000, census_size)
        for gap in margin * np.array([0.9, 1.02])
    ]
    assert [(own.agrees, own.implied_gamma) for own in found] == [(True, 1), (False, 1)]


def test_odds_within_a_quarter_are_not_reported_however_many_the_rows():
    shares = [odds / (1 + odds) for odds in (1.24, 1.26)]
    assert [checked([0.5] * 2, [share] * 2, 1e12).agrees for share in shares] == [True, False]


@pytest.mark.parametrize(("known", "people"), [(0.2, 1e14), (0.45, 1e14), (0.2, 4_000)])
def test_the_implied_gamma_puts_the_gap_beyond_chance_among_the_silent(known, people):
    found = checked([0.3] * 2, [known] * 2, people)
    silent = (0.3 - CUT * np.sqrt(0.21 / (people / 4)) - known / 4) / 0.75
    factor = silent / (1 - silent) / (known / (1 - known))
    assert found.implied_gamma == pytest.approx(max(factor, 1 / factor), rel=1e-4)
    assert (found.expected[0], found.observed[0]) == pytest.approx((0.3, known))
