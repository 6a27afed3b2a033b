"""Rolling-origin validation of state-space models on one series.

A candidate's score is the summed log density of its one-step forecasts, from every origin at which it has
seen enough to forecast. That sum equals a ratio of two marginal likelihoods, so the smoother gives it in two
factorisations instead of one an origin. Scores and prior weights then weight the candidates.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.fitting.smoother import Models, Smoother
from evenhand.solvers.dynamics.problem.histories import Histories
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.validation.candidates import (
    Family,
    preset_families,
    search_orders,
    searched_family,
)
from evenhand.solvers.dynamics.validation.seasons import MAX_SEASON, likeliest_season

_MEMORY = 800
"""Validation looks at this many of the latest observed periods."""
_EXACT = 1e-10
"""A mean squared one-step error, on standardised values, that is taken for rounding."""
_CONTENDER = np.log(1e-3)


@dataclass(frozen=True)
class PredictiveDistribution:
    """The distribution of a series' next values: Student's t with these moments, one entry a step."""

    mean: Floats
    variance: Floats
    """The square of the distribution's scale, observation noise included."""
    degrees_of_freedom: float

    def averaged_with(self, other: "PredictiveDistribution") -> "PredictiveDistribution":
        variance = (self.variance + other.variance) / 2 + ((self.mean - other.mean) / 2) ** 2
        return PredictiveDistribution(
            (self.mean + other.mean) / 2, variance, min(self.degrees_of_freedom, other.degrees_of_freedom)
        )

    def about(self, centre: Floats) -> "PredictiveDistribution":
        """The uncertainty of another point forecast: this one's, and the distance between the two."""
        return PredictiveDistribution(
            centre, self.variance + (centre - self.mean) ** 2, self.degrees_of_freedom
        )


@dataclass(frozen=True)
class Validation:
    """The candidate that scored best, and the predictive distribution of all of them together."""

    choice: Family
    predictive: PredictiveDistribution


def validate(series: Series, settings: Settings, horizon: int) -> Validation:
    """Scores the candidates that `settings` allow."""
    series = series.recent(_MEMORY)
    values = series.value[series.observed]
    centre, spread = values.mean(), values.std()
    flat = spread < 1e-12
    series = Series.of((series.value - centre) / (1.0 if flat else spread), series.weight)

    families = _families(series, settings)
    scored = [_score(family, series) for family in families]
    scores = _exact_fit_first(families, scored) or [score for score, _ in scored]
    top = max(score.max() for score in scores)
    winner = next(index for index, score in enumerate(scores) if score.max() == top)
    choice = families[winner].take(np.array([scores[winner].argmax()]))

    parts = []
    for family, score in zip(families, scores, strict=True):
        contenders = np.flatnonzero(score >= top + _CONTENDER)
        if contenders.size:
            parts.append(
                (np.exp(score[contenders] - top), *_predict(family.take(contenders), series, horizon))
            )
    weight, means, variances, degrees_of_freedom = (np.concatenate(part) for part in zip(*parts, strict=True))
    weight /= weight.sum()
    mean = weight @ means
    variance = weight @ (variances + (means - mean) ** 2)
    return Validation(
        choice,
        PredictiveDistribution(
            centre + spread * mean, spread**2 * variance, float(weight @ degrees_of_freedom)
        ),
    )


def _families(series: Series, settings: Settings) -> list[Family]:
    observed = series.observed.size
    fixed_form = settings.order is not None or settings.coefficients is not None
    if settings.season is not None:
        seasons = [settings.season]
    elif fixed_form:
        seasons = [1]
    else:
        # Even odds are enough for a place among the candidates, which are then scored.
        rows = Histories.of(series.as_trajectory(), series.value.size)
        seasons = sorted({1, likeliest_season(rows, 2, MAX_SEASON, needed=0.0)})
    families = [family for season in seasons for family in preset_families(settings, season)]
    orders = search_orders(settings, observed)
    families += [searched_family(series, settings, order, seasons[0]) for order in orders]
    # A candidate is judged on two forecasts at least, unless the series is too short for any to be.
    needs = [family.spent + family.searched * family.models.order + 2 for family in families]
    allowed = max(observed, min(need.min() for need in needs))
    return [
        family.take(np.flatnonzero(need <= allowed))
        for family, need in zip(families, needs, strict=True)
        if need.min() <= allowed
    ]


