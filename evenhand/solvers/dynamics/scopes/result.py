"""What a forecast of either scope returns, on standardised values."""

from dataclasses import dataclass

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.engines.kalman import Predictor
from evenhand.solvers.dynamics.ensemble.predictor import Ensemble
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.system import Certificate, System
from evenhand.solvers.dynamics.validation.backtest import Backtest


@dataclass(frozen=True)
class Fitted:
    """One objective's fit. Arrays other than `path` run over the groups."""

    path: Floats
    """One value for each of the forecast's `periods`."""
    losses: Floats
    squared_errors: Floats


@dataclass(frozen=True)
class Ahead:
    """One entry a step."""

    value: Floats
    lower: Floats
    upper: Floats
    pooled: Floats
    path_lower: Floats | None = None
    path_upper: Floats | None = None


@dataclass(frozen=True)
class GroupForecasts:
    """The individuals' own forecasts, summed up for each group. The moments are (groups, steps)."""

    count: Floats
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Forecast:
    periods: Ints
    """Those that have a fitted value."""
    fitted: Fitted
    pooled: Fitted
    objective: Objective
    """That which chose the fit and the forecast: the one asked for, or else `pooled`."""
    unavoidable_losses: Floats
    """Of each group, under a fit to that group alone."""
    squared_deviations: Floats
    """Of each group's fitted observations about their mean."""
    counts: Floats
    """Of each group's fitted observations."""
    unexplained: float | None
    """The noise-free output's squared error over the values' own, or None where they do not vary."""
    ahead: Ahead
    system: System | None
    process_weight: float | None
    observation_weight: float | None
    certificate: Certificate
    backtest: Backtest | None
    predictor: Predictor | Ensemble | None
    seasons: list[int]
    shocks: Ints
    """The period of each value that was set aside as part of a passing shock."""
    by_group: GroupForecasts | None = None
    coverage: Floats | None = None
    """The share of each group's held-out values that the intervals held, in the individual scope."""
    sampled: int | None = None
    """How many trajectories the ensemble was learned from, if not all."""
