"""The penalised least-squares smoother behind the state-space engine, for many models at once.

With coefficients a (the first row of a companion G) and inputs X, the states θ and input sizes b minimise

    Σ_t w_t (y_t - m_t)² + λ Σ_{t ≥ p} ω_t² + |b|²,
    ω_t = θ_t - Σ_i a_i θ_{t-i} - X_t b,    y_t = θ_t + f (θ_t - θ_{t-1}).

The normal equations are banded with a thin border, so the cost is linear in the number of periods.
The models of a batch are laid end to end in one band, for a single call to LAPACK.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from evenhand.solvers.base import Floats, Ints

MAX_HARMONICS = 12


def season_frequencies(season: int) -> Floats:
    """The angular frequency of each seasonal input: cosines first, then the sines that do not vanish."""
    harmonics = np.arange(1, min(season // 2, MAX_HARMONICS) + 1)
    return 2 * np.pi * np.concatenate([harmonics, harmonics[2 * harmonics < season]]) / season


def input_columns(season: int, periods: Ints) -> Floats:
    """A constant and the seasonal waves, (periods, inputs). A season of one leaves the constant alone."""
    angles = np.outer(periods % season, season_frequencies(season))
    cosines = min(season // 2, MAX_HARMONICS)
    return np.column_stack([np.ones(periods.size), np.cos(angles[:, :cosines]), np.sin(angles[:, cosines:])])


@dataclass(frozen=True)
class Models:
    """A batch of models of one order and season. The first axis of every array runs over the batch."""

    coefficients: Floats
    """a, (models, order)."""
    process_weight: Floats
    """λ: the variance of the observation noise over that of the process noise."""
    input_scale: Floats
    """The size expected of each input, in observation noise deviations. Zero leaves the input out."""
    difference: Floats
    """f, the weight of the state's change in the output."""
    season: int = 1

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def order(self) -> int:
        return self.coefficients.shape[1]

    def take(self, index: Ints) -> "Models":
        arrays = (self.coefficients, self.process_weight, self.input_scale, self.difference)
        coefficients, process_weight, input_scale, difference = (array[index] for array in arrays)
        return Models(coefficients, process_weight, input_scale, difference, self.season)

    def with_coefficients(self, coefficients: Floats) -> "Models":
        return replace(self, coefficients=coefficients)

    def inputs(self, start: int, stop: int) -> Floats:
        """X, (models, periods, inputs)."""
        return input_columns(self.season, np.arange(start, stop)) * self.input_scale[:, None, :]


@dataclass(frozen=True)
class Smoothed:
    """The minimiser for each model of a batch. `penalty` is λ Σ ω² + |b|²."""

    states: Floats
    input_sizes: Floats
    output: Floats
    process_noise: Floats
    penalty: Floats


def lagged(states: Floats, order: int) -> Floats:
    """θ_{t-1}, ..., θ_{t-order} for each t from `order` on, along a new last axis."""
    periods = states.shape[-1]
    return np.stack([states[..., order - lag : periods - lag] for lag in range(1, order + 1)], axis=-1)


