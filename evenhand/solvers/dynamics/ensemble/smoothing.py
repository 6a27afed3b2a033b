"""Exponential smoothing as exact Bayesian averaging, for all trajectories at once.

A form is a level that wanders, seen through noise, with perhaps a drift, a damped slope, a shock that
fades and a season that evolves. Under each, the changes of a series are stationary and Gaussian, with an
unknown scale. Stationary covariances read the same backwards, so one Cholesky factor, applied from the
latest change, serves histories of every length. Each trajectory weights the forms by their evidence.

The forms are structural time series models. The averaging over a fixed grid of them is ours:

    y_t = μ_t + noise_t + shock_t + season_t,    μ_t - μ_{t-1} = level_t + drift + slope_t,

where `level` and `noise` are white, `drift` is a constant, `slope` and `shock` are AR(1) with coefficients
`damping` and `fading`, and each harmonic of the season is a cycle that decays by exp(-`renewal`) a season.
With a prior of 1/σ on the scale, n changes x of covariance σ²C have evidence |C|^(-1/2) (x'C⁻¹x)^(-n/2).

The grid is a quadrature over the variances' ratios, spaced about evenly in their logarithms, since that is
how a forecast responds to them. Each ratio stands for a familiar rule:

- A `noise` of r gives simple exponential smoothing with α = 2 / (1 + √(1 + 4r)). The plain forms' 0, 0.3,
  1.2, 5 and 40 are α = 1, 0.81, 0.59, 0.36 and 0.15, and 1,000 is nearly the mean.
- A `drift` of d shrinks a random walk's mean change by nd / (1 + nd). So 0.1 is half believed after ten
  changes, 1 after one, and 1,000 is the plain drift method.
- A `slope` gives Holt's damped trend. The larger it is, the sooner a change is taken for a new trend.
- A `shock` of 1 / (1 - fading²) has innovations of variance one, and gives a series that reverts to its mean.
- A season's `size` runs from barely visible to all but exact. Its `renewal` is paired with it so that what
  is new in a cycle, about 2 × size × renewal, stays within a few of the trend's innovations.

The prior weights are not derived: they are empirical, set on the benchmarks' development series. They favour
the random walk, with or without a small drift, and matter only while a history is too short to overrule them.
Stored models do not hold these constants, so changing one changes their predictions.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, toeplitz

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.histories import Histories

_CELLS = 400_000
"""Forms times trajectories times periods, in one pass."""
_REACH = 120
"""Steps that are worked out exactly. By then slopes have faded, and each season repeats the step before."""
_FORGETTING = 0.96
"""The weight of each older change in the size of the noise."""


class _Trend(NamedTuple):
    """The variances of a form's parts, and its prior weight."""

    prior_weight: float
    level: float = 1.0
    noise: float = 0.0
    drift: float = 0.0
    slope: float = 0.0
    damping: float = 0.0
    shock: float = 0.0
    fading: float = 0.0


class _Season(NamedTuple):
    size: float
    """Its variance, over that of the trend's innovations."""
    renewal: float
    """The share of it that is new in each cycle."""
    fall: float
    """How fast the variance falls with the harmonic. At zero, a lone peak is as likely as a wave."""


