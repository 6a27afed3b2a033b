import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import binom, ttest_ind

from evenhand.solvers.scoring.outcome_gaps import (
    Control,
    GroupMoments,
    LinearAdjustment,
    WeightedValues,
    median,
    relative,
)
from evenhand.solvers.scoring.rates import Estimate

RANDOM = np.random.default_rng(0)
GROUPS, GRADES = (RANDOM.random(60) < 0.3).astype(int), RANDOM.integers(0, 3, 60)
YEARS, WEIGHTS = RANDOM.random(60) * 10 + 3 * GROUPS, RANDOM.integers(1, 4, 60).astype(float)
PAY = 30 + 2 * GRADES + YEARS - 3 * GROUPS + RANDOM.standard_normal(60) * (1 + GROUPS)
ONES = np.ones(60)
DESIGN = np.column_stack([ONES, GROUPS, GRADES == 1, GRADES == 2, YEARS])


def adjusted(weights, person):
    controls = [Control(GRADES, 3), Control(YEARS)]
    return LinearAdjustment(WeightedValues(PAY, weights, person), Control(GROUPS, 2), controls).adjusted(1, 0)


def test_a_raw_gap_is_welchs_and_its_size_cohens():
    rows = WeightedValues(PAY, WEIGHTS, ONES)
    own, other = (GroupMoments.of(rows.take(at == GROUPS)) for at in (1, 0))
    samples = [np.repeat(PAY[at == GROUPS], WEIGHTS[at == GROUPS].astype(int)) for at in (1, 0)]
    gap, peer = own.gap(other), ttest_ind(*samples, equal_var=False)
    assert (gap.statistic, gap.p_value, gap.degrees_of_freedom) == pytest.approx(
        (peer.statistic, peer.pvalue, peer.df)
    )
    assert (gap.estimate(0.1).lower, gap.estimate(0.1).upper) == pytest.approx(
        tuple(peer.confidence_interval(0.9))
    )

    sizes, size = np.array([len(sample) for sample in samples]), own.standardised_gap(other)
    cohen = ttest_ind(*samples).statistic * np.sqrt((1 / sizes).sum())
    assert size.value == pytest.approx(cohen)
    assert size.error**2 == pytest.approx((cohen / peer.statistic) ** 2 + cohen**2 / (2 * sizes.sum() - 4))


def test_a_mean_under_survey_weights_has_the_hc2_error():
    found, peer = (
        GroupMoments.of(WeightedValues(PAY, WEIGHTS, WEIGHTS)),
        sm.WLS(PAY, ONES, WEIGHTS).fit(cov_type="HC2"),
    )
    assert (found.mean.value, found.mean.error) == pytest.approx((peer.params[0], peer.bse[0]))
    assert found.size == pytest.approx(WEIGHTS.sum() ** 2 / (WEIGHTS @ WEIGHTS))


@pytest.mark.parametrize("is_survey", [False, True])
def test_an_adjusted_gap_is_statsmodels_and_its_parts_are_gelbachs(is_survey):
    found, rows = (
        adjusted(WEIGHTS, WEIGHTS if is_survey else ONES),
        np.repeat(np.arange(60), WEIGHTS.astype(int)),
    )
    model = sm.WLS(PAY, DESIGN, WEIGHTS) if is_survey else sm.OLS(PAY[rows], DESIGN[rows])
    classical, robust = model.fit(), model.fit(cov_type="HC3")
    assert (found.gap.value, found.gap.error) == pytest.approx((robust.params[1], robust.bse[1]))
    assert (found.classical.error, found.classical.p_value) == pytest.approx(
        (classical.bse[1], classical.pvalues[1])
    )
    own, other = (np.average(DESIGN, axis=0, weights=WEIGHTS * (at == GROUPS)) for at in (1, 0))
    parts = (own - other) * classical.params
    assert found.explained == pytest.approx([parts[2:4].sum(), parts[4]])


def test_without_controls_the_degrees_of_freedom_are_welchs_for_equal_variances():
    found = LinearAdjustment(WeightedValues(PAY, ONES, ONES), Control(GROUPS, 2), []).adjusted(1, 0)
    sizes = np.bincount(GROUPS)
    assert found.gap.degrees_of_freedom == pytest.approx(
        (1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()
    )


def test_a_control_that_gives_the_group_away_leaves_no_gap():
    fit = LinearAdjustment(
        WeightedValues(PAY, ONES, ONES), Control(GROUPS, 2), [Control(2 * GROUPS + (YEARS > 6), 4)]
    )
    assert np.isnan(fit.adjusted(1, 0).gap.value)


@pytest.mark.parametrize("size", [5, 6, 17, 60, 400])
def test_a_medians_limits_are_the_order_statistics_of_the_sign_test(size):
    found, ordered = (
        median(WeightedValues(np.sqrt(np.arange(size)), *np.ones((2, size))), size, 0.05),
        np.sqrt(np.arange(size)),
    )
    rank = int((binom.cdf(np.arange(size), size, 0.5) <= 0.025).sum())
    limits = (ordered[rank - 1], ordered[-rank]) if rank else (np.nan, np.nan)
    np.testing.assert_allclose([found.value, found.lower, found.upper], [np.median(ordered), *limits])


def test_a_gap_in_logarithms_as_a_share():
    assert tuple(vars(relative(Estimate(*np.log([0.9, 0.8, 1.5])))).values()) == pytest.approx(
        (-0.1, -0.2, 0.5)
    )


def test_pay_that_a_grade_fixes_has_no_gap_and_no_error():
    rows = WeightedValues(0.1 * GRADES + 0.7, ONES, ONES)
    gap = LinearAdjustment(rows, Control(GROUPS, 2), [Control(GRADES, 3)]).adjusted(1, 0).gap
    assert (gap.value, gap.error, gap.p_value, gap.estimate(0.05).upper) == (0, 0, 1, 0)


def test_one_person_has_no_error_and_units_change_no_size():
    def moments(rows, unit=1.0):
        return GroupMoments.of(WeightedValues(unit * PAY, ONES, ONES).take(rows))

    alone, own, other = np.arange(1), np.arange(1, 20), np.arange(20, 60)
    assert moments(alone).gap(moments(other)).value == pytest.approx(PAY[0] - PAY[20:].mean())
    assert np.isnan(moments(alone).gap(moments(other)).p_value)
    assert vars(moments(own, 1e-4).standardised_gap(moments(other, 1e-4))) == pytest.approx(
        vars(moments(own).standardised_gap(moments(other)))
    )
    fit = LinearAdjustment(WeightedValues(PAY, ONES, ONES), Control((np.arange(60) == 0) * 1, 2), [])
    assert np.isnan(fit.adjusted(1, 0).gap.error)
    assert fit.adjusted(1, 0).classical.statistic == pytest.approx(ttest_ind(PAY[:1], PAY[1:]).statistic)
