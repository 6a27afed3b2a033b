"""Thresholds and cross-validation, against leave-one-out fits made one at a time."""

import numpy as np
import pytest

from evenhand.solvers.scoring.postprocessing.regression import Regression, Sample, fit
from evenhand.solvers.scoring.postprocessing.training import ThresholdRule, train_and_validate

SCORES = np.arange(1.0, 9)
EIGHT = Sample(
    SCORES[:, None], np.array([0.0, 0, 0, 1, 0, 1, 1, 1]), np.repeat([0, 1], 4), np.array([1.0] * 7 + [3])
)


@pytest.mark.parametrize(
    ("rule", "cuts"),
    [
        (ThresholdRule("value", 2.2), [2.2, 2.2]),
        (ThresholdRule("percentile", 50), [5.5, 5.5]),
        (ThresholdRule("top", 0.35), [6.5, 6.5]),
        (ThresholdRule("base_rate"), [3.5, 5.5]),
        (ThresholdRule("overall_base_rate"), [4.5, 4.5]),
    ],
)
def test_each_rules_cuts_are_those_worked_by_hand(rule, cuts):
    assert rule.cuts(EIGHT, SCORES).tolist() == cuts


def people(count):
    random = np.random.default_rng(0)
    features = random.normal(size=(count, 2))
    labels = (features.sum(1) + random.normal(size=count) > 0).astype(float)
    return Sample(features, labels, np.arange(count) % 2, np.ones(count))


def test_with_a_fold_for_each_row_every_figure_is_from_the_other_rows():
    sample, regression, done = people(12), Regression(is_shared=True), []
    found = train_and_validate(
        sample, 10 * sample.features[:, 0], regression, ThresholdRule("value", 0.5), 12, 0, done.append
    )
    ordered, untouched = found.sample, found.sample.features[:, 0]
    for row in range(12):
        others = np.arange(12) != row
        scores = fit(ordered.take(others), regression).scores(ordered.features, ordered.groups)
        assert found.held_out_scores[row] == pytest.approx(scores[row])
        assert found.held_out_decisions[row] == (scores[row] >= 0.5)
        # The untouched score is cut where it selects as many of the others.
        selected, ranked = (scores[others] >= 0.5).sum(), -np.sort(-untouched[others])
        assert found.untouched_decisions[row] == (
            untouched[row] >= ranked[selected - 1 : selected + 1].mean()
        )
    assert done == pytest.approx(np.arange(1, 13) / 13)
    whole = fit(sample, regression).scores(sample.features, sample.groups)
    assert found.postprocessor.model.scores(sample.features, sample.groups) == pytest.approx(whole)


def test_the_order_of_the_rows_changes_nothing_and_the_seed_does():
    def held_out(sample, seed):
        found = train_and_validate(sample, None, Regression(), None, 2, seed)
        assert (found.held_out_decisions, found.untouched_decisions, found.postprocessor.cuts) == (None,) * 3
        return found.held_out_scores.tolist()

    sample = people(20)
    assert held_out(sample, 0) == held_out(sample.take(np.arange(20)[::-1]), 0) != held_out(sample, 1)


def test_only_rows_alike_in_features_label_and_group_are_merged():
    rows = np.array([[1, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1], [2, 1, 1], [2, 1, 1.0]])
    merged = Sample(rows[:, :1], rows[:, 1], rows[:, 2].astype(int), np.arange(1.0, 7)).merged()
    assert merged.weights.tolist() == [3, 3, 4, 11]
