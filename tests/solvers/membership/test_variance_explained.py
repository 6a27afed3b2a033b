"""Shares of variance, against least squares and isotonic regression done by scikit-learn."""

import numpy as np
import pytest
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LinearRegression

from evenhand.solvers.membership import unexplained
from evenhand.solvers.membership.instruments import stratify
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.value_of_information import table_values
from tests.solvers.membership.populations import draw


def test_a_tables_value_is_its_fall_in_the_weighted_residual():
    people = draw(np.random.default_rng(0), 600)
    decisions, crossed = (people.score > 0.5) * 1.0, people.levels[:, 0] * 4 + people.levels[:, 1]
    membership = people.fitted(people.census(), decisions)[0].fit.membership
    rows, weights = CellRows.of(people.cells, 15), membership(people.cells).prod(axis=1)
    peer = LinearRegression().fit(design := rows.design.toarray(), decisions, weights)
    explained, (value,) = table_values(membership, rows, decisions, (0, 1), [crossed])
    assert explained == pytest.approx(peer.score(design, decisions, weights))

    # Chance is discounted by leaving out each row's product with itself.
    terms, is_alike = weights * (decisions - peer.predict(design)), crossed[:, None] == crossed
    gained = terms / (is_alike @ weights) @ (is_alike & ~np.eye(600, dtype=bool)) @ terms
    assert value == pytest.approx(1 - np.sqrt(1 - gained / (terms @ (terms / weights))))
    assert table_values(membership, rows, people.levels[:, 0] * 1.0, (0, 1), [crossed]) == (1, [0])


def test_strata_keep_the_mark_and_most_of_the_membership_and_the_propensity():
    people = draw(np.random.default_rng(1), 3_000)
    uncertainty, rows = people.fitted(people.census(), 4 + (people.score > 0.5))
    strata, at = stratify(uncertainty.fit, rows)
    design = rows.design.toarray()
    propensity = LinearRegression().fit(design, rows.marks, rows.weights).predict(design)
    assert strata.marks[at].tolist() == rows.marks.tolist()
    assert rows.weights @ strata.probabilities[at] == pytest.approx(
        rows.weights @ uncertainty.fit.probabilities
    )
    assert rows.weights @ np.abs(strata.probabilities[at] - uncertainty.fit.probabilities)[:, 0] < 0.03
    assert rows.weights @ np.abs(strata.propensities[at] - propensity + rows.weights @ propensity) < 0.03


def test_calibration_leaves_the_isotonic_residual_with_two_degrees_of_freedom_a_step():
    random = np.random.default_rng(2)
    predicted, weights = random.normal(size=200).round(1), random.uniform(1, 3, 200)
    decisions = (predicted + random.normal(size=200))[:, None] > [0, 1]
    left = whole = 0
    for own in decisions.T * 1.0:
        fitted = IsotonicRegression().fit_transform(predicted, own, sample_weight=weights)
        left += weights @ (own - fitted) ** 2 / (1 - 2 * len(np.unique(fitted.round(12))) / 200)
        whole += weights @ (own - np.average(own, weights=weights)) ** 2
    assert unexplained._after_calibration(predicted, decisions * 1.0, weights) == pytest.approx(left / whole)


def test_a_score_is_cut_at_its_deciles_and_never_at_its_least():
    assert unexplained._deciles(np.arange(1.0, 26), np.ones(25)).tolist() == [3, 5, 8, 10, 13, 15, 18, 20, 23]
    assert unexplained._deciles(np.array([0.0, 4, 9]), np.array([95.0, 3, 2])).tolist() == [4]


def test_numbers_are_standardised_with_blanks_at_the_median_and_categories_ranked_by_frequency():
    features = np.array([[1, 7], [2, 9], [9, 9], [np.inf, 9], [2, 7], [30, 3]])
    columns, design = unexplained._encode(features, np.array([False, True]))
    filled = np.array([1, 2, 9, 2, 2, 30])
    assert columns.T.tolist() == [[0, 1, 2, 4, 1, 3], [1, 0, 0, 0, 1, 2]]
    expected = [
        (filled - filled.mean()) / filled.std(),
        np.arange(6) == 3,
        *(features[:, 1] == [[3], [7], [9]]),
    ]
    assert pytest.approx(np.array(expected)) == design.toarray().T
