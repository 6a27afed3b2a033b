"""A learned linear system, and what an engine returns."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.objectives import Losses

Coverage = Literal["all_transitions", "given_transition", "all_operators"]


class SolveFailed(RuntimeError):
    """A numerical solve did not reach its tolerance. The message is written for the user."""


@dataclass(frozen=True)
class System:
    """θ_t = G θ_{t-1} + u_t + ω_t and y_t = level + F'θ_t + f F'(θ_t - θ_{t-1}) + ν_t."""

    transition: Floats
    """G."""
    output: Floats
    """F."""
    inputs: Floats
    """u, (season, order): period t takes row t mod season."""
    state: Floats
    """θ at the last period."""
    process_covariance: Floats
    """W."""
    observation_variance: float
    """V."""
    level: float = 0.0
    difference: float = 0.0
    """f."""

    def extrapolate(self, start: int, horizon: int) -> Floats:
        """The noise-free output from period `start`, which follows the one that `state` belongs to."""
        state, readings = self.state, [self.output @ self.state]
        for period in range(start, start + horizon):
            state = self.transition @ state + self.inputs[period % len(self.inputs)]
            readings.append(self.output @ state)
        return self.level + np.array(readings[1:]) + self.difference * np.diff(readings)


@dataclass(frozen=True)
class Certificate:
    """No point of the problem named by `covers` and described by `statement` costs less than the bound."""

    objective: float
    lower_bound: float | None
    covers: Coverage
    statement: str
    reason: str | None = None
    """Why there is no gap, or why it is wide."""

    @classmethod
    def checked(
        cls,
        objective: float,
        bound: float | None,
        covers: Coverage,
        statement: str,
        reason: str | None = None,
    ) -> "Certificate":
        """Trims a bound that passes the objective by rounding, and withholds one that passes it by more."""
        if bound is None or not bound <= objective * (1 + 1e-5) + 1e-8:
            reason = "The problem could not be solved accurately enough to give a bound."
            return cls(objective, None, covers, statement, reason)
        # Every objective is a sum of squares.
        return cls(objective, min(max(bound, 0.0), objective), covers, statement, reason)

    @property
    def gap(self) -> float | None:
        """Relative to the objective, unless that is within rounding of zero for values of variance one."""
        if self.lower_bound is None:
            return None
        return (self.objective - self.lower_bound) / max(self.objective, 1e-6)


@dataclass(frozen=True)
class SystemFit:
    """One engine's answer to one objective."""

    path: Floats
    """Ŷ, which the losses are measured from."""
    output: Floats
    """The path without its observation noise ν."""
    system: System | None
    """None where the engine does not determine one."""
    objective: float
    convex_bound: float | None
    """A lower bound for the convex problem that the engine solved last."""

    def extrapolate(self, horizon: int) -> Floats:
        if self.system is None:
            return np.full(horizon, self.path[-1])
        return self.system.extrapolate(self.path.size, horizon)


class Engine(Protocol):
    """An engine whose open settings have been chosen for one panel."""

    @property
    def process_weight(self) -> float: ...

    @property
    def observation_weight(self) -> float | None: ...

    def forecast(self) -> Floats:
        """The next values of the series that the engine was tuned on."""

    def fit(self, losses: Losses) -> SystemFit: ...

    def certify(self, losses: Losses, fit: SystemFit) -> Certificate: ...
