"""The detector's wealth, against the same sums done one batch at a time."""

import numpy as np
import pytest
from scipy.special import logsumexp

from evenhand.solvers.monitoring.bets import BET_COUNT, log_payouts
from evenhand.solvers.monitoring.detector import Batch, Detector

WATCHED = ~np.eye(2, dtype=bool)


def after(*batches):
    detector = Detector.start()
    for people, favoured, unit in batches:
        batch = Batch(np.array(people, float), np.array(favoured, float), np.full(2, float(unit)))
        detector = detector.after(batch, WATCHED, 0.8)
    return detector


def stake(before, since):
    """What is released for each pair and bet."""
    return np.log(((1 + before / 1e4) ** -0.5 - (1 + (before + since) / 1e4) ** -0.5) / 2 / BET_COUNT)


def payouts(people, favoured):
    return log_payouts(np.array([people], float), np.array([favoured], float), 0.8)[0]


def test_each_stake_rides_on_all_later_batches():
    first, second = ([300, 200], [150, 50]), ([100, 400], [60, 90])
    early, late = (payouts(people[::-1], favoured[::-1]) for people, favoured in (first, second))
    found = after((*first, 1), ([0, 0], [0, 0], 1), (*second, 1)).strongest(WATCHED)
    expected = logsumexp([stake(0, 500) + early + late, stake(500, 500) + late])
    assert (found.low, found.high, found.log_evidence) == (1, 0, pytest.approx(expected))


def test_a_block_waits_for_five_of_each_and_counts_them_at_the_largest_weight():
    waiting = [([12, 30], [3, 21], 3), ([2, 0], [1, 0], 1)]
    assert after(*waiting).log_wealth[0, 1] == pytest.approx(np.full(BET_COUNT, stake(0, 16)))
    settled = after(*waiting, ([1, 3], [0, 3], 1))
    assert settled.log_wealth[0, 1] == pytest.approx(stake(0, 20) + payouts([5, 11], [4 / 3, 8]))
    assert not settled.waiting.any()


@pytest.mark.parametrize(("older", "block"), [(99, ([5, 109], [1, 57])), (100, ([5, 10], [1, 7]))])
def test_a_hundred_who_wait_give_way_to_newer_people(older, block):
    found = after(([0, older], [0, 50], 1), ([1, 0], [0, 0], 1), ([4, 10], [1, 7], 1))
    assert found.log_wealth[0, 1] == pytest.approx(stake(0, older + 15) + payouts(*block))


def test_without_a_stake_there_is_no_finding():
    assert Detector.start().strongest(WATCHED) is None
    assert after(([9, 9], [1, 8], 1)).strongest(np.eye(2, dtype=bool)) is None