_SLOPES = (
    _Trend(0.25),
    _Trend(0.2, drift=0.1),
    _Trend(0.1, drift=1.0),
    _Trend(0.005, drift=1e3),
    _Trend(0.022, drift=0.1, slope=0.7, damping=0.5),
    _Trend(0.022, slope=0.5, damping=0.85),
    _Trend(0.018, slope=4.0, damping=0.85),
    _Trend(0.018, slope=0.5, damping=0.97),
    _Trend(0.013, slope=5.0, damping=0.97),
    _Trend(0.007, slope=40.0, damping=0.97),
)
_PLAIN_TRENDS = (
    *(
        trend._replace(prior_weight=prior_weight * trend.prior_weight, noise=noise)
        for noise, prior_weight in ((0.0, 0.45), (0.3, 0.2), (1.2, 0.15), (5.0, 0.1), (40.0, 0.1))
        for trend in _SLOPES
    ),
    _Trend(0.015, noise=1e3),
    *(
        _Trend(0.04, level=0.02, drift=drift, shock=1 / (1 - fading**2), fading=fading)
        for fading, drift in product((0.5, 0.8), (0.0, 0.1))
    ),
)
_SEASONAL_TRENDS = (
    *(
        trend._replace(prior_weight=prior_weight * trend.prior_weight, noise=noise)
        for noise, prior_weight in ((0.0, 0.2), (0.7, 0.25), (4.0, 0.25), (25.0, 0.2), (300.0, 0.1))
        for trend in (_Trend(0.4, drift=0.03), _Trend(0.09, drift=0.1, slope=0.4, damping=0.95))
    ),
    _Trend(0.04, noise=500.0),
    _Trend(0.002, noise=4.0, drift=100.0),
    _Trend(0.01, drift=0.3, slope=2.0, damping=0.85),
    _Trend(0.1, level=0.03, noise=0.3, drift=0.002, shock=1.5, fading=0.6),
    _Trend(0.05, level=0.03, noise=0.5, drift=0.002, shock=3.0, fading=0.85),
)
_SEASONS = (
    _Season(0.0, 0.0, 0.0),
    _Season(0.15, 0.005, 1.0),
    _Season(1.0, 0.002, 0.0),
    _Season(1.0, 0.03, 1.5),
    _Season(1.0, 0.15, 0.0),
    _Season(6.0, 0.002, 1.0),
    _Season(6.0, 0.025, 1.0),
    _Season(6.0, 0.1, 1.0),
    _Season(40.0, 0.001, 0.0),
    _Season(40.0, 0.008, 1.0),
    _Season(40.0, 0.04, 1.0),
    _Season(1e3, 1e-5, 0.0),
)


def memory_for(season: int) -> int:
    """The periods of a history that are looked at. Days are forecast further ahead, so they get more."""
    return min(max((16 if season == 7 else 8) * season, 48), 260) + 1


@dataclass(frozen=True)
class Smoothed:
    mean: Floats
    """(trajectories, steps)."""
    noise: Floats
    """The variance of each trajectory's error at the first step."""
    growth: Floats
    """The variance at each step, over that at the first."""


