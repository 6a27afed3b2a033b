"""The pieces of the search for a rule, on figures small enough to work by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from evenhand.solvers.membership.assurance import CensusSearch, cheapest, tie_nudge, without_strays
from evenhand.solvers.membership.rules import nearest_cut
from tests.solvers.membership.populations import draw


@pytest.mark.parametrize(
    ("share", "cut"), [(0.01, 6), (0.29, 6), (0.31, 3), (0.64, 3), (0.66, 1.5), (0.99, 1.5)]
)
def test_a_cut_selects_as_near_the_share_as_ties_allow_and_never_all_or_none(share, cut):
    values, weights = np.array([4.0, 1, 8, 2, 4]), np.array([0.3, 0.2, 0.1, 0.3, 0.1])
    assert nearest_cut(values, weights, share) == cut


def test_a_nudge_is_half_the_least_step_and_a_stray_score_sets_no_scale():
    scores = np.array([0.0, 10, 20, 30, 40, 999_999])
    assert tie_nudge(scores) == pytest.approx(0.03)
    assert [tie_nudge(np.append(scores, step)) for step in (0.01, 1e-9)] == pytest.approx([0.005, 4e-5])
    assert without_strays(scores).tolist() == [0, 10, 20, 30, 40, 25 + 30_000]
    assert without_strays(-scores).min() == -25 - 30_000


@pytest.mark.parametrize(("target", "chosen"), [(0.7, 0), (0.8, 1), (0.85, 3), (0.9, 2)])
def test_the_cheapest_rule_that_reaches_the_target_or_else_comes_near_the_best(target, chosen):
    tried = [SimpleNamespace(reached=own, mean_score=-own) for own in (0.7, 0.8, 0.846, 0.85)]
    assert cheapest(tried, target) is tried[chosen]


def test_a_frontier_goes_in_even_steps_from_the_plain_cut_to_equal_rates():
    people = draw(np.random.default_rng(0), 2_000)
    scores, marks = np.unique(people.score, return_inverse=True)
    search, done = (
        CensusSearch(*people.fitted(people.census(), marks), scores, 0.4, np.arange(2), 0.05, 0),
        [],
    )
    frontier = search.frontier(done.append)
    assert [own.ratio for own in frontier] == pytest.approx(np.linspace(frontier[0].ratio, 1, 9), abs=0.01)
    assert frontier[0].mean_score == pytest.approx(np.sort(people.score)[-800:].mean())
    assert done == pytest.approx(np.arange(2, 10) / 10)
    assert search.assure(frontier[0].reached, frontier) is frontier[0]
