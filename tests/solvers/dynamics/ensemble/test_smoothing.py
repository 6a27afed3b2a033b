import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.structural import UnobservedComponents

from evenhand.solvers.dynamics.ensemble import smoothing
from evenhand.solvers.dynamics.ensemble.log_offset import find_log_offset
from evenhand.solvers.dynamics.problem.histories import Histories
from tests.solvers.dynamics.panels import observe


@pytest.fixture
def only(monkeypatch):
    """Leaves the smoother these trends and no others."""

    def forget():
        smoothing._forms.cache_clear()
        smoothing._ahead.cache_clear()

    def keep(*trends):
        monkeypatch.setattr(smoothing, "_PLAIN_TRENDS", trends)
        forget()

    yield keep
    forget()


def test_one_form_is_a_kalman_filter_for_histories_of_every_length(only):
    only(smoothing._Trend(1.0, noise=2.0))
    values = np.random.default_rng(0).standard_normal((3, 20)).cumsum(axis=1)
    kept = np.arange(20) >= np.array([[0], [9], [17]])
    found = smoothing.smooth(Histories.of(observe(values, kept=kept), 49), 1, 4)
    for row, seen in enumerate(kept):
        model = UnobservedComponents(values[row, seen], "llevel", use_exact_diffuse=True)
        expected = model.smooth([2.0, 1.0]).get_forecast(4)
        assert found.mean[row] == pytest.approx(expected.predicted_mean)
        assert found.growth[row] == pytest.approx(expected.var_pred_mean / expected.var_pred_mean[0])


def test_forms_are_weighted_by_their_evidence_with_the_scale_integrated_out(only):
    only(smoothing._Trend(0.7), smoothing._Trend(0.3, drift=1.0))
    changes = 0.6 + np.random.default_rng(1).standard_normal(8)
    scales = np.geomspace(0.02, 50, 300)
    evidence = [
        prior_weight * sum(multivariate_normal(cov=scale * covariance).pdf(changes) for scale in scales)
        for prior_weight, covariance in ((0.7, np.eye(8)), (0.3, toeplitz([2.0] + [1.0] * 7)))
    ]
    drift = evidence[1] / sum(evidence) * changes.sum() / 9
    found = smoothing.smooth(Histories.of(observe(np.append(0, changes.cumsum())), 49), 1, 200)
    assert found.mean[0] == pytest.approx(changes.sum() + drift * np.arange(1, 201), rel=1e-5)


def test_a_gap_is_filled_with_the_season():
    values = np.tile([0.0, 10.0, 0.0, -10.0], 8)
    kept = ~np.isin(np.arange(32), [13, 23])
    assert Histories.of(observe(values, kept=kept[None]), 49, 4).values[0] == pytest.approx(values, abs=1.5)


@pytest.mark.parametrize("offset", [0.0, -500.0])
def test_the_log_offset_is_near_for_proportional_changes_and_far_for_even_ones(offset):
    random = np.random.default_rng(2)
    levels, noise = random.uniform(20, 200, (100, 1)), random.standard_normal((100, 20))
    assert find_log_offset(observe(offset + levels * (1 + 0.05 * noise))) == pytest.approx(offset, abs=15)
    assert find_log_offset(observe(offset + levels + 5 * noise)) < offset - 400


def test_a_growing_season_shows_the_log_offset_of_one_series():
    time = np.arange(96)
    values = 100 * 1.015**time * (1 + 0.3 * np.sin(2 * np.pi * time / 12))
    values *= 1 + 0.02 * np.random.default_rng(3).standard_normal(96)
    assert find_log_offset(observe(values), 12) == pytest.approx(0, abs=30)
