"""The linearised errors, against finite differences of the whole fit and against simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri, softmax

from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.uncertainty import BlindRates, Uncertainty

LEVELS = np.array(list(product(range(3), repeat=2)))
CELLS = (LEVELS + np.array([0, 3])).astype(np.uint16)
MEMBERSHIP = softmax(LEVELS @ [[0, 0.9, 0.2], [0, -0.4, 0.7]], axis=1)
COUNTED = softmax(-0.6 * abs(LEVELS[:, 0] - LEVELS[:, 1]))
APPLYING = softmax(np.log(COUNTED) + 0.4 * LEVELS[:, 0])
DECISIONS = (LEVELS.prod(axis=1) + LEVELS[:, 0] >= 2) * 1.0
JOINT = COUNTED[:, None] * MEMBERSHIP
HUGE, STEP = 1e12, 1e-4


def margins(joint):
    return [joint.reshape(3, 3, -1).sum(axis=1 - table) for table in (0, 1)]


def rates(tables=None, sizes=(HUGE, HUGE), weights=APPLYING, people=HUGE):
    tables = tables or margins(JOINT)
    census = CensusTables.of(tables, tables[0].sum(axis=0), sizes)
    rows = CellRows.of(CELLS, 6, weights / weights.sum() * people, is_counts=True)
    return Uncertainty(fit_membership(census, rows)).rates(DECISIONS)


def delta_method(estimate, mass):
    """The covariance of an estimate from one person drawn by `mass`."""
    steps = STEP * (np.eye(mass.size).reshape(-1, *mass.shape) - mass)
    influence = np.array([(estimate(mass + step) - estimate(mass - step)) / (2 * STEP) for step in steps])
    return (influence.T * mass.ravel()) @ influence


def test_the_censuss_sampling_error_is_that_of_the_delta_method():
    expected = delta_method(lambda joint: rates(margins(joint)).value, JOINT)
    assert rates(sizes=(1e5, 1e5)).sampling * 1e5 == pytest.approx(expected, rel=0.02, abs=0.002)


def test_a_smaller_table_adds_its_own_error():
    first, second = margins(JOINT)
    expected = delta_method(lambda table: rates([first, table]).value, second)
    assert rates(sizes=(HUGE, 1e5)).sampling * 1e5 == pytest.approx(expected, rel=0.03, abs=0.002)


def test_the_rows_sampling_error_is_that_of_who_applies_and_who_is_in_which_group():
    mass = APPLYING[:, None] * MEMBERSHIP
    of_features = delta_method(
        lambda weights: DECISIONS @ (weights[:, None] * MEMBERSHIP) / (weights @ MEMBERSHIP), APPLYING
    )
    with_groups_seen = delta_method(lambda joint: DECISIONS @ joint / joint.sum(axis=0), mass)
    of_the_fit = delta_method(lambda weights: rates(weights=weights).value, APPLYING)
    expected = of_the_fit + with_groups_seen - of_features
    assert rates(people=1e5).sampling * 1e5 == pytest.approx(expected, rel=0.02, abs=0.002)


def test_an_80_per_cent_interval_covers_80_per_cent_as_the_census_is_drawn_again():
    random, truth, held = np.random.default_rng(7), rates().value, []
    for _ in range(300):
        joint = random.multinomial(2000, JOINT.ravel()).reshape(JOINT.shape)
        lower, upper = rates(margins(joint), (2000, 2000)).limits(0.1, 0)
        held.append((lower <= truth) & (truth <= upper))
    # Three standard errors, for 900 intervals of which three share each census.
    assert np.mean(held) == pytest.approx(0.8, abs=0.045)


def test_limits_are_wilsons_and_fiellers():
    value, sizes = np.array([0.3, 0.5]), np.array([80, 200])
    sampling = np.diag(value * (1 - value) / sizes)
    found, z = BlindRates(value, sampling, np.zeros((2, 2)), np.ones((2, 2))), ndtri(0.975)
    wilson = [
        brentq(lambda p: (0.3 - p) ** 2 - z**2 * p * (1 - p) / 80, *ends) for ends in ((0, 0.3), (0.3, 1))
    ]
    assert [limit[0] for limit in found.limits(0.025, 0)] == pytest.approx(wilson)

    unseen = np.array([[4e-3, -1e-3], [-1e-3, 2e-3]])
    found = replace(found, sampling=sampling + 2e-4, unseen=unseen, scales=np.full((2, 2), 3.0))
    spread = z**2 * found.sampling + 0.5**2 * 3 * unseen
    fieller = brentq(lambda r: (value @ [1, -r]) ** 2 - np.array([1, -r]) @ spread @ [1, -r], 0, 0.6)
    assert found.least_ratios(0.025, 0.5)[0, 1] == pytest.approx(fieller)
