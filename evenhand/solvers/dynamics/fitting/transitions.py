"""Companion matrices: their stability, and a quick search for good ones on a single series."""

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.fitting.smoother import Models, Smoother, lagged
from evenhand.solvers.dynamics.problem.panel import Series

_SEARCH_STEPS = 8


def companion(coefficients: Floats) -> Floats:
    """G with the coefficients as its first row; leading axes are kept."""
    order = coefficients.shape[-1]
    matrix = np.broadcast_to(np.eye(order, k=-1), (*coefficients.shape, order)).copy()
    matrix[..., 0, :] = coefficients
    return matrix


def spectral_radius(coefficients: Floats) -> Floats:
    return np.abs(np.linalg.eigvals(companion(coefficients))).max(axis=-1)


def within_radius(coefficients: Floats, radius: float) -> Floats:
    """Draws each eigenvalue that lies outside the disc back to its rim. Takes (models, order)."""
    roots = np.linalg.eigvals(companion(coefficients)).astype(complex)
    outside = np.abs(roots).max(axis=1, keepdims=True) > radius
    roots *= radius / np.maximum(np.abs(roots), radius)
    polynomial = np.zeros((len(roots), roots.shape[1] + 1), complex)
    polynomial[:, 0] = 1.0
    for root in roots.T:
        polynomial[:, 1:] -= root[:, None] * polynomial[:, :-1]
    return np.where(outside, -polynomial[:, 1:].real, coefficients)


def from_reflections(reflections: Floats, radius: float) -> tuple[Floats, Floats]:
    """Coefficients and their Jacobian. The cube [-1, 1]^p maps onto all G of at most this radius."""
    order = reflections.size
    coefficients, jacobian = np.zeros(order), np.zeros((order, order))
    for size, reflection in enumerate(reflections):
        mirrored = coefficients[:size][::-1].copy()
        jacobian[:size] -= reflection * jacobian[:size][::-1]
        jacobian[:size, size], jacobian[size, size] = -mirrored, 1.0
        coefficients[:size] -= reflection * mirrored
        coefficients[size] = reflection
    powers = radius ** np.arange(1, order + 1)
    return coefficients * powers, jacobian * powers[:, None]


def to_reflections(coefficients: Floats, radius: float) -> Floats:
    """The inverse of `from_reflections`, from just inside the disc, since on its rim there is none."""
    current = coefficients / (radius * (1 + 1e-7)) ** np.arange(1, coefficients.size + 1)
    reflections = np.zeros(coefficients.size)
    for size in reversed(range(coefficients.size)):
        reflections[size] = reflection = np.clip(current[size], -1 + 1e-10, 1 - 1e-10)
        current = (current[:size] + reflection * current[:size][::-1]) / (1 - reflection**2)
    return reflections


def starting_coefficients(series: Series, order: int, radius: float) -> Floats:
    """Two estimates: a regression on lags, exact without noise, and a subspace one that resists noise."""
    observed = series.observed
    values = np.interp(np.arange(observed[0], observed[-1] + 1), observed, series.value[observed])
    past = lagged(values, order)
    regression = np.linalg.lstsq(past - past.mean(axis=0), values[order:] - values[order:].mean())[0]
    depth = max(min(values.size // 2, 40), order + 1)
    windows = np.lib.stride_tricks.sliding_window_view(values, depth)
    windows = windows - windows.mean(axis=0)
    basis = np.linalg.eigh(windows.T @ windows)[1][:, -order:]
    shift = np.linalg.lstsq(basis[:-1], basis[1:])[0]
    return within_radius(np.stack([regression, -np.poly(shift)[1:].real]), radius)


def refine(models: Models, series: Series, radius: float) -> tuple[Models, Floats]:
    """Gauss-Newton steps on the smoother's minimum over the coefficients. Returns those minima too."""

    def evaluate(coefficients: Floats) -> tuple[Floats, Floats]:
        smoothed = Smoother(models.with_coefficients(coefficients), series.weight).smooth(series.value)
        return smoothed.states, (smoothed.output - series.value) ** 2 @ series.weight + smoothed.penalty

    coefficients = models.coefficients
    states, cost = evaluate(coefficients)
    reach = np.ones((len(models), 1))
    # To first order a change of coefficients is one more input: the lagged states.
    loose = 1e4 / np.sqrt(np.minimum(models.process_weight, 1.0))[:, None]
    for _ in range(_SEARCH_STEPS):
        lags = lagged(states, models.order) * loose[..., None]
        linearised = Smoother(models.with_coefficients(coefficients), series.weight, lags)
        step = linearised.smooth(series.value).input_sizes[:, -models.order :] * loose
        trial = within_radius(coefficients + reach * step, radius)
        trial_states, trial_cost = evaluate(trial)
        better = (trial_cost < cost)[:, None]
        settled = np.abs(trial_cost - cost) <= 1e-3 * cost
        coefficients, states = np.where(better, trial, coefficients), np.where(better, trial_states, states)
        cost = np.minimum(cost, trial_cost)
        reach = np.where(better, np.minimum(2 * reach, 1.0), reach / 4)
        if settled.all():
            break
    return models.with_coefficients(coefficients), cost
