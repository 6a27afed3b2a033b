"""Forecasts of single trajectories from their own histories, by a Kalman filter on a stored system."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.problem.panel import Observations, Predictions, Scatter
from evenhand.solvers.dynamics.problem.system import System

_CHUNK = 2000


@dataclass(frozen=True)
class Predictor:
    """A trajectory follows `system`, from a state of its own, and strays from it as `scatter` says."""

    system: System
    scatter: Scatter
    memory: int = 400
    """Observations more than this many periods before a trajectory's last are not used."""
    start_variance: float = 1e3
    """Of each state about their common level, which is unknown, before a trajectory is first seen."""

    @property
    def least_history(self) -> int:
        return len(self.system.transition)

    def predict(self, observations: Observations, horizon: int) -> Predictions:
        starts, last = observations.starts, observations.last_periods
        ends = starts + observations.lengths
        row = np.repeat(np.arange(starts.size), ends - starts)
        age = last[row] - observations.period
        parts = []
        for first in range(0, starts.size, _CHUNK):
            chunk = slice(first, min(first + _CHUNK, starts.size))
            used = np.arange(starts[chunk][0], ends[chunk][-1])
            used = used[age[used] < self.memory]
            # Histories are lined up at their ends, so all reach their forecasts together.
            seen = np.zeros((last[chunk].size, age[used].max() + 1 + horizon), bool)
            values = np.zeros(seen.shape)
            cells = (row[used] - first, age[used].max() - age[used])
            seen[cells], values[cells] = True, observations.value[used] - self.system.level
            parts.append(self._filter(values, seen, last[chunk] - age[used].max(), horizon))
        mean, variance = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Predictions(observations.trajectory[starts], last, mean + self.system.level, variance)

    def _filter(self, values: Floats, seen: Bools, first_period: Ints, horizon: int) -> tuple[Floats, Floats]:
        # The state is θ, then the previous F'θ for a differenced output, then the trajectory's own offset.
        system, order = self.system, len(self.system.transition)
        transition = block_diag(system.transition, 0.0, 1.0)
        transition[order, :order] = system.output
        output = np.concatenate([(1 + system.difference) * system.output, [-system.difference, 1.0]])
        shocks = block_diag(system.process_covariance, 0.0, self.scatter.wander)
        inputs = np.pad(system.inputs, ((0, 0), (0, 2)))
        noise = system.observation_variance + self.scatter.noise
        unknown = self.start_variance * np.eye(order) + 1e5
        lift = np.vstack([np.eye(order), system.output])
        prior = block_diag(lift @ unknown @ lift.T, self.scatter.offset)

        # Gains depend only on which periods were seen, and most trajectories share a pattern.
        packed = np.packbits(seen, axis=1)
        _, examples, pattern = np.unique(
            packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        opening = seen.argmax(axis=1)
        state = np.zeros((len(values), order + 2))
        covariance = np.zeros((examples.size, *prior.shape))
        means, variances = [], []
        for step in range(seen.shape[1]):
            state = state @ transition.T + inputs[(first_period + step) % len(inputs)]
            covariance = transition @ covariance @ transition.T + shocks
            state[opening == step], covariance[opening[examples] == step] = 0.0, prior
            expected, link = state @ output, covariance @ output
            variance = np.maximum(link @ output, 0.0) + noise
            if step >= seen.shape[1] - horizon:
                means.append(expected)
                variances.append(variance[pattern])
                continue
            # The floor, and Joseph's form of the update, keep a noiseless system's covariance positive.
            gain = link * (seen[examples, step] / (variance + 1e-10))[:, None]
            state += gain[pattern] * (values[:, step] - expected)[:, None]
            kept = np.eye(order + 2) - gain[..., None] * output
            covariance = kept @ covariance @ kept.mT + (noise + 1e-10) * gain[..., None] * gain[:, None]
        return np.column_stack(means), np.column_stack(variances)