class Smoother:
    """The factorised normal equations. `weight` is (periods,) or (models, periods)."""

    def __init__(self, models: Models, weight: Floats, extra_inputs: Floats | None = None) -> None:
        self.models = models
        self.weight = weight
        self._periods = periods = weight.shape[-1]
        self._taps = np.column_stack([np.ones(len(models)), -models.coefficients])
        self._inputs = models.inputs(models.order, periods)
        if extra_inputs is not None:
            self._inputs = np.concatenate([self._inputs, extra_inputs], axis=2)
        self._factor = self._factorise()

        stiffness = models.process_weight[:, None, None]
        self._border = np.zeros((len(models), periods, self._inputs.shape[2]))
        for lag in range(models.order + 1):
            tap = stiffness * self._taps[:, lag, None, None]
            self._border[:, models.order - lag : periods - lag] += tap * self._inputs
        self._response = self._solve_band(self._border)
        corner = stiffness * (self._inputs.mT @ self._inputs)
        self._schur = corner - self._border.mT @ self._response
        diagonal = np.arange(corner.shape[1])
        self._schur[:, diagonal, diagonal] += 1 + 1e-13 * corner[:, diagonal, diagonal]

    def _factorise(self) -> Floats:
        models, periods, order = self.models, self._periods, self.models.order
        band = np.zeros((len(models), periods, order + 1))
        scaled = models.process_weight[:, None] * self._taps
        for lag in range(order + 1):
            band[:, order - lag : periods - lag, : lag + 1] += (
                scaled[:, lag, None, None] * self._taps[:, None, lag::-1]
            )
        difference = models.difference[:, None]
        band[:, 0, 0] += self.weight[..., 0]
        band[:, 1:, 0] += (1 + difference) ** 2 * self.weight[..., 1:]
        band[:, :-1, 0] += difference**2 * self.weight[..., 1:]
        band[:, :-1, 1] -= difference * (1 + difference) * self.weight[..., 1:]
        # A state that no observation reaches would leave the matrix singular.
        ridge = 1e-12 * np.minimum(models.process_weight, 1.0) + 1e-14 * (scaled * self._taps).sum(axis=1)
        band[:, :, 0] += ridge[:, None] + 1e-15 * band[:, :, 0]
        factor, failed = lapack.dpbtrf(band.reshape(-1, order + 1).T, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("The smoother's equations are not positive definite.")
        return factor

    def _solve_band(self, right: Floats) -> Floats:
        solution, _ = lapack.dpbtrs(self._factor, right.reshape(-1, right.shape[2]), lower=1)
        return solution.reshape(right.shape)

    def _solve(self, force: Floats) -> tuple[Floats, Floats]:
        """States and input sizes under forces on the output, (models, periods, cases)."""
        pull = self.models.difference[:, None, None] * force[:, 1:]
        right = np.broadcast_to(force, (len(self.models), *force.shape[1:])).copy()
        right[:, 1:] += pull
        right[:, :-1] -= pull
        sizes = np.asarray(np.linalg.solve(self._schur, self._response.mT @ right), float)
        return self._solve_band(right) + self._response @ sizes, sizes

    def _output(self, states: Floats) -> Floats:
        output = states.copy()
        output[:, 1:] += self.models.difference[:, None, None] * (states[:, 1:] - states[:, :-1])
        return output

    def smooth(self, target: Floats) -> Smoothed:
        states, sizes = self._solve((self.weight * target).reshape(-1, self._periods, 1))
        order = self.models.order
        expected = lagged(states[..., 0], order) @ self.models.coefficients[..., None] + self._inputs @ sizes
        noise = (states[:, order:] - expected)[..., 0]
        penalty = self.models.process_weight * (noise**2).sum(axis=1) + (sizes**2).sum(axis=(1, 2))
        return Smoothed(states[..., 0], sizes[..., 0], self._output(states)[..., 0], noise, penalty)

    def deflection(self, force: Floats) -> Floats:
        """How the output moves under each column of `force`, (models, periods, cases)."""
        return self._output(self._solve(force[None])[0])

    def log_determinant(self) -> Floats:
        """Of the observations' covariance, in units of the observation noise's variance."""
        diagonal = self._factor[0].reshape(len(self.models), -1)
        precision = np.log(np.where(self.weight > 0, self.weight, 1.0)).sum(axis=-1)
        steps = (self._periods - self.models.order) * np.log(self.models.process_weight)
        return 2 * np.log(diagonal).sum(axis=1) + np.linalg.slogdet(self._schur)[1] - steps - precision

    def final_covariance(self) -> Floats:
        """Of the last `order` states, latest first, and then the input sizes; in the same units."""
        order = self.models.order
        last = self._periods - 1 - np.arange(order)
        unit = np.zeros((len(self.models), self._periods, order))
        unit[:, last, np.arange(order)] = 1.0
        identity = np.broadcast_to(np.eye(self._schur.shape[1]), self._schur.shape)
        loading = np.concatenate([self._response[:, last], identity], axis=1)
        covariance = loading @ np.linalg.solve(self._schur, loading.mT)
        covariance[:, :order, :order] += self._solve_band(unit)[:, last]
        return covariance
