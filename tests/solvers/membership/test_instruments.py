import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import chi2, chisquare

from evenhand.solvers.membership.audit import Question, conclude
from evenhand.solvers.membership.instruments import Instrument, Strata, fit_mixture, fit_rates
from evenhand.solvers.membership.misfit import unplaced_shifts
from evenhand.solvers.membership.pooling import level_sizes, pool, shrink

NAMES = np.random.default_rng(0).dirichlet(np.full(12, 0.5), 3).T
RATES, MIX, NATION = np.array([0.6, 0.35, 0.5]), np.array([0.3, 0.5, 0.2]), np.array([0.7, 0.1, 0.2])
BY_DECISION = (NAMES * MIX) @ np.column_stack([1 - RATES, RATES])
HIT, ALL, HUGE = np.array([0, 1.0]), np.ones(2), 1e9


def by_table(mass=BY_DECISION, size=HUGE, table=NAMES, counted=HUGE):
    level, decision = np.indices(mass.shape).reshape(2, -1)
    strata, weights = Strata(np.tile(NATION, (2, 1)), np.zeros(2), np.arange(2)), mass.ravel() / mass.sum()
    instrument = Instrument(table / table.sum(axis=0), np.full(3, counted), level)
    return fit_mixture(strata, decision, [instrument], weights, weights / size)


def by_probabilities(mass=BY_DECISION, size=HUGE):
    level, decision = np.indices(mass.shape).reshape(2, -1)
    probabilities = NAMES * NATION / (NAMES @ NATION)[:, None]
    return fit_rates(probabilities[level], decision, mass.ravel() / mass.sum(), size)


def delta_method(estimate, mass, step=1e-3):
    steps = step * (np.eye(mass.size).reshape(-1, *mass.shape) - mass) * mass.reshape(-1, *[1] * mass.ndim)
    influence = np.array([estimate(mass + one) - estimate(mass - one) for one in steps]) / (2 * step)
    return (influence.T / mass.ravel()) @ influence


@pytest.mark.parametrize("fit", [by_table, by_probabilities])
def test_the_true_rates_and_mix_are_recovered_far_from_the_nations_mix(fit):
    found = fit()
    assert found.rates(HIT, ALL).value == pytest.approx(RATES, abs=1e-4)
    assert found.mass.sum(axis=0) == pytest.approx(MIX, abs=1e-3)


@pytest.mark.parametrize("fit", [by_table, by_probabilities])
def test_the_rows_sampling_error_is_that_of_the_delta_method(fit):
    expected = delta_method(lambda mass: fit(mass, 1e7).rates(HIT, ALL).value, BY_DECISION, 0.02)
    assert fit(size=1e7).rates(HIT, ALL).sampling * 1e7 == pytest.approx(expected, rel=0.03, abs=0.02)


def test_the_tables_sampling_error_is_that_of_the_delta_method():
    def with_column(at, column):
        table = NAMES.copy()
        table[:, at] = column
        return by_table(table=table).rates(HIT, ALL).value

    expected = sum(
        delta_method(lambda column, at=at: with_column(at, column), NAMES[:, at], 0.02) for at in range(3)
    )
    assert by_table(size=1e12, counted=1e6).rates(HIT, ALL).sampling * 1e6 == pytest.approx(
        expected, rel=0.03, abs=1e-3
    )


def test_features_sharpen_the_estimate_and_do_not_bias_it():
    """The decision rises with the area and falls with the group, so the model is only nearly true."""
    membership = np.array([[0.9, 0.05, 0.05], [0.4, 0.3, 0.3], [0.05, 0.85, 0.1]])
    rates = expit(np.array([[1.0], [0], [-0.5]]) + np.array([0, -0.8, -0.2]))
    people = membership[:, None, :] * np.stack([1 - rates, rates], axis=1) / 3
    truth, mass = people[:, 1].sum(axis=0) / people.sum(axis=(0, 1)), people.reshape(6, 3) @ NAMES.T
    stratum, level = np.indices(mass.shape).reshape(2, -1)
    propensities = (membership * rates).sum(axis=1)
    strata = Strata(membership.repeat(2, axis=0), propensities.repeat(2), np.tile([0, 1], 3))
    fit = fit_mixture(
        strata, stratum, [Instrument(NAMES, np.full(3, HUGE), level)], mass.ravel(), mass.ravel() / 1e6
    )
    found, alone = fit.rates(HIT, ALL), by_table(mass.reshape(3, 2, -1).sum(axis=0).T, 1e6).rates(HIT, ALL)
    assert found.value == pytest.approx(truth, abs=0.002)
    assert np.trace(found.sampling) < 0.9 * np.trace(alone.sampling)


