"""The bodies that the forecast routes return. Values are in the data's units, and losses in their square."""

from typing import Literal

from pydantic import Field

from evenhand.app.schema import Notice, ResponseModel
from evenhand.models.tables.times.calendar import Time
from evenhand.solvers.dynamics.ensemble.members import Member
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.system import Coverage
from evenhand.solvers.dynamics.validation.backtest import Verdict


class FittedPoint(ResponseModel):
    time: Time
    value: float
    pooled: float
    """The same model fitted with the `pooled` objective."""


class ForecastPoint(ResponseModel):
    time: Time
    value: float
    lower: float
    """With `upper`, an interval for one individual's value: see `intervals`."""
    upper: float
    path_lower: float | None
    """With `path_upper`, an interval for the centre that the path aims at. Null in the individual scope."""
    path_upper: float | None
    pooled: float
    """What the `pooled` objective forecasts."""


class ForecastIntervals(ResponseModel):
    level: float
    covers: Literal["individual"]
    """What `lower` and `upper` are for."""
    description: str


class PeriodSummary(ResponseModel):
    time: Time
    count: int
    mean: float
    spread: float
    """The standard deviation of the group's values in the period."""


class ForecastGroup(ResponseModel):
    """How the fit serves one group, on the data that it was fitted to."""

    trajectories: int
    observations: int
    loss: float | None
    """The mean squared error, with each trajectory weighted equally."""
    nrmse: float | None
    """The root of the squared errors over the group's squared deviations from its own mean."""
    pooled_loss: float | None
    pooled_nrmse: float | None
    history: list[PeriodSummary]
    """One entry for each period in which the group was observed."""
    unavoidable_loss: float | None = None
    """The part of `loss` that a fit to this group alone also has. For one path it is the group's spread."""
    regret: float | None = None
    """The rest of `loss`, which comes of sharing the fit with other groups."""
    pooled_regret: float | None = None
    forecast: list[PeriodSummary] = Field(default_factory=list)
    """In the individual scope, the mean and spread of its forecasts for those seen in the last period."""


class ForecastModel(ResponseModel):
    """θ_t = G θ_{t-1} + u_t + ω_t and Y_t = level + F'θ_t + F2'(θ_t - θ_{t-1}) + ν_t.

    The system's fields are null when the `moment` engine's relaxation does not determine one.
    """

    order: int | None = None
    """The dimension of the state θ, chosen or estimated."""
    G: list[list[float]] | None = None
    F: list[float] | None = None
    F2: list[float] | None = None
    """Null unless the output is differenced."""
    V: float | None = None
    """The variance of the observation noise ν."""
    W: list[list[float]] | None = None
    """The covariance of the process noise ω."""
    level: float | None = None
    inputs: list[list[float]] | None = None
    """u, with a row for each period of the season, starting from the first that is forecast."""
    state: list[float] | None = None
    """θ at the last fitted period. Null in the individual scope, where each trajectory has its own."""
    spectral_radius: float | None = None
    process_weight: float | None
    observation_weight: float | None
    fit: float | None
    """The thesis's fit value, 100 (1 - |Y - output| / |Y - mean|). It is in-sample, so it shows no skill."""
    describes: str | None = None
    """Which parts of the result come from this system, and which do not."""


class ForecastMix(ResponseModel):
    """The forecasters that are averaged for each trajectory. The weights are the same for every group."""

    weights: dict[Member, float]
    """From each member's held-out loss under the objective. Those that do not suit the panel are left out."""
    sampled_trajectories: int | None
    """In the individual scope, how many the weights, the intervals and the backtest rest on, if not all."""


class ForecastBounds(ResponseModel):
    """What no forecast or interval passes, whether given or inferred. Null is no bound."""

    floor: float | None = None
    ceiling: float | None = None


class ForecastCertificate(ResponseModel):
    """How far the fit can be from the best, for the problem that `statement` describes."""

    objective: float
    """The loss plus the noise penalties, at the fit."""
    lower_bound: float | None
    gap: float | None
    """(objective - lower_bound) / objective."""
    covers: Coverage
    statement: str
    reason: str | None
    """Why the gap is null or wide, or why the bound covers no more."""


class BacktestLosses(ResponseModel):
    """Mean squared errors on held-out periods."""

    model: float
    pooled: float
    """What the same request gives with the `pooled` objective."""
    last_value: float
    """The last pooled mean carried forward; in the individual scope, each trajectory's own last value."""
    mean: float
    """The mean of all earlier values; in the individual scope, of the trajectory's own."""
    seasonal_naive: float | None = None
    """The same point of the last season, repeated. Null where there is no season."""


class BacktestRegret(ResponseModel):
    """A group's held-out loss in two parts."""

    unavoidable_loss: float
    """What no shared forecast could avoid. For one path it is the group's variance about its own mean. For
    individuals it is the loss of an ensemble weighted for this group alone, or of a shared one if less."""
    regret: float
    """The rest of the model's loss."""
    pooled_regret: float
    """The rest of the pooled forecast's loss."""


class BacktestVerdicts(ResponseModel):
    """The model against each rival, by the objective's own loss. `unclear` is a gain within the noise."""

    last_value: Verdict
    mean: Verdict
    pooled: Verdict | None
    """Null when the model is the pooled one."""
    seasonal_naive: Verdict | None = None
    """Null where there is no season."""


class ForecastBacktest(ResponseModel):
    """From each origin, everything is chosen and fitted afresh on the earlier periods alone."""

    origins: list[Time]
    """The first period that each run forecast."""
    held_out_periods: int
    groups: dict[str, BacktestLosses]
    """Only the groups that were observed in a held-out period."""
    worst_group: BacktestLosses
    overall: BacktestLosses
    verdicts: BacktestVerdicts
    skill: bool
    """Whether the model is clearly better than the last value, the mean and any seasonal naive."""
    coverage: dict[str, float] | None = None
    """In the individual scope, the share of each group's held-out values that their intervals held."""
    regrets: dict[str, BacktestRegret] = Field(default_factory=dict)


class ShockSpan(ResponseModel):
    """Consecutive periods with values far from their season and level, which the forecast does not use."""

    first: Time
    last: Time
    observations: int
    """How many values were set aside."""


class ForecastResult(ResponseModel):
    period: str
    """The length of one period, in words."""
    fitted: list[FittedPoint]
    """The certified path. In the individual scope, each period's mean one-step fit."""
    forecast: list[ForecastPoint]
    """In the individual scope, the mean over the trajectories seen in the last period."""
    intervals: ForecastIntervals
    groups: dict[str, ForecastGroup]
    model: ForecastModel
    certificate: ForecastCertificate
    backtest: ForecastBacktest | None
    """Null, with a warning, when no period can be held out."""
    seasons: list[int] = Field(default_factory=list)
    """The lengths, in periods, of the seasons that the forecast follows."""
    bounds: ForecastBounds = ForecastBounds()
    mix: ForecastMix | None = None
    """Null where predictions come from `model` alone."""
    objective_used: Objective | None = None
    """The objective asked for, or `pooled` in the individual scope if held-out periods gave no clear reason
    to leave it. Null in results from before that choice was made."""
    set_aside: list[ShockSpan] = Field(default_factory=list)


class PredictedPoint(ResponseModel):
    trajectory: Time | None
    """Null when the data are one series."""
    time: Time
    value: float
    lower: float
    upper: float


class ForecastPredictions(ResponseModel):
    rows: list[PredictedPoint]
    intervals: ForecastIntervals
    warnings: list[Notice]