def smooth(histories: Histories, season: int, horizon: int, *, slopes: bool = True) -> Smoothed:
    """Without `slopes`, a trend is a constant drift: that is safer on logarithms."""
    histories = histories.recent(memory_for(season))
    forms, changes = _forms(season), histories.width - 1
    used = slice(None if slopes else forms.steady)
    loadings, variances = _ahead(season, min(horizon, _REACH))
    loadings, variances = loadings[used, :changes], variances[used]
    whitening = forms.whitening[used, :changes, :changes].mT
    recency = _FORGETTING ** np.arange(changes)

    mean, growth = np.empty((2, len(histories), loadings.shape[2]))
    noise = np.empty(len(histories))
    size = max(_CELLS // (len(whitening) * changes), 16)
    for start in range(0, len(histories), size):
        rows = slice(start, start + size)
        count = histories.length[rows] - 1
        innovations = np.diff(histories.values[rows])[:, ::-1] @ whitening
        if count.min() < changes:
            innovations *= np.arange(changes) < count[:, None]
        squares = np.square(innovations) @ np.column_stack([np.ones(changes), recency])
        score = forms.log_prior[used, None] - forms.log_volume[used][:, count]
        score -= count / 2 * np.log(squares[..., 0] + 1e-300)
        weight = np.exp(score - score.max(axis=0))
        weight /= weight.sum(axis=0)

        mean[rows] = histories.values[rows, -1:] + np.einsum("fn,fns->ns", weight, innovations @ loadings)
        first = variances[:, count, 0]
        # Changes across a gap were smoothed by the bridge, so only those that were seen are counted.
        seen = histories.seen[rows, -2::-1] @ recency
        noise[rows] = (weight * first * squares[..., 1]).sum(axis=0) / np.maximum(seen, 1.0)
        growth[rows] = np.einsum("fn,fns->ns", weight / first, variances[:, count])
    if horizon > _REACH:
        steps = np.arange(horizon - _REACH)
        pace = (mean[:, -1] - mean[:, -1 - season])[:, None]
        mean = np.hstack([mean, mean[:, -season:][:, steps % season] + pace * (steps // season + 1)])
        power = np.log2(growth[:, -1:] / growth[:, [_REACH // 2 - 1]]).clip(0.5, 2.0)
        growth = np.hstack([growth, growth[:, -1:] * (1 + (steps + 1) / _REACH) ** power])
    return Smoothed(mean, noise, growth)


def from_logarithms(forecast: Floats, logarithms: Histories, season: int) -> Floats:
    """Growth since the last season is not compounded, which would let one hopeful trend swamp an ensemble."""
    anchor = logarithms.last_season(season, forecast.shape[1])
    rise = forecast - anchor
    return np.exp(anchor) * np.where(rise > 0, 1 + rise, np.exp(np.minimum(rise, 0.0)))


@dataclass(frozen=True)
class _Forms:
    """The first axis runs over the forms. The first `steady` of them have no damped slope."""

    covariance: Floats
    """Of the changes, by lag."""
    whitening: Floats
    log_volume: Floats
    """Half the log determinant for each number of changes."""
    log_prior: Floats
    steady: int


@lru_cache(maxsize=3)
def _forms(season: int) -> _Forms:
    changes = memory_for(season) - 1
    lag = np.arange(changes + _REACH + 1)
    harmonic = np.arange(1, season // 2 + 1)
    waves = np.cos(2 * np.pi * np.outer(harmonic, lag) / season)
    trends = sorted(_SEASONAL_TRENDS if season > 1 else _PLAIN_TRENDS, key=lambda trend: trend.slope > 0)
    forms = list(product(trends, _SEASONS if season > 1 else _SEASONS[:1]))

    covariance = np.empty((len(forms), lag.size - 1))
    whitening, log_volume = np.empty((len(forms), changes, changes)), np.zeros((len(forms), changes + 1))
    for index, (trend, pattern) in enumerate(forms):
        unit = trend.level + trend.noise
        unit += trend.shock * (1 - trend.fading**2) + trend.slope * (1 - trend.damping**2)
        of_values = trend.noise * (lag == 0) + trend.shock * trend.fading**lag
        if pattern.size:
            shares = harmonic**-pattern.fall * np.where(2 * harmonic == season, 0.5, 1.0)
            lasting = np.exp(-pattern.renewal * lag / season)
            of_values = of_values + pattern.size * unit * lasting * (shares @ waves) / shares.sum()
        of_changes = trend.level * (lag == 0) + trend.slope * trend.damping**lag + trend.drift
        covariance[index] = (of_changes[:-1] - np.diff(of_values, 2, prepend=of_values[1])) / unit
        factor = np.linalg.cholesky(toeplitz(covariance[index, :changes]))
        inverse = lapack.dtrtri(factor, lower=1)[0]
        # Entries that have decayed to nothing would be denormal in the products, which is slow.
        whitening[index] = np.where(np.abs(inverse) < 1e-30, 0.0, inverse)
        log_volume[index, 1:] = np.log(factor.diagonal()).cumsum()
    prior_weights = np.log([trend.prior_weight for trend, _ in forms])
    return _Forms(
        covariance, whitening, log_volume, prior_weights, sum(not trend.slope for trend, _ in forms)
    )


@lru_cache(maxsize=3)
def _ahead(season: int, horizon: int) -> tuple[Floats, Floats]:
    """How each innovation moves each step, and the steps' variances after each number of changes."""
    forms = _forms(season)
    lags = np.arange(forms.whitening.shape[1])[:, None] + np.arange(1, horizon + 1)
    loadings = forms.whitening @ forms.covariance[:, lags].cumsum(axis=2)
    unseen = (2 * forms.covariance[:, :horizon].cumsum(axis=1) - forms.covariance[:, :1]).cumsum(axis=1)
    learned = np.pad(np.square(loadings).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return loadings, np.maximum(unseen[:, None] - learned, 1e-9)
