import numpy as np
import pytest
from scipy.stats import binomtest, fisher_exact
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.meta_analysis import effectsize_2proportions
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.proportion import proportions_ztest

from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.significance import Pair, holm, person_weight
from tests.solvers.scoring.simulation import SURVEYS, false_alarms


def counted(tables, person=1.0):
    mass = person * np.array(tables, dtype=float).reshape(-1, 2, 2)
    return Pair.of(mass, person * mass, person)


@pytest.mark.parametrize("largest", [4, 40, 3000, 200_000])
def test_fishers_p_and_the_pooled_z_are_scipys_and_statsmodels(largest):
    random = np.random.default_rng(largest)
    for _ in range(25):
        sizes = random.integers(1, largest, 2)
        hits = random.binomial(sizes, random.random() ** 3)
        table = np.column_stack([sizes - hits, hits])
        found = counted(table, person=random.choice([1, 0.37])).pooled_test()
        assert (found.test, found.p_value) == ("fisher", pytest.approx(fisher_exact(table).pvalue, rel=1e-7))
        if 0 < hits.sum() < sizes.sum():
            assert found.z == pytest.approx(proportions_ztest(hits, sizes)[0])
        else:
            assert np.isnan(found.z)


def test_extreme_tables():
    far = [[300, 20], [20, 300]]
    assert counted(far).pooled_test().p_value == pytest.approx(fisher_exact(far).pvalue, rel=1e-7, abs=0)
    assert counted([[1e6, 0], [0, 1e6]]).pooled_test().p_value == 0
    # A rare outcome among billions is a binomial split of its 42 cases.
    rare = counted([[5e11, 30], [7e11, 12]]).pooled_test()
    assert rare.p_value == pytest.approx(binomtest(30, 42, 5 / 12).pvalue, rel=1e-6)
    vast = counted([[5e11, 5e11], [5e11 - 1e6, 5e11 + 1e6]]).pooled_test()
    assert (vast.test, vast.z) == ("z", pytest.approx(-np.sqrt(2)))


@pytest.mark.parametrize("seed", range(10))
def test_mantel_haenszel_is_statsmodels(seed):
    tables = np.random.default_rng(seed).integers(1, 3 + 5 * seed, (6, 2, 2))
    peer, pair = StratifiedTable(list(tables[..., ::-1])), counted([*tables, [[3, 4], [0, 0]]])
    found, expected = pair.stratified_test(), peer.test_null_odds()
    assert (found.z**2, found.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    assert pair.common_ratio(0.05).value == pytest.approx(peer.riskratio_pooled)


def test_the_common_ratios_interval_is_katzs_in_one_stratum_and_covers_in_many():
    logged, variance = effectsize_2proportions(*np.array([[9], [27], [41], [68]]), statistic="risk-ratio")
    found = counted([[18, 9], [27, 41]]).common_ratio(0.05)
    limits = np.exp(logged + 1.959964 * np.sqrt(variance) * [-1, 1])
    assert [found.lower, found.upper] == pytest.approx(limits)
    random, held = np.random.default_rng(0), 0
    for _ in range(1000):
        sizes = random.integers(1, 8, (40, 2))
        hits = random.binomial(sizes, random.uniform(0.1, 0.8, (40, 1)) * [0.7, 1])
        found = counted(np.stack([sizes - hits, hits], 2)).common_ratio(0.05)
        held += found.lower <= 0.7 <= found.upper
    assert 930 <= held <= 970


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_survey_test_keeps_its_level(survey):
    sizes, _, rate, _ = SURVEYS[survey]
    # Where a group expects only a person or two to be selected, the test errs towards silence.
    least = 0.02 if min(sizes) * rate > 5 else 0
    assert least <= false_alarms(SURVEYS[survey], 1000) < 0.065


def test_holm_is_statsmodels():
    p_values = np.random.default_rng(0).random(9) ** 4
    assert holm(p_values, 9) == pytest.approx(multipletests(p_values, method="holm")[1])
    assert holm(p_values, 12) == pytest.approx(multipletests([*p_values, 1, 1, 1], method="holm")[1][:9])


def test_only_equal_weights_are_one_persons():
    mass = np.arange(6.0).reshape(1, 3, 2)
    assert person_weight(Counts(mass, 2.5 * mass)) == pytest.approx(2.5)
    assert person_weight(Counts(mass, mass**2)) is None


def test_a_common_ratio_at_its_edges():
    one, none = (counted([[20, hits], [10, 10]]).common_ratio(0.05) for hits in (2, 0))
    weighted = counted([[20, 2], [10, 10]], person=7).common_ratio(0.05)
    margin = 1.959964 * np.sqrt(1 / 2 - 1 / 22 + 1 / 10 - 1 / 20)
    assert one.upper == pytest.approx(weighted.upper) == 2 / 11 * np.exp(margin)
    assert (none.value, np.isnan(none.upper)) == (0, True)
    assert np.isnan(counted([[10, 10], [20, 0]]).common_ratio(0.05).value)


def test_the_survey_test_is_mantel_haenszels_at_equal_weights_and_linearised_at_others():
    tables = np.array([[[300.0, 100], [250, 150]], [[40, 40], [30, 50]]])
    assert Pair.of(3 * tables, 9 * tables, None).stratified_test().z == pytest.approx(
        counted(tables).stratified_test().z
    )
    people, weights = np.array([[400, 20], [300, 300]]), np.array([[1.0, 12], [2, 1]])
    w, group, hit = (np.repeat(own, people.ravel()) for own in (weights.ravel(), [1, 1, 0, 0], [0, 1, 0, 1]))
    scores = w * (group - np.average(group, weights=w)) * (hit - np.average(hit, weights=w))
    kish = w.sum() ** 2 / (w @ w)
    found = Pair.of((people * weights)[None], (people * weights**2)[None], None).pooled_test()
    assert (found.test, found.shortfall) == ("survey", pytest.approx(-scores.sum()))
    assert found.z == pytest.approx(scores.sum() / np.sqrt(scores @ scores * kish / (kish - 1)))
