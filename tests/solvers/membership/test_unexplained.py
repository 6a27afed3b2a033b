import numpy as np
import pytest
from scipy.stats import norm

from evenhand.solvers.membership.unexplained import (
    SAMPLE_ROWS,
    FeatureSample,
    default_kappa,
    is_contradicted,
    sample_rows,
    unexplained_share,
)

KINDS = np.array([False, False, True])


def people(count, seed=0):
    """Features, and a standardised index of them."""
    rng = np.random.default_rng(seed)
    features = np.column_stack([rng.normal(size=(count, 2)), rng.integers(0, 6, count)])
    index = (
        features[:, 0] - features[:, 1] + np.array([0.5, -0.5, 0, 0.3, -0.3, 0])[features[:, 2].astype(int)]
    )
    return features, index / index.std(), rng


def share(features, values, cut=None, weights=None, kinds=KINDS, is_counts=False):
    weights = np.ones(len(values)) if weights is None else weights
    return unexplained_share(FeatureSample(features, kinds, values * 1.0, weights, is_counts), cut)


@pytest.mark.parametrize("noise", [0.3, 1.0, 3.0])
@pytest.mark.parametrize("has_score", [True, False])
def test_it_is_the_conditional_variance_of_a_probit(noise, has_score):
    features, index, rng = people(8000)
    scores = index + noise * rng.normal(size=len(index))
    chances = norm.cdf((index - 0.4) / noise)
    truth = (chances * (1 - chances)).mean() / (chances.mean() * (1 - chances.mean()))
    found = share(features, scores, 0.4) if has_score else share(features, scores >= 0.4)
    assert found == pytest.approx(truth, abs=0.04)


def test_a_function_of_the_features_is_explained_through_blanks_and_interactions():
    features, index, _ = people(6000)
    assert share(features, index > 0.5) < 0.05
    features[::7, 0] = np.nan
    scores = np.where(np.isnan(features[:, 0]), 2, index) + (features[:, 2] == 3) * features[:, 1]
    assert share(features, np.exp(scores)) < 0.12


def test_repeating_rows_explains_nothing():
    features, _, rng = people(400)
    assert share(np.repeat(features, 20, axis=0), np.repeat(rng.random(400) < 0.5, 20)) > 0.9


def test_counts_give_the_pure_error_of_their_people():
    features, decisions = np.array([[0.0], [0], [1], [1]]), np.array([0, 1, 0, 1])
    counts, kinds = np.array([90.0, 10, 30, 70]), np.array([True])
    expected = (0.09 + 0.21) / 2 * 100 / 99 / 0.24
    assert share(features, decisions, None, counts, kinds, is_counts=True) == pytest.approx(expected)
    assert share(features, decisions, None, counts, kinds) == 1


def test_weights_say_whose_decisions_matter():
    features, index, rng = people(4000)
    is_lottery = features[:, 2] == 0
    decisions = np.where(is_lottery, rng.random(4000) < 0.5, index > 0)
    assert share(features, decisions, weights=np.where(is_lottery, 45.0, 1)) == pytest.approx(0.9, abs=0.06)


def test_odd_columns_and_decisions():
    features, _, rng = people(600)
    assert share(features, np.ones(600)) == 0
    assert share(features, np.arange(600) == 3) > 0.9
    features[:, 1], features[:, 2] = np.nan, np.arange(600)
    features[0, 0] = 1e300
    assert share(features, rng.random(600) < 0.5) > 0.9


def test_a_sample_keeps_a_rare_decision_and_stands_for_all():
    rng = np.random.default_rng(1)
    values, weights = (rng.random(400_000) < 0.001) * 1.0, rng.uniform(1, 2, 400_000)
    kept, standing = sample_rows(values, weights)
    assert len(kept) == pytest.approx(SAMPLE_ROWS, rel=0.03)
    assert values[kept].sum() > 0.85 * values.sum()
    assert standing.sum() == pytest.approx(weights.sum(), rel=0.03)
    assert standing @ values[kept] == pytest.approx(weights @ values, rel=0.05)


def test_kappa_follows_the_share():
    assert [default_kappa(one) for one in (0, 0.05, 0.5, 1)] == [0.2, 0.21, 0.59, 1.12]
    assert is_contradicted(0.2, 0.9)
    assert not is_contradicted(1.0, 0.9)
    assert not is_contradicted(0, 0.05)
