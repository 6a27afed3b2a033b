"""The models that validation chooses among, and their prior weights."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.fitting.smoother import Models, season_frequencies
from evenhand.solvers.dynamics.fitting.transitions import refine, spectral_radius, starting_coefficients
from evenhand.solvers.dynamics.problem.panel import Series
from evenhand.solvers.dynamics.problem.settings import Settings
from evenhand.solvers.dynamics.validation.seasons import season_log_prior

FREE = 1e5
"""An input scale so wide that the input is, in effect, not penalised."""
LEAST_WEIGHT = 1e-4
"""The process weight at which the path follows the data."""

_LEVEL_WEIGHTS = {LEAST_WEIGHT: 5.0, 0.2: 1.0, 0.6: 1.0, 2.0: 1.0, 6.0: 1.0, 25.0: 1.0, 150.0: 0.7, 1e6: 3.0}
_SLOPE_WEIGHTS = {LEAST_WEIGHT: 2.0, 0.3: 1.0, 2.0: 1.0, 12.0: 1.0, 100.0: 1.0, 1e3: 0.5, 3e4: 0.5}
_DECAY_WEIGHTS = {LEAST_WEIGHT: 2.0, 0.7: 1.0, 4.0: 0.5}
_SEARCH_WEIGHTS = {LEAST_WEIGHT: 1.0, 1.0: 0.5, 30.0: 0.5, 1e4: 1.0}
_SEARCH_ORDERS = (1, 2, 3, 4, 5, 6)
_SEASON_SHAPES = tuple(product((0.4, 2.0, 30.0), (0.0, 2.0)))
"""Pairs of an amplitude, in one-step errors, and the power at which it falls with the harmonic."""


@dataclass(frozen=True)
class Family:
    """Candidates of one order. `spent` counts the observations that each needs before it can forecast."""

    models: Models
    log_prior: Floats
    spent: Ints
    searched: bool = False
    """Whether the coefficients were fitted to the series, and not set beforehand."""

    def take(self, index: Ints) -> "Family":
        return Family(self.models.take(index), self.log_prior[index], self.spent[index], self.searched)


@dataclass(frozen=True)
class _Shape:
    coefficients: tuple[float, ...]
    intercept: float
    """The size expected of the constant input, in one-step errors. Under a unit root it is a drift."""
    weights: dict[float, float]
    prior_weight: float


_FIRST_ORDER = (
    _Shape((1.0,), 0.0, _LEVEL_WEIGHTS, 0.36),
    _Shape((1.0,), 0.1, _LEVEL_WEIGHTS, 0.06),
    _Shape((1.0,), 0.4, _LEVEL_WEIGHTS, 0.08),
    _Shape((1.0,), 2.0, _LEVEL_WEIGHTS, 0.08),
    _Shape((1.0,), FREE, _LEVEL_WEIGHTS, 0.06),
    *(_Shape((decay,), FREE, _DECAY_WEIGHTS, 0.03) for decay in (0.3, 0.55, 0.75, 0.9)),
    # The plain random walk again: a short one often looks like a trend or a decay, and is best left alone.
    _Shape((1.0,), 0.0, {LEAST_WEIGHT: 1.0}, 0.4),
)
_SECOND_ORDER = tuple(
    _Shape((1 + damping, -damping), 0.0, _SLOPE_WEIGHTS, prior_weight)
    for damping, prior_weight in ((0.4, 0.03), (0.7, 0.04), (0.85, 0.06), (0.95, 0.07), (1.0, 0.04))
)
_SEASONAL = (
    tuple(_FIRST_ORDER[index] for index in (0, 2, 4, 6)),
    (replace(_SECOND_ORDER[3], prior_weight=0.15),),
)


def _family(
    shapes: tuple[_Shape, ...],
    settings: Settings,
    season: int,
    season_shapes: tuple[tuple[float, float], ...],
) -> Family:
    frequencies = season_frequencies(season)
    rows, prior_weights, spent = [], [], []
    for shape in shapes:
        weights = shape.weights if settings.process_weight is None else {settings.process_weight: 1.0}
        lags = np.arange(1, len(shape.coefficients) + 1)
        # The input that keeps up a wave of unit amplitude in the state.
        gain = np.abs(1 - np.exp(-1j * np.outer(frequencies, lags)) @ np.array(shape.coefficients))
        variants = list(product(settings.differences, season_shapes if season > 1 else [(0.0, 0.0)]))
        for (weight, prior_weight), (difference, (amplitude, fall)) in product(weights.items(), variants):
            waves = amplitude * gain * (frequencies * season / (2 * np.pi)) ** -fall
            scale = np.sqrt(1 + 1 / weight) * np.concatenate([[shape.intercept], waves])
            rows.append((shape.coefficients, weight, scale, difference))
            prior_weights.append(shape.prior_weight * prior_weight / sum(weights.values()) / len(variants))
            spent.append(lags.size + (shape.intercept == FREE))
    coefficients, process_weight, input_scale, differences = (
        np.array(part) for part in zip(*rows, strict=True)
    )
    models = Models(coefficients, process_weight, input_scale, differences, season)
    log_prior = np.log(prior_weights) + (season_log_prior(season) if season > 1 else 0.0)
    return Family(models, log_prior, np.array(spent))


@lru_cache(maxsize=64)
def preset_families(settings: Settings, season: int) -> tuple[Family, ...]:
    """Levels, drifts, decays and damped slopes, or else the caller's own coefficients."""
    if settings.coefficients is not None:
        shape = _Shape(settings.coefficients, FREE, _LEVEL_WEIGHTS, 1.0)
        return (_family((shape,), settings, season, _SEASON_SHAPES),)
    if settings.order is not None:
        return ()
    families = []
    orders = (_FIRST_ORDER, _SECOND_ORDER) if season == 1 else _SEASONAL
    for shapes in orders[: 1 if settings.output == "identity" else 2]:
        radii = spectral_radius(np.array([shape.coefficients for shape in shapes]))
        stable = tuple(s for s, radius in zip(shapes, radii, strict=True) if radius <= settings.radius + 1e-6)
        if stable:
            families.append(_family(stable, settings, season, _SEASON_SHAPES))
    return tuple(families)


def search_orders(settings: Settings, observed: int) -> tuple[int, ...]:
    """The orders at which G is fitted. Left to itself, an order wants three periods a coefficient."""
    if settings.coefficients is not None:
        return ()
    if settings.order is not None:
        return (settings.order,)
    if settings.output == "identity":
        return (1,)
    return tuple(order for order in _SEARCH_ORDERS if order == 1 or observed >= 3 * order + 2)


def searched_family(series: Series, settings: Settings, order: int, season: int) -> Family:
    """For each process weight, the best coefficients found from the starting estimates."""
    starts = starting_coefficients(series, order, settings.radius)
    weights = _LEVEL_WEIGHTS if settings.order is not None else _SEARCH_WEIGHTS
    shapes = tuple(_Shape(tuple(start), FREE, weights, 0.1) for start in starts)
    family = _family(shapes, settings, season, ((30.0, 0.0),))
    models, cost = refine(family.models, series, settings.radius)
    variants = len(models) // len(starts)
    best = cost.reshape(len(starts), variants).argmin(axis=0) * variants + np.arange(variants)
    return Family(models, family.log_prior, family.spent, searched=True).take(best)
