from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t

from evenhand.solvers.membership.sample_rules import SEARCHED_ROWS, KnownSample, SampleSearch
from evenhand.solvers.membership.steering import Predictors
from tests.solvers.membership.populations import draw


def sample_of(people, random, selected=1.0, rest=1.0):
    """With the true probabilities as q and p."""
    count, was_selected = len(people.score), people.score > 0.5
    response = np.where(was_selected, selected, rest)
    is_known, q = random.random(count) < response, people.probabilities
    pseudo = q + (is_known / response)[:, None] * (np.eye(q.shape[1])[people.group] - q)
    weights, groups = np.full(count, 1 / count), np.where(is_known, people.group, -1)
    draws = random.random(count), np.ones(count, bool)
    return KnownSample(people.score, *draws, weights, weights**2, q, pseudo, groups, response, was_selected)


def test_with_every_group_known_the_limit_is_that_of_two_binomials():
    random = np.random.default_rng(0)
    people = draw(random, 3000)
    found = SampleSearch(sample_of(people, random), 1e-9, 0.4, np.arange(2), 0.05, 1).judge(np.zeros(2))
    (low, high), sizes = people.rates(people.score >= found.rule.cut), np.bincount(people.group)
    ratio = found.lower[0, 1]
    error = np.sqrt(low * (1 - low) / sizes[0] + ratio**2 * high * (1 - high) / sizes[1])
    assert found.rates.value == pytest.approx([low, high])
    assert (low - ratio * high) / error == pytest.approx(t.ppf(0.95, sizes.min() - 1), rel=0.02)


def test_the_covariance_is_that_of_repeated_samples():
    random, found = np.random.default_rng(1), []
    for _ in range(400):
        sample = sample_of(draw(random, 1500, hidden=0.5), random, 0.6, 0.2)
        found.append(sample.rates((sample.scores > 0) * 1.0))
    seen, stated = (
        np.cov([one.value for one in found], rowvar=False),
        np.mean([one.sampling for one in found], 0),
    )
    assert stated == pytest.approx(seen, rel=0.22)


def test_the_silent_move_a_ratio_as_their_odds_say():
    """Of 100 selected, all are known. Of 200 others half are, and half of everyone is in each group."""
    groups = np.array([0, 1] * 100 + [-1] * 100)
    was_selected, weights, q = np.arange(300) < 100, np.full(300, 1 / 300), np.full((300, 2), 0.5)
    response = np.where(was_selected, 1, 0.5)
    pseudo = q + ((groups >= 0) / response)[:, None] * (np.eye(2)[groups] - q)
    sample = KnownSample(
        weights, weights, was_selected, weights, weights**2, q, pseudo, groups, response, was_selected
    )
    # At odds of 3, the silent split 75 to 25: rates of 50 in 175 and 50 in 125.
    assert sample.silence_factors(was_selected * 1.0, 3) == pytest.approx(np.array([[1, 5 / 7], [5 / 7, 1]]))
    assert sample.known_people == pytest.approx([150**2 / 250] * 2)


@pytest.mark.parametrize(("groups", "trials"), [(2, 14), (3, 3)])
def test_assured_rules_hold_on_new_people(groups, trials):
    random = np.random.default_rng(groups)
    new, truths = draw(random, 60_000, groups=groups, hidden=0.5), []
    for _ in range(trials):
        sample = sample_of(draw(random, 2500, groups=groups, hidden=0.5), random, 0.7, 0.3)
        search = SampleSearch(sample, 1e-9, 0.4, np.arange(groups), 0.05, 1)
        found = search.assure(0.8, search.frontier())
        assert 0.8 <= found.assured < 0.83
        lead = new.score - found.rule.thresholds(new.probabilities)
        rates = new.rates(np.clip(lead / found.rule.nudge + 1, 0, 1))
        truths.append(rates.min() / rates.max())
    assert np.mean(np.array(truths) >= 0.8) >= 0.85
    assert np.median(truths) < 0.94


def test_a_known_row_is_not_steered_by_its_own_group():
    random = np.random.default_rng(5)
    streets, scores = random.integers(0, 60, (500, 1)), random.normal(size=500)
    groups = (random.random(500) < np.where(streets[:, 0] % 2, 0.9, 0.1)).astype(int)
    before, after = (
        Predictors(streets, [62], [False], own, np.ones(500)).steering(scores)
        for own in (groups, np.r_[1 - groups[0], groups[1:]])
    )
    assert abs(after.probabilities - before.probabilities)[0, 1] > 0.05
    assert abs(after.out_of_fold - before.out_of_fold)[0, 1] < 0.005
    assert before.coefficients[0].shape == (62, 2)


def test_many_rows_are_thinned_to_the_same_rates_with_no_less_doubt():
    random = np.random.default_rng(6)
    sample = sample_of(draw(random, 200_000), random, 0.02, 0.01)
    thinned = sample.thinned()
    whole, part = (one.rates((one.scores > 0) * 1.0) for one in (sample, thinned))
    assert len(thinned.scores) < SEARCHED_ROWS
    assert (thinned.groups >= 0).sum() == (sample.groups >= 0).sum()
    assert part.value == pytest.approx(whole.value, abs=0.01)
    assert (np.diag(whole.sampling) <= np.diag(part.sampling)).all()
    assert (np.diag(part.sampling) < 1.5 * np.diag(whole.sampling)).all()
    assert sample.unreached < 0.01
    assert replace(sample, groups=np.where(sample.was_selected, sample.groups, -1)).unreached > 0.5


@pytest.mark.parametrize("width", [None, 1.5])
@pytest.mark.parametrize("is_redrawn", [True, False])
def test_a_judged_rule_selects_the_share_asked_and_has_the_rates_that_it_states(width, is_redrawn):
    random = np.random.default_rng(7)
    people = draw(random, 20_000)
    sample = replace(sample_of(people, random), is_redrawn=np.full(20_000, is_redrawn))
    found = SampleSearch(sample, 1e-9, 0.3, np.arange(2), 0.05, 1).judge(np.array([1.5, 0]), width)
    selected = people.score + found.rule.nudge * sample.draws >= found.rule.thresholds(people.probabilities)
    by_chance = 0.007 if width and is_redrawn else 2e-4
    assert selected.mean() == pytest.approx(0.3, abs=by_chance)
    assert found.rates.value == pytest.approx(people.rates(selected), abs=by_chance)


def test_a_census_that_predicts_the_groups_steers_towards_them():
    people = draw(np.random.default_rng(8), 4000)
    nothing, offset = np.zeros((4000, 1), int), np.log(people.probabilities)
    steering = Predictors(nothing, [1], [False], people.group, np.ones(4000), offset=offset).steering(None)
    assert steering.probabilities == pytest.approx(people.probabilities, abs=0.04)


def test_the_chance_of_being_known_follows_the_past_decision():
    """Among the selected only the first group is known, which must not hide that they are a stratum."""
    was_selected, at = np.arange(3000) < 1000, np.arange(3000)
    groups = np.where(was_selected, np.where(at % 10 < 9, 0, -1), np.where(at % 10 < 2, at % 2, -1))
    predictors = Predictors(np.zeros((3000, 1), int), [1], [False], groups, np.ones(3000))
    response = predictors.judging(np.zeros(3000), was_selected, np.zeros(3000, bool))[1]
    assert response == pytest.approx(np.where(was_selected, 0.9, 0.2), abs=0.03)
