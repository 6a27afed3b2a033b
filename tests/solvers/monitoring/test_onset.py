import numpy as np
import pytest

from evenhand.solvers.monitoring.onset import MOST_RUNS, Arrivals, likeliest_onset


def test_merged_runs_keep_every_batch_and_lengthen_into_the_past():
    random, arrivals = np.random.default_rng(0), Arrivals.start()
    times, people = random.random(400), random.integers(5, 15, (400, 3)) * 1.0
    people[:100, 2] = 0
    for number, (at, own) in enumerate(zip(times, people, strict=True)):
        own = own[: 2 + (number >= 100)]
        arrivals = arrivals.after(number, at, own, own // 3)
    starts = arrivals.first_batch.astype(int)
    assert (len(starts), starts[0]) == (MOST_RUNS, 0)
    assert arrivals.earliest.tolist() == [part.min() for part in np.split(times, starts[1:])]
    expected = [[part.sum(0), (part // 3).sum(0)] for part in np.split(people, starts[1:])]
    assert arrivals.counts == pytest.approx(np.transpose(expected, (0, 2, 1)))
    # So any onset is placed to within a fifth of how long ago it was.
    assert (np.diff(starts, append=400) <= np.maximum((400 - starts) / 5, 1)).all()


def test_an_onset_has_people_of_both_groups_after_it():
    people = np.array([[100.0, 100], [100, 100], [100, 100], [0, 100]])
    favoured = np.array([[50.0, 50], [50, 50], [10, 50], [0, 50]])
    assert likeliest_onset(people, favoured, 0.8) == 2
