import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from evenhand.solvers.dynamics.fitting.smoother import Models
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.validation import scoring
from evenhand.solvers.dynamics.validation.candidates import Family

WEIGHTS = np.array([0.2, 1.0, 8.0])


def test_local_levels_are_scored_and_forecast_as_by_a_kalman_filter():
    random = np.random.default_rng(0)
    values = random.standard_normal(25).cumsum() + random.standard_normal(25)
    values[[7, 8]] = np.nan
    series = Series.of(values, 1.0 * np.isfinite(values))
    family = Family(
        Models(np.ones((3, 1)), WEIGHTS, np.zeros((3, 1)), np.zeros(3)), np.zeros(3), np.ones(3, int)
    )
    scores, (means, variances, _) = scoring._score(family, series)[0], scoring._predict(family, series, 3)

    model, likelihoods = UnobservedComponents(values, "llevel", use_exact_diffuse=True), []
    for index, weight in enumerate(WEIGHTS):
        errors = model.filter([1.0, 1 / weight]).standardized_forecasts_error[0, series.observed[1:]]
        fitted = model.filter(np.mean(errors**2) * np.array([1.0, 1 / weight]))
        likelihoods.append(fitted.llf_obs[1:].sum())
        assert means[index] == pytest.approx(fitted.get_forecast(3).predicted_mean)
        assert variances[index] == pytest.approx(fitted.get_forecast(3).var_pred_mean)
    assert np.diff(scores) == pytest.approx(np.diff(likelihoods))
