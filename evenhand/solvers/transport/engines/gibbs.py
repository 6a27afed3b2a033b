"""The plan that a set of dual potentials implies, and the passes over it that Newton's method needs."""

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.blocks import row_blocks
from evenhand.solvers.transport.engines.reduction import Reduced

# exp(-50) is lost in any sum, and products of such entries stay clear of slow denormal numbers.
_LOWEST_EXPONENT = -50.0
# A row without source mass has no soft maximum, so it is lent a trace. The proof uses the true masses.
_LEAST_SHARE = 1e-8
_PROHIBITIVE = 1e30


class GibbsPlan:
    """A workspace for `γ_ij = P_i softmax_j(log Q_j + (V_i·y_j - C_ij) / T)` at potentials y (m, R).

    V (n, R) holds the features per unit of source mass, and T is ε or a warmer temperature. The plan is
    kept as `row_scale_i * kernel_ij * column_scale_j`, so rescaling it touches no n × m array.
    `moments` is γ'V, and `value` is the smooth part of the dual objective, which is to be minimised.
    """

    potentials: Floats
    temperature: float
    moments: Floats
    value: float

    def __init__(self, problem: Reduced) -> None:
        share = np.maximum(problem.features[:, :1], _LEAST_SHARE)
        self.source, self.target = problem.mass * share[:, 0], problem.target
        self.features = problem.features / share
        forbidden = problem.forbidden
        self._cost = problem.cost if forbidden is None else np.where(forbidden, _PROHIBITIVE, problem.cost)
        self._kernel = np.empty(problem.cost.shape)
        self._blocks = row_blocks(self._kernel)
        self._row_scale, self._column_scale = np.empty(len(share)), problem.target
        self._curvature = np.empty((0, 0))

    def evaluate(self, potentials: Floats, temperature: float) -> None:
        by_feature = np.ascontiguousarray(potentials.T)
        peak = np.empty(len(self.source))
        moments = np.zeros_like(by_feature)
        for rows in self._blocks:
            kernel = self._kernel[rows]
            if len(by_feature) == 1:
                np.subtract(by_feature, self._cost[rows], out=kernel)
            else:
                np.matmul(self.features[rows], by_feature, out=kernel)
                kernel -= self._cost[rows]
            kernel -= kernel.max(axis=1, out=peak[rows])[:, None]
            kernel *= 1 / temperature
            np.exp(kernel.clip(_LOWEST_EXPONENT, 0, out=kernel), out=kernel)
            self._row_scale[rows] = self.source[rows] / (kernel @ self.target)
            moments += (self.features[rows].T * self._row_scale[rows]) @ kernel
        self.potentials, self.temperature, self._column_scale = potentials, temperature, self.target
        self.moments = (moments * self.target).T
        soft_maximum = peak + temperature * np.log(self.source / self._row_scale)
        self.value = float(self.source @ soft_maximum - self.target @ potentials[:, 0])

    @property
    def duals(self) -> Floats:
        """The potentials with log Q taken into the first, which makes them the Lagrange multipliers."""
        duals = self.potentials.copy()
        duals[:, 0] += self.temperature * np.log(self.target)
        return duals

    def resume(self, duals: Floats, temperature: float) -> None:
        potentials = duals.copy()
        potentials[:, 0] -= temperature * np.log(self.target)
        self.evaluate(potentials, temperature)

    def column_sums(self, values: Floats) -> Floats:
        """γ' values."""
        return (values * self._row_scale) @ self._kernel * self._column_scale

    def balance(self) -> None:
        """One Sinkhorn sweep. It mends at once a starved target point, which Newton steps would overshoot."""
        factor = self.target / self.moments[:, 0]
        self._column_scale = self._column_scale * factor
        before = self._row_scale.copy()
        moments = np.zeros(self.moments.shape[::-1])
        for rows in self._blocks:
            self._row_scale[rows] = self.source[rows] / (self._kernel[rows] @ self._column_scale)
            moments += (self.features[rows].T * self._row_scale[rows]) @ self._kernel[rows]
        self.moments = (moments * self._column_scale).T
        self.potentials = self.potentials.copy()
        self.potentials[:, 0] += self.temperature * np.log(factor)
        gain = self.source @ np.log(self._row_scale / before) + self.target @ np.log(factor)
        self.value -= self.temperature * float(gain)

    def cooling_drift(self) -> Floats:
        """The derivative of the moments with respect to -log T, at fixed potentials."""
        drift = np.zeros(self.moments.shape[::-1])
        balancing = np.log(self._column_scale / self.target)
        for rows in self._blocks:
            kernel, scale = self._kernel[rows], self._row_scale[rows]
            weighted = np.log(kernel)
            weighted *= kernel
            mean = (weighted @ self._column_scale + kernel @ (self._column_scale * balancing)) * scale
            features = self.features[rows].T * scale
            drift += features @ weighted - (features * (mean / self.source[rows])) @ kernel
        return (drift * self._column_scale).T + self.moments * balancing[:, None]

    def curvature(self, caution: float, dtype: type[np.floating]) -> Floats:
        """γ / T, plus `caution` times as much of the plan at four times the temperature.

        The addition damps a step by how much it would swell the entries that are about to matter, which
        the true curvature cannot see, and leaves alone the long, smooth moves that swell none.
        """
        if self._curvature.shape != self._kernel.shape or self._curvature.dtype != dtype:
            self._curvature = np.empty(self._kernel.shape, dtype)
        target, column_scale = self.target.astype(np.float32), self._column_scale.astype(dtype)
        row_scale = (self._row_scale / self.temperature).astype(dtype)
        for rows in self._blocks:
            curvature = self._curvature[rows]
            curvature[:] = self._kernel[rows]
            tail = np.sqrt(curvature, dtype=np.float32)
            np.sqrt(tail, out=tail)
            tail *= target
            strength = caution / self.temperature * self.source[rows] / tail.sum(axis=1)
            tail *= strength.astype(np.float32)[:, None]
            curvature *= row_scale[rows, None]
            curvature *= column_scale
            curvature += tail
        return self._curvature

    def into_transition(self) -> Floats:
        """Turn the workspace into the row-stochastic matrix. It must be evaluated again before other use."""
        for rows in self._blocks:
            kernel = self._kernel[rows]
            kernel *= self._column_scale
            kernel /= kernel.sum(axis=1, keepdims=True)
        return self._kernel
