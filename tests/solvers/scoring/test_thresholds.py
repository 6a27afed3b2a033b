import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenhand.solvers.scoring.thresholds import ScoreDistribution, bin_scores, cuts_by_group

ROWS = st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 4)), min_size=1, max_size=12).filter(
    lambda rows: any(count for _, count in rows)
)


@given(ROWS, st.integers(1, 100))
def test_cuts_select_what_they_would_of_the_people_one_by_one(rows, percent):
    scores, counts = np.array(rows).T
    found, people = (
        ScoreDistribution.of(scores.astype(float), 0.1 * counts),
        np.sort(np.repeat(scores, counts)),
    )
    least = -(-percent * len(people) // 100)
    assert (found.median(), found.quantile(percent / 100)) == (np.median(people), people[least - 1])
    assert (people >= found.cut_above(percent)).sum() == (people > people[least - 1]).sum()
    assert (people >= found.cut_including(percent / 100)).sum() == (people >= people[-least]).sum()
    possible = [(people >= cut).sum() for cut in range(-5, 7)]
    nearest = min(possible, key=lambda count: abs(100 * count - percent * len(people)))
    assert (people >= found.cut_selecting(percent / 100)).sum() == nearest
    assert found.weight_from(0) == pytest.approx(0.1 * (people >= 0).sum())


def test_many_scores_fall_in_twenty_equal_bins_and_few_in_one_each():
    for count, sizes in ((200, [10] * 20), (128, [1] * 128)):
        scores = np.arange(count) ** 2.0
        edges = ScoreDistribution.of(scores, np.ones(count)).bin_edges()
        assert np.bincount(bin_scores(scores, edges)).tolist() == sizes


def test_each_group_is_cut_midway_between_two_of_its_scores():
    scores, groups = np.array([1.0, 10, 2, 20, 4, 40, 99]), np.array([0, 1, 0, 1, 0, 1, -1])
    assert cuts_by_group(scores, np.ones(7), groups, np.array([1 / 3, 2 / 3])).tolist() == [3, 15]
