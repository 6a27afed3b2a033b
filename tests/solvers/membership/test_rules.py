import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenhand.solvers.membership.assurance import CensusSearch
from evenhand.solvers.membership.rules import Programme, Rule, nearest_cut, top_share, weighted_sum
from tests.solvers.membership.populations import draw


@pytest.mark.parametrize(("groups", "ratio"), [(2, 0.1), (2, 0.8), (2, 1), (3, 0.9), (4, 0.8), (5, 1)])
def test_the_optimum_is_that_of_an_independent_programme(groups, ratio):
    random = np.random.default_rng(groups)
    people, weights = draw(random, 1500, groups=groups), random.dirichlet(np.full(1500, 4))
    scores = 600 + 40 * people.score
    bonus, optimum = Programme(scores, people.probabilities, weights, 0.3).solve(
        np.full((groups, groups), ratio)
    )

    parts = (weights[:, None] * people.probabilities / (weights @ people.probabilities)).T
    chosen = cp.Variable(1500)
    limits = [
        chosen >= 0,
        chosen <= 1,
        weights @ chosen == 0.3,
        cp.min(parts @ chosen) >= ratio * cp.max(parts @ chosen),
    ]
    expected = cp.Problem(cp.Maximize((weights * scores) @ chosen), limits).solve(solver=cp.CLARABEL)
    assert optimum == pytest.approx(expected, abs=1e-4)

    rule = Rule(bonus, nearest_cut(scores + weighted_sum(people.probabilities, bonus), weights, 0.3))
    selected = scores >= rule.thresholds(people.probabilities)
    assert (np.abs(selected - chosen.value) > 0.01).sum() <= 2 * groups
    assert (parts @ selected).min() / (parts @ selected).max() > ratio - 0.01


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 3000), st.integers(1, 5000), st.floats(0.001, 0.999))
def test_the_top_share_has_that_weight_and_the_highest_values(count, distinct, share):
    random = np.random.default_rng(count)
    values, weights = random.integers(0, distinct, count) * 1.0, random.dirichlet(np.ones(count))
    chosen = top_share(values, weights, share)
    assert weights @ chosen == pytest.approx(share)
    assert values[chosen > 1e-9].min() >= values[chosen < 1 - 1e-9].max(initial=-1)


@pytest.mark.parametrize("groups", [2, 3])
def test_an_assured_ratio_holds_on_new_people_and_costs_no_more_than_the_frontier(groups):
    random = np.random.default_rng(20 + groups)
    people, new = draw(random, 8000, groups=groups), draw(random, 100_000, groups=groups)
    scores, marks = np.unique(people.score, return_inverse=True)
    uncertainty, rows = people.fitted(draw(random, 20_000, groups=groups).census(), marks)
    search = CensusSearch(uncertainty, rows, scores, 0.4, np.arange(groups), 0.05, 0.05)
    frontier = search.frontier()
    found = search.assure(0.8, frontier)
    selected = new.score >= found.rule.thresholds(uncertainty.fit.membership(new.cells))
    assert frontier[0].ratio < 0.6
    assert 0.8 <= found.assured < 0.805
    assert 0.8 <= new.rates(selected).min() / new.rates(selected).max() < 0.93
    assert selected.mean() == pytest.approx(0.4, abs=0.015)
    assert found.mean_score >= max(point.mean_score for point in frontier if point.assured >= 0.8)
    best = max(point.assured for point in frontier)
    assert best - 0.005 <= search.assure(0.99, frontier).assured < 0.99