def _score(family: Family, series: Series) -> tuple[Floats, Floats]:
    """Each candidate's log weight, and its mean squared one-step error."""
    models, observed = family.models, series.observed
    smoother = Smoother(models, series.weight)
    smoothed = smoother.smooth(series.value)
    squares = (smoothed.output - series.value) ** 2 @ series.weight + smoothed.penalty
    forecasts = np.maximum(observed.size - family.spent, 1)

    opening_ends = observed[np.minimum(family.spent, observed.size) - 1]
    opening = np.arange(opening_ends.max() + 1)
    opening_weight = series.weight[opening] * (opening <= opening_ends[:, None])
    volume = smoother.log_determinant() - Smoother(models, opening_weight).log_determinant()
    error = np.maximum(squares / forecasts * np.exp(np.minimum(volume / forecasts, 200.0)), _EXACT)

    # The periods that a candidate cannot forecast are charged at the last value's rate.
    changes = np.diff(series.value[observed])
    naive = max(changes @ changes / max(changes.size, 1), _EXACT)
    score = family.log_prior - forecasts / 2 * np.log(error / naive)
    # Whatever was fitted to these same forecasts flatters them: the noise's size, and any coefficients.
    fitted = family.searched * models.order
    score -= fitted / 2 * np.log(observed.size) + (fitted + 1) * (fitted + 2) / np.maximum(
        forecasts - fitted, 1
    )
    return score, error


def _exact_fit_first(families: list[Family], scored: list[tuple[Floats, Floats]]) -> list[Floats] | None:
    """Where a recurrence with no season leaves nothing unexplained, scores that keep the simplest alone."""
    exact = [
        (family.models.order, family.searched, index)
        for index, (family, (_, error)) in enumerate(zip(families, scored, strict=True))
        if family.models.season == 1 and error.min() <= _EXACT
    ]
    if not exact:
        return None
    simplest = min(exact)[2]
    return [
        np.where((index == simplest) & (error <= _EXACT), score, -np.inf)
        for index, (score, error) in enumerate(scored)
    ]


def _predict(family: Family, series: Series, horizon: int) -> tuple[Floats, Floats, Floats]:
    """Each candidate's means and squared scales, (models, horizon), and its degrees of freedom."""
    models = family.models
    smoother = Smoother(models, series.weight)
    smoothed = smoother.smooth(series.value)
    degrees_of_freedom = np.maximum(series.observed.size - family.spent - family.searched * models.order, 1.0)
    noise = ((smoothed.output - series.value) ** 2 @ series.weight + smoothed.penalty) / degrees_of_freedom

    loading, impulse = _propagate(models, series.value.size, horizon)
    final = np.concatenate([smoothed.states[:, : -models.order - 1 : -1], smoothed.input_sizes], axis=1)
    known = ((loading @ smoother.final_covariance()) * loading).sum(axis=2)
    to_come = np.cumsum(impulse**2, axis=1) / models.process_weight[:, None]
    sampling = np.mean(1 / series.weight[series.observed[-5:]])
    variance = noise[:, None] * (np.maximum(known, 0.0) + to_come + sampling)
    if family.searched:
        variance *= 1 + models.order / degrees_of_freedom[:, None]
    return (loading @ final[..., None])[..., 0], variance, degrees_of_freedom


def _propagate(models: Models, start: int, horizon: int) -> tuple[Floats, Floats]:
    """Future outputs as linear maps of (last states, input sizes), and their response to one shock."""
    order, inputs = models.order, models.inputs(start, start + horizon)
    rows = np.zeros((len(models), order + horizon, order + inputs.shape[2] + 1))
    rows[:, :order, :order] = np.eye(order)[::-1]
    rows[:, order:, order:-1] = inputs
    rows[:, order, -1] = 1.0
    oldest_first = models.coefficients[:, None, ::-1]
    for step in range(horizon):
        rows[:, order + step] += (oldest_first @ rows[:, step : order + step])[:, 0]
    output = rows[:, order:] + models.difference[:, None, None] * np.diff(rows[:, order - 1 :], axis=1)
    return output[..., :-1], output[..., -1]
