import cvxpy as cp
import numpy as np
import pytest

from evenhand.solvers.membership import bounds
from evenhand.solvers.membership.audit import Question, conclude, weighted_rates
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.value_of_information import table_values
from tests.solvers.membership.populations import draw

UNLABELLED = 4


def audit(people, census, decisions, kappa=0.2):
    uncertainty, rows = people.fitted(census, UNLABELLED + decisions)
    question = Question(np.arange(len(census.shares)), 0.8, kappa, 0.05)
    may_meet = uncertainty.is_telling(question.compared)
    return conclude(weighted_rates(uncertainty, rows), question, may_meet=may_meet)


def programme_bounds(people, decisions):
    """The linear programme as it is stated, on the true tables."""
    rows, counts = np.unique(np.column_stack([people.cells, decisions]), axis=0, return_counts=True)
    census = people.census()
    one_hot = np.eye(len(census.mass))[rows[:, :-1]].sum(axis=1)
    mass = cp.Variable((len(rows), len(census.shares)), nonneg=True)
    tables = [cp.sum(mass, axis=1) == counts / counts.sum(), one_hot.T @ mass == census.mass]
    return np.array(
        [
            [
                cp.Problem(sense(rows[:, -1] @ mass[:, group] / share), tables).solve(solver=cp.CLARABEL)
                for group, share in enumerate(census.shares)
            ]
            for sense in (cp.Minimize, cp.Maximize)
        ]
    )


@pytest.mark.parametrize("groups", [2, 3, 4])
def test_bounds_are_those_of_an_independent_programme(groups):
    people = draw(np.random.default_rng(groups), 3000, groups=groups, strength=1.2)
    decisions = people.score + people.levels[:, 2] > 2
    found = audit(people, people.census(), decisions)
    assert np.array(found.rate_bounds) == pytest.approx(programme_bounds(people, decisions), abs=1e-5)
    truth = people.rates(decisions)
    assert (found.ratio_bounds[0] <= truth / truth.max()).all()
    assert (truth / truth.max() <= found.ratio_bounds[1]).all()


@pytest.mark.parametrize("groups", [2, 3])
def test_bounds_from_a_sample_are_wider_but_not_by_much(groups, monkeypatch):
    people = draw(np.random.default_rng(5), 4000, groups=groups, features=5, strength=1.2)
    decisions = people.score > 0.5
    monkeypatch.setattr(bounds, "_MOST_SOLVED_WHOLE", 500)
    monkeypatch.setattr(bounds, "_SAMPLED_ROWS", 500)
    lower, upper = audit(people, people.census(), decisions).rate_bounds
    least, most = programme_bounds(people, decisions)
    slack = np.concatenate([least - lower, upper - most])
    assert slack.min() > -1e-5
    assert slack.max() < 0.04


def test_a_decision_that_one_table_fixes_is_known_exactly():
    people = draw(np.random.default_rng(6), 2000)
    decisions = people.levels[:, 0] >= 2
    found = audit(people, people.census(), decisions)
    assert found.rates["selection_rate"].value == pytest.approx(people.rates(decisions), abs=1e-6)
    assert (found.verdict, found.flipping_kappa) == ("below", 5)


def test_the_allowance_is_what_an_unseen_term_of_that_size_does():
    people = draw(np.random.default_rng(8), 200_000, hidden=0.3)
    decisions = people.score > 0.5
    uncertainty, rows = people.fitted(people.census(), decisions)
    rates, truth = uncertainty.rates(rows.marks * 1.0), people.rates(decisions)
    probabilities, one_hot = uncertainty.fit.probabilities, rows.design.toarray()
    root = np.sqrt(rows.weights * probabilities.prod(axis=1))
    fitted = one_hot @ np.linalg.lstsq(one_hot * root[:, None], rows.marks * root)[0]
    size = (
        np.linalg.norm(root * (rows.marks - fitted))
        * np.linalg.norm(root)
        / (rows.weights @ probabilities).prod()
    )
    assert rates.gap_sensitivity_bound(1)[0, 1] == pytest.approx(size, rel=1e-3)
    # The merit is not wholly along the decision's residual, so it does somewhat less than its size allows.
    assert 0.5 < np.diff(truth - rates.value)[0] / rates.gap_sensitivity_bound(0.3)[0, 1] < 1


def test_features_that_say_nothing_cannot_tell_and_the_interval_shows_it():
    people = draw(np.random.default_rng(9), 50_000, strength=0, hidden=1.5)
    decisions = people.score > 0.5
    found, truth = audit(people, people.census(), decisions), people.rates(decisions)
    assert found.least.value > 0.95
    assert found.least.lower < truth[0] / truth[1] < 0.5
    assert (found.verdict, found.flipping_kappa) == ("cannot_tell", None)


def test_the_finding_flips_at_the_kappa_reported():
    people = draw(np.random.default_rng(10), 20_000, strength=0.5)
    census, decisions = people.census(), people.score > 0.5
    flip = audit(people, census, decisions).flipping_kappa
    verdicts = [audit(people, census, decisions, flip + step).verdict for step in (-0.01, 0.01)]
    assert verdicts == ["below", "cannot_tell"]


def test_the_table_that_would_help_is_the_one_that_the_decision_crosses():
    people = draw(np.random.default_rng(11), 5000)
    first, second, third = people.levels.T
    decisions = ((first >= 2) == (second >= 2)) * 1.0
    membership = people.fitted(people.census(), decisions)[0].fit.membership
    tables = [first * 4 + second, first * 4 + third, np.arange(5000) % 500]
    _, (crossed, other, noise) = table_values(
        membership, CellRows.of(people.cells, 15), decisions, (0, 1), tables
    )
    assert crossed > 0.85
    assert max(other, noise) < 0.02