def test_kappa_allows_for_a_link_of_that_size_between_name_and_decision():
    names = NAMES[:, :2]
    shares = names / names.sum(axis=1, keepdims=True)
    rate = expit(0.4 - 0.1 * shares[:, 1])
    mass = names.mean(axis=1)[:, None] * np.column_stack([1 - rate, rate])
    level, decision = np.indices(mass.shape).reshape(2, -1)
    strata = Strata(np.full((2, 2), 0.5), np.zeros(2), np.arange(2))
    fit = fit_mixture(
        strata, decision, [Instrument(names, np.full(2, HUGE), level)], mass.ravel(), mass.ravel() / HUGE
    )
    found = fit.rates(HIT, ALL)
    assert -np.diff(found.value)[0] == pytest.approx(found.gap_sensitivity_bound(0.1)[0, 1], rel=0.01)


@pytest.mark.parametrize("fit", [by_table, by_probabilities])
def test_decisions_that_no_rates_account_for_are_measured_by_pearsons_statistic(fit):
    assert fit(size=1e6).misfit == 0
    mass = BY_DECISION.copy()
    mass[3] = mass[3].sum() * np.array([0.9, 0.1])
    found = fit(mass, 1e6)
    if fit is by_table:
        joint = NAMES @ found.mass.T
    else:
        order = np.unique(NAMES * NATION / (NAMES @ NATION)[:, None], axis=0, return_inverse=True)[1]
        joint = found.mass.sum(axis=1).reshape(-1, 2)[order]
    expected = joint * (mass.sum(axis=1) / joint.sum(axis=1))[:, None]
    pearson = chisquare(1e6 * mass, 1e6 * expected, axis=None).statistic
    # Ours adds one person to each variance.
    assert found.misfit == pytest.approx(pearson - chi2.isf(0.01, 12), rel=3e-4)
    assert found.misfit > 1000


def test_unplaced_rows_move_a_rate_as_if_their_excess_refusals_were_one_groups():
    """Of 1,000 people, 100 of the 200 in group 1 are blank and refused. All others have a rate of a half."""
    everyone, blank = np.array([550, 450, 0, 0, 0, 0]) / 1000, np.array([100, 0, 0, 0, 0, 0]) / 1000
    shares = np.array([8, 1]) / 9
    shift = unplaced_shifts(shares, everyone, blank, HUGE, HUGE)["selection_rate"][1]
    assert 0.45 - shift == pytest.approx(50 / 200)
    assert not unplaced_shifts(shares, everyone, everyone / 10, 1000, HUGE)["selection_rate"].any()


def test_probabilities_made_for_a_far_larger_share_of_a_group_do_not_hide_its_gap():
    """Few rows cannot show that the share is smaller, and the estimate is then too near the others'."""
    rates = np.array([0.7, 0.4, 0.7])
    mass = (NAMES * [0.77, 0.01, 0.22]) @ np.column_stack([1 - rates, rates])
    found = by_probabilities(mass, 20_000).rates(HIT, ALL)
    assert found.limits(0.025, 0)[0][1] < rates[1] < found.value[1] - 0.1


def test_a_group_that_the_rows_lack_is_no_reference_and_withholds_an_all_clear():
    mass = (NAMES * [0.6, 0.4, 0]) @ np.array([[0.03, 0.97], [0.04, 0.96], [0.5, 0.5]])
    rates = by_table(mass, 20_000).group_rates()
    assert rates.is_measured.tolist() == [True, True, False]
    verdicts = [conclude(rates, Question(np.arange(count), 0.8, 0.1, 0.05)) for count in (3, 2)]
    assert [(audit.verdict, audit.pair) for audit in verdicts] == [("cannot_tell", (1, 0)), ("meets", (1, 0))]


def test_shrinking_finds_the_prior_that_the_make_ups_were_drawn_from():
    random = np.random.default_rng(1)
    people = random.integers(1, 30, 20_000)
    counts = random.multinomial(people, random.dirichlet(6 * NATION, len(people))).astype(float)
    posterior = (counts + 6 * NATION) / (people[:, None] + 6)
    assert shrink(counts) / people[:, None] == pytest.approx(posterior, abs=0.01)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(2, 40))
def test_classes_are_numbered_without_gaps_and_keep_most_of_what_levels_tell(seed, most):
    random = np.random.default_rng(seed)
    points, weights = np.sqrt(random.dirichlet([0.5, 0.5], 300)), random.random(300) + 0.01
    classes = pool(points, weights, most)
    assert np.unique(classes).tolist() == list(range(classes.max() + 1))
    assert classes.max() < most
    means = np.bincount(classes, weights * points[:, 0]) / np.bincount(classes, weights)
    assert (
        np.average((points[:, 0] - means[classes]) ** 2, weights=weights) < 2.5 * points[:, 0].var() / most**2
    )


def test_level_sizes_give_the_shares_asked_for():
    make_up = np.random.default_rng(2).dirichlet([1, 1, 1], 500)
    assert level_sizes(make_up, NATION) @ make_up == pytest.approx(NATION, rel=2e-3)


def test_bounds_are_frechets():
    lower, upper = by_table((NAMES * [0.8, 0.1, 0.1]) @ np.full((3, 2), 0.5)).group_rates().bounds
    assert lower == pytest.approx([0.3 / 0.8, 0, 0], abs=1e-3)
    assert upper == pytest.approx([0.5 / 0.8, 1, 1], abs=1e-3)
