"""What a caller may fix. Whatever is left as None is chosen by validation."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.objectives import Objective

EngineName = Literal["state-space", "operator", "moment"]
Output = Literal["linear", "identity", "differenced"]
Scope = Literal["population", "individual"]
Sparsity = Literal["dense", "correlative", "term"]

MAX_ORDER = 13
DIFFERENCES = (0.0, -0.3, 0.5, 1.5)
"""The values of f tried for the differenced output, y_t = F'θ_t + f F'(θ_t - θ_{t-1})."""


@dataclass(frozen=True)
class Settings:
    """Every engine minimises loss + (process_weight Σ|ω|² + observation_weight Σν²) / observed periods."""

    order: int | None = None
    coefficients: tuple[float, ...] | None = None
    """The first row of a companion G, to hold fixed."""
    process_weight: float | None = None
    observation_weight: float | None = None
    """None holds ν at zero, so that the path is the system's own output; the moment engine takes one."""
    season: int | None = None
    max_radius: float | None = None
    """None is one, except that the moment engine is then left unbounded, as it was published."""
    output: Output = "linear"
    moment_order: int = 1
    sparsity: Sparsity = "correlative"
    mix: bool = True

    @property
    def uses_ensemble(self) -> bool:
        """A caller who fixes any part of the system, bar its season, is forecast by that system alone."""
        return self == Settings(season=self.season)

    @property
    def radius(self) -> float:
        return 1.0 if self.max_radius is None else self.max_radius

    @property
    def differences(self) -> tuple[float, ...]:
        return DIFFERENCES if self.output == "differenced" else (0.0,)

    @property
    def fixed_order(self) -> int | None:
        if self.coefficients is not None:
            return len(self.coefficients)
        return self.order

    @property
    def least_periods(self) -> int:
        """The observed periods that a fit needs: one for each state, each fitted coefficient and a level."""
        if self.coefficients is not None:
            return len(self.coefficients) + 2
        return 2 * (self.order or 1) + 1


@dataclass(frozen=True)
class Domain:
    """What standardised values and numbered periods no longer show."""

    lower: float | None = None
    upper: float | None = None
    leap_day: int | None = None
    """The period of any 29 February, where periods are days."""

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.lower, self.upper)


@dataclass(frozen=True)
class Task:
    objective: Objective = "subgroup"
    horizon: int = 1
    engine: EngineName = "state-space"
    settings: Settings = field(default_factory=Settings)
    level: float = 0.9
    """The share of outcomes that an interval should hold."""
    domain: Domain = field(default_factory=Domain)
    keep_shocks: bool = False
    """Whether a passing shock in a seasonal series is forecast from like any other period."""
