import numpy as np
import pytest
from scipy.stats import hypergeom
from statsmodels.stats.weightstats import DescrStatsW

from evenhand.solvers.monitoring.changes import Moments, Scale, is_new


def test_a_word_is_new_when_chance_would_hardly_have_kept_it_so_late():
    # Half of the people came late, and 2^-14 < 1e-4 < 2^-13.
    assert [is_new(500, 500, count) for count in (13, 14)] == [False, True]
    assert hypergeom.pmf(14, 1_000, 14, 500) < 1e-4
    assert [is_new(1e6, 100, count) for count in (4, 5)] == [False, True]
    assert [is_new(1e9, 2_000, count) for count in (19, 20)] == [False, True]


def test_pooled_moments_are_those_of_all_the_values():
    random = np.random.default_rng(0)
    values, weights = np.sort(random.normal(3, 2, 50)), random.uniform(0.5, 4, 50)
    peer, nothing = DescrStatsW(values, weights), Moments.of(values[:0], weights[:0])
    pooled = nothing + nothing + Moments.of(values[:15], weights[:15]) + Moments.of(values[15:], weights[15:])
    assert (pooled.count, pooled.mean, pooled.variance) == pytest.approx((peer.nobs, peer.mean, peer.var))


def test_means_differ_from_six_standard_errors_on():
    first, error = Moments(20, 7, 1), np.sqrt(9 / 20 + 9 / 80)
    assert [first.differs(Moments(80, 7 - z * error, 9), 0) for z in (5.99, 6.01)] == [False, True]
    assert [first.differs(Moments(80, 17, 9), least) for least in (9.9, 10.1)] == [True, False]
    assert not first.differs(Moments(19, 1e6, 9), 0)


@pytest.mark.parametrize(
    ("factor", "shift", "is_unlike"),
    [
        (1, 0, False),
        (1, 2.9, False),
        (1, -3.1, True),
        (1 / 2.9, 0, False),
        (1 / 3.1, 0, True),
        (3.1, 0, True),
    ],
)
def test_a_scale_changes_by_a_factor_of_three_or_one_and_a_half_deviations(factor, shift, is_unlike):
    # Their mean is 0 and their deviation 2.
    scores, weights = np.array([-4.0, 0, 4]), np.array([1e4, 6e4, 1e4])
    if shift:
        scores += 100
    before = Scale.of(scores[:1], weights[:1]) + Scale.of(scores[1:], weights[1:])
    assert before.is_unlike(Scale.of(factor * scores + shift, weights)) is is_unlike
