import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from evenhand.solvers.membership import pseudo
from evenhand.solvers.membership.pseudo import cross_fit


def people(size, seed=0):
    """A band and a region go with the group. Being known goes with the band and the decision."""
    rng = np.random.default_rng(seed)
    levels = np.column_stack([rng.integers(0, 12, size), rng.integers(0, 3, size)])
    truth = expit((levels[:, 0] - 7) / 3 + (levels[:, 1] == 2))
    groups = (rng.random(size) < truth).astype(np.int64)
    decisions = (rng.random(size) < 0.4).astype(np.int64)
    response = np.where(decisions, 0.9, expit(-(levels[:, 0] - 4) / 3))
    return levels, groups, decisions, truth, response, rng.random(size) < response


@pytest.mark.parametrize("size", [6_000, 60_000])
def test_both_models_are_recovered_and_the_bias_of_the_known_rows_is_removed(size):
    levels, groups, decisions, truth, response, is_known = people(size)
    fit = cross_fit(levels, np.where(is_known, groups, -1), 2, is_ordered=[True, False], strata=decisions)
    assert np.abs(fit.probabilities[:, 1] - truth).mean() < 2.2 / np.sqrt(min(size, pseudo.FITTED_ROWS))
    assert np.abs(fit.response - response).mean() < 2.2 / np.sqrt(min(size, pseudo.FITTED_ROWS))
    rest = decisions == 0
    assert groups[rest & is_known].mean() < groups[rest].mean() - 0.1
    assert fit.values[rest, 1].mean() == pytest.approx(groups[rest].mean(), abs=2.5 / np.sqrt(size))
    np.testing.assert_allclose(fit.values.sum(axis=1), 1)
    assert (is_known / fit.response)[rest].sum() == pytest.approx(rest.sum())


def test_either_model_may_be_wrong():
    _, groups, _, truth, response, is_known = people(200_000)
    known, flat = np.where(is_known, groups, -1), np.full(len(groups), 0.5)
    for probability, chance in ((truth, flat), (flat, response)):
        fit = pseudo.PseudoMembership(known, np.column_stack([1 - probability, probability]), chance, None, 0)
        assert fit.values[:, 1].mean() == pytest.approx(groups.mean(), abs=0.004)


def test_a_known_row_is_predicted_without_itself():
    # Each level has one row, so only a fit that saw the row could tell its group.
    groups = np.random.default_rng(0).integers(0, 2, 300)
    fit = cross_fit(np.arange(300)[:, None], groups, 2)
    assert fit.probabilities[np.arange(300), groups].mean() < 0.505
    np.testing.assert_allclose(fit.values, np.eye(2)[groups], atol=1e-12)


def test_an_offset_is_used_only_where_it_helps():
    levels, groups, _, truth, _, _ = people(2_000)
    known, right = np.where(np.arange(2_000) < 200, groups, -1), np.log(np.column_stack([1 - truth, truth]))
    helped, misled = (cross_fit(levels[:, 1:], known, 2, offset=each) for each in (right, -right))
    assert (helped.offset_weight, misled.offset_weight) == (1, 0)
    assert np.abs(helped.probabilities[:, 1] - truth).mean() < 0.04
    logits = helped.coefficients[0, levels[200:, 1]] + right[200:]
    np.testing.assert_allclose(softmax(logits, axis=1), helped.probabilities[200:])


def test_rows_that_count_people_give_the_estimate_of_stratified_sampling():
    levels, groups = np.repeat([0, 1], 3)[:, None], np.tile([0, 1, -1], 2)
    counts = np.array([900.0, 100, 1_000, 200, 300, 4_500])
    fit = cross_fit(levels, groups, 2, counts, is_counts=True)
    assert counts @ fit.values[:, 1] == pytest.approx(0.1 * 2_000 + 0.6 * 5_000, rel=1e-3)


def test_the_ridge_logit_is_scikit_learns():
    random = np.random.default_rng(0)
    design, weights = random.normal(size=(300, 4)), random.uniform(0.5, 2, 300)
    classes, basis = (design[:, :3] + random.normal(size=(300, 3))).argmax(axis=1), random.normal(size=(4, 3))
    found = pseudo._ridge_logit(
        sparse.csr_array(design),
        basis,
        np.zeros((300, 3)),
        classes,
        weights,
        8,
        np.full((3, 3), 60.0),
        np.ones((3, 3)),
    )
    peer = LogisticRegression(C=1 / 8, fit_intercept=False, tol=1e-9).fit(design @ basis, classes, weights)
    assert found == pytest.approx(peer.coef_.T, abs=0.01)


def test_a_subsample_keeps_a_rare_group_whole_and_each_groups_share():
    classes = np.repeat([-1, 0, 1], [5_000, 99_700, 300])
    everyone = pseudo._Sample(None, np.zeros(105_000, np.int64), 1, np.full(105_000, 7.0), False)
    rows, weights = pseudo._subsample(everyone, classes, 2, np.random.default_rng(0))
    assert np.bincount(classes[rows]) == pytest.approx([pseudo.FITTED_ROWS / 2, 300], rel=0.03)
    assert np.bincount(classes[rows], weights) / pseudo.FITTED_ROWS == pytest.approx([0.997, 0.003], rel=0.03)
    assert weights.sum() == pytest.approx(pseudo.FITTED_ROWS)


def test_neighbouring_bins_of_a_number_share_what_they_tell():
    random = np.random.default_rng(2)
    levels = random.integers(0, 40, (400, 1))
    truth = expit((levels[:, 0] - 20) / 8)
    groups = (random.random(400) < truth).astype(np.int64)
    smooth, rough = (
        np.abs(cross_fit(levels, groups, 2, is_ordered=[own]).probabilities[:, 1] - truth).mean()
        for own in (True, False)
    )
    assert smooth < 0.4 * rough
