"""The operator engine's semidefinite programme, solved through its dual.

The unknown is the Gram matrix of a unit vector F, the states θ_t and the shocks ω_t. With u_t = θ_t - ω_t,
an operator of norm at most ρ takes each θ_{t-1} to u_t exactly when Gram(u) ⪯ ρ² Gram(θ_0, ..., θ_{T-2}).
The dual has one multiplier Λ for that inequality and a mixture μ of the losses: about T²/2 unknowns, where
a general conic solver would factorise for 2T². A barrier method on them is fast enough for validation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, lapack

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.objectives import MeanLosses

_MAX_STEPS = 60


@dataclass(frozen=True)
class OperatorForm:
    """The settings of one programme. Its output is level + slope t + <F, θ_t + f (θ_t - θ_{t-1})> + ν_t."""

    start_weight: float
    """On |θ_0|². It favours few frequencies, and so a low dimension."""
    process_weight: float
    observation_weight: float | None
    radius: float
    difference: float
    sloped: bool


@dataclass(frozen=True)
class GramSolution:
    along: Floats
    """The components along F of the states and then the shocks."""
    across: Floats
    """The Gram matrix of what is left of them."""
    level: float
    slope: float
    output: Floats
    noise: Floats
    mixture: Floats
    lower_bound: float


@dataclass(frozen=True)
class _Point:
    multiplier: Floats
    mixture: Floats
    quadratic: Floats
    normal: tuple[Floats, bool]
    minimiser: Floats
    dual: float
    barrier: float


class GramProgramme:
    def __init__(self, losses: MeanLosses, form: OperatorForm) -> None:
        self._losses, self._form = losses, form
        periods, observed = losses.periods, losses.observed.size
        self._size = size = 2 * periods - 1
        states, shocks = np.split(np.eye(size), [periods])
        self._images = states[1:] - shocks
        self._sources = form.radius * states[:-1]
        costs = np.repeat([form.start_weight, 0.0, form.process_weight], [1, periods - 1, periods - 1])
        self._costs = np.diag(costs) / observed

        output = states + form.difference * np.diff(states, axis=0, prepend=states[:1])
        line = np.column_stack([np.ones(periods), form.sloped * np.arange(periods) / periods])
        noise = np.eye(periods, 0 if form.observation_weight is None else periods)
        self._path = np.hstack([output, line, noise])
        noise_costs = np.full(noise.shape[1], (form.observation_weight or 0.0) / observed)
        self._other_costs = np.diag(np.concatenate([[1e-12, 1e-12], noise_costs]))
        self._rows, self._columns = np.triu_indices(periods - 1)

    def solve(self, tolerance: float) -> GramSolution:
        """Follows the central path until the duality gap is `tolerance` of the objective."""
        point = self._start()
        degree = self._size + len(point.multiplier) + point.mixture.size
        softness = max(float(self._losses.each(np.zeros(self._losses.periods)).max()), 1e-6) / degree
        while True:
            point, centred = self._centre(point, softness, 1.0)
            if not centred or softness * degree <= tolerance * max(point.dual, 1e-3):
                break
            softness /= 4
        # The Gram matrix is feasible only on the central path itself.
        point, _ = self._centre(point, softness, tolerance)
        along, (level, slope), noise = np.split(point.minimiser, [self._size, self._size + 2])
        periods = self._losses.periods
        return GramSolution(
            along=along,
            across=softness * np.linalg.inv(point.quadratic),
            level=float(level),
            slope=float(slope) / periods,
            output=self._path[:, : self._size + 2] @ point.minimiser[: self._size + 2],
            noise=noise if noise.size else np.zeros(periods),
            mixture=point.mixture,
            lower_bound=point.dual,
        )

    def _centre(self, point: _Point, softness: float, decrement: float) -> tuple[_Point, bool]:
        """Newton steps until the squared decrement is this small, and whether it got there."""
        for _ in range(_MAX_STEPS):
            moved, reached = self._step(point, softness)
            if moved is None:
                break
            point = moved
            if reached < decrement:
                return point, True
        return point, False

    def _start(self) -> _Point:
        # Each state must gain more from its own image than it gives up as the source of the next.
        diagonal = np.cumsum(self._form.radius ** (2 * np.arange(self._losses.periods - 1)))[::-1]
        mixture = np.full(len(self._losses.weight), 1 / len(self._losses.weight))
        while (point := self._evaluate(np.diag(diagonal), mixture)) is None:
            if diagonal.max() < 1e-100:
                raise np.linalg.LinAlgError("The operator programme has no interior point.")
            diagonal = diagonal / 4
        return point

    def _evaluate(self, multiplier: Floats, mixture: Floats) -> _Point | None:
        """The dual function and the barrier, or None outside their domain."""
        if mixture.min() <= 0:
            return None
        quadratic = self._costs + self._images.T @ multiplier @ self._images
        quadratic -= self._sources.T @ multiplier @ self._sources
        costs = block_diag(quadratic, self._other_costs)
        weight, target = self._losses.blend(mixture)
        try:
            roots = [np.linalg.cholesky(matrix).diagonal() for matrix in (multiplier, quadratic)]
            normal = cho_factor(costs + self._path.T * weight @ self._path, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        minimiser = cho_solve(normal, self._path.T @ (weight * target), check_finite=False)
        dual = mixture @ self._losses.each(self._path @ minimiser) + minimiser @ costs @ minimiser
        barrier = 2 * np.log(np.concatenate(roots)).sum() + np.log(mixture).sum()
        return _Point(multiplier, mixture, quadratic, normal, minimiser, float(dual), float(barrier))

    def _derivatives(self, point: _Point, softness: float) -> tuple[Floats, Floats]:
        """The gradient of dual + softness × barrier over Λ's upper triangle and μ, and minus its Hessian.

        The unknown for entry (i, j) multiplies (e_i e_j' + e_j e_i') / 2.
        """
        rows, columns, side = self._rows, self._columns, len(point.multiplier)
        inverse, own = np.linalg.inv(point.quadratic), np.linalg.inv(point.multiplier)
        images = self._images @ inverse @ self._images.T
        sources = self._sources @ inverse @ self._sources.T
        cross = self._images @ inverse @ self._sources.T
        image, source = (part @ point.minimiser[: self._size] for part in (self._images, self._sources))
        slope = np.outer(image, image) - np.outer(source, source) + softness * (images - sources + own)
        path = self._path @ point.minimiser
        losses = self._losses.each(path) + softness / point.mixture
        gradient = np.concatenate([slope[rows, columns], losses - losses.max()])

        pushes = np.zeros((gradient.size, point.minimiser.size))
        for sign, part, value in ((0.5, self._images, image), (-0.5, self._sources, source)):
            pushes[: rows.size, : self._size] += sign * (
                part[rows] * value[columns, None] + part[columns] * value[rows, None]
            )
        pushes[rows.size :] = self._losses.slopes(path) @ self._path
        hessian = 2 * pushes @ cho_solve(point.normal, pushes.T, check_finite=False)

        factors = np.stack([images, sources, own, cross, cross.T], axis=2)
        signs = softness / 2 * np.array([1, 1, 1, -1, -1])
        products = ((factors[rows] * signs) @ factors[columns].mT).reshape(rows.size, -1)
        hessian[: rows.size, : rows.size] += products.take(rows * side + columns, axis=1)
        hessian[: rows.size, : rows.size] += products.take(columns * side + rows, axis=1)
        hessian[rows.size :, rows.size :] += np.diag(softness / point.mixture**2)
        return gradient, hessian

    def _step(self, point: _Point, softness: float) -> tuple[_Point | None, float]:
        """One damped Newton step, or None where rounding leaves no ascent, and the squared decrement."""
        gradient, hessian = self._derivatives(point, softness)
        diagonal = hessian.diagonal().copy()
        # Near the optimum the Hessian's terms almost cancel, and rounding can leave it indefinite.
        for damping in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
            np.fill_diagonal(hessian, diagonal * (1 + damping))
            factor, failed = lapack.dpotrf(hessian.T, clean=0)
            if not failed:
                break
        else:
            return None, 0.0
        total = (np.arange(gradient.size) >= self._rows.size).astype(float)
        ascent, balance = cho_solve((factor, False), np.column_stack([gradient, total]), check_finite=False).T
        step = ascent - balance * (total @ ascent) / (total @ balance)
        rise = float(gradient @ step)
        half = np.zeros_like(point.multiplier)
        half[self._rows, self._columns] = step[: self._rows.size] / 2
        best, most = None, -1e-14
        # The best of the lengths, not the first that gains: a point too near the boundary is slow to leave.
        for length in 0.6 ** np.arange(40):
            mixture = point.mixture + length * step[self._rows.size :]
            trial = self._evaluate(point.multiplier + length * (half + half.T), mixture / mixture.sum())
            if trial is None:
                continue
            if rise < 0.1 * softness:
                return trial, rise / softness
            gained = trial.dual - point.dual + softness * (trial.barrier - point.barrier)
            if gained > most:
                best, most = trial, gained
            elif best is not None:
                break
        return best, rise / softness
