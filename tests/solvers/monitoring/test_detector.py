import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from evenhand.solvers.monitoring.bets import log_payouts
from evenhand.solvers.monitoring.detector import Batch, Detector
from evenhand.solvers.monitoring.onset import likeliest_onset
from tests.solvers.monitoring.streams import LIMIT, all_pairs, batches, blind_batches, watch

HALVES = [0.5, 0.5]


def counted(people, favoured, unit=1.0):
    return Batch(np.array(people, float), np.array(favoured, float), np.full(len(people), unit))


@given(st.integers(1, 25), st.integers(1, 25), st.floats(0.05, 1), st.floats(0, 0.3))
def test_no_bet_gains_on_average_while_the_ratio_is_kept(n_low, n_high, ratio, margin):
    outcomes = np.argwhere(np.ones((n_low + 1, n_high + 1)))
    payouts = np.exp(log_payouts(np.tile([n_low, n_high], (len(outcomes), 1)) * 1.0, outcomes * 1.0, ratio))
    high = np.linspace(0, 1, 201)[:, None]
    low = np.minimum(ratio * high + margin, 1)
    expected = (binom.pmf(outcomes[:, 0], n_low, low) * binom.pmf(outcomes[:, 1], n_high, high)) @ payouts
    assert expected.max() <= 1 + 1e-9
    if margin == 0:
        # Nor is any needlessly cautious: at its worst rates it breaks even.
        assert expected.max(0).min() > 0.99


def test_the_stakes_of_an_endless_stream_add_up_to_one():
    # The second group never comes, so no bet is settled and the wealth is what was staked.
    detector = Detector.start()
    for size in 10.0 ** np.arange(14):
        batch = counted([size, 0], [0, 0])
        detector = detector.after(batch, all_pairs(batch), LIMIT)
    assert 0.999 < np.exp(detector.log_wealth).sum() <= 1


def test_streams_at_the_limit_seldom_alarm():
    random = np.random.default_rng(0)
    streams = [batches(random, 60, 2000, HALVES, [0.4, 0.5]) for _ in range(40)]
    streams += [blind_batches(random, 60, 2000, LIMIT) for _ in range(20)]
    assert sum(watch(stream)[0] < np.inf for stream in streams) <= 3


def test_a_long_fair_past_does_not_hide_a_fall():
    random = np.random.default_rng(1)
    alarm, fair = watch(batches(random, 365, 200, HALVES, [0.5, 0.5]))
    falls = [watch(batches(random, 40, 200, HALVES, [0.5, 0.25]), fair) for _ in range(30)]
    assert alarm == np.inf
    assert np.median([delay for delay, _ in falls]) <= 8
    findings = [detector.strongest(~np.eye(2, dtype=bool)) for _, detector in falls]
    assert {(found.low, found.high) for found in findings} == {(1, 0)}


def test_the_onset_of_a_fall_is_found():
    favoured = np.array([[50.0, 50]] * 30 + [[25, 50]] * 4)
    assert likeliest_onset(np.full((34, 2), 100.0), favoured, LIMIT) == 30


def test_batches_of_one_person_catch_a_fall_about_as_soon():
    random = np.random.default_rng(2)
    delays = [watch(batches(random, 4000, 1, HALVES, [0.25, 0.5]))[0] for _ in range(5)]
    assert np.median(delays) <= 8 * 200


def test_a_group_that_comes_late_is_watched():
    random = np.random.default_rng(3)
    _, detector = watch(batches(random, 20, 200, HALVES, [0.5, 0.5]))
    delay, detector = watch(batches(random, 20, 300, [1 / 3] * 3, [0.5, 0.5, 0.2]), detector)
    assert delay <= 8
    assert detector.strongest(~np.eye(3, dtype=bool)).low == 2


def test_a_fall_in_everyones_rate_while_a_group_is_away_is_no_alarm():
    stream = [counted([0, 1000], [0, 800])] * 20 + [counted([1000, 1000], [200, 200])]
    assert watch(stream)[0] == np.inf


def test_the_scale_of_survey_weights_means_nothing():
    plain, scaled = (watch([counted([40 * w, 40 * w], [12 * w, 20 * w], w)] * 3)[1] for w in (1.0, 5000.0))
    assert scaled.log_wealth == pytest.approx(plain.log_wealth)
