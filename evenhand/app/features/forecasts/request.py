"""The bodies that the forecast routes take."""

from typing import Annotated, Literal

from pydantic import Field

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.tables.table import TableRef
from evenhand.app.web.applying import ApplyRequest
from evenhand.models.forecasts.model import MAX_HORIZON
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.settings import (
    MAX_ORDER,
    EngineName,
    Output,
    Scope,
    Settings,
    Sparsity,
    Task,
)
from evenhand.solvers.dynamics.validation.seasons import MAX_SEASON

MAX_PERIODS = 10_000

Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Weight = Annotated[float, Field(ge=1e-4, le=1e6)]
Coefficients = Annotated[
    list[Annotated[float, Field(ge=-1e4, le=1e4)]], Field(min_length=1, max_length=MAX_ORDER)
]
Bound = Annotated[float, Field(ge=-1e100, le=1e100)] | Literal["auto", "none"]
Period = Annotated[float, Field(ge=1e-9, le=1e18)] | Annotated[str, Field(max_length=30)]
Span = Annotated[list[int | float | Annotated[str, Field(max_length=60)]], Field(min_length=2, max_length=2)]


class ForecastRequest(JobRequest):
    """Forecast a panel in long format: one row for each observation, in any order."""

    data: TableRef
    time: str
    """The column of times: numbers, years, dates, timestamps, or text such as `2024-03` or `2024Q1`."""
    value: str
    """The column to forecast. Rows where it is blank are left out."""
    trajectory: str | None = None
    """The column that says whose observation a row is. Without it, each group is one trajectory."""
    group_by: Annotated[list[str], Field(max_length=8)] | None = None
    """The columns that define the groups. Without any there is one group, named `all`."""
    objective: Objective = "subgroup"
    """What to minimise: the largest group's mean loss (`subgroup`), the most that any group loses against a
    forecast made for it alone (`regret`), the largest single loss (`instant`) or the mean (`pooled`)."""
    horizon: Horizon = 5
    """How many periods to forecast."""
    engine: EngineName = "state-space"
    """`operator` assumes no dimension, for short series. `moment` reproduces the published relaxation."""
    scope: Scope = "population"
    """One path for everyone, or one rule that forecasts each trajectory from its own history."""
    period: Period | None = None
    """Average each trajectory's rows into periods this long: a number in the time's units (days, for dates),
    or text such as `month`, `2 weeks` or `6h`. By default the spacing of the times is the period."""
    window: Annotated[int, Field(ge=3, le=MAX_PERIODS)] | None = None
    """Use only this many of the latest periods."""
    exclude: Annotated[list[Span], Field(max_length=100)] | None = None
    """Spans of time to leave out, each as `[first, last]`. Both ends are in it, a year or month whole."""
    absent_as_zero: bool = False
    """Take a period in which a trajectory has no row as zero, from its first row on, and not as a gap."""
    keep_shocks: bool = False
    """Forecast from a seasonal series' passing shocks too. By default they are set aside, and named."""
    level: Annotated[float, Field(ge=0.5, le=0.999)] = 0.9
    """The share of outcomes that the intervals should hold."""
    floor: Bound = "auto"
    """No forecast or interval goes below this. `auto` is 0 where no value is negative; `none` lifts it."""
    ceiling: Bound = "auto"
    """Nor above this. `auto` is 1 where all values are shares, and 100 where they are percentages."""
    mix: bool = True
    """Whether other forecasters may join the linear system. They do not if any part of it is fixed here."""
    order: Annotated[int, Field(ge=1, le=MAX_ORDER)] | None = None
    """The dimension of the state, by default validated. For `moment`, the relaxation's order: 1 or 2."""
    transition: Coefficients | None = None
    """Hold G fixed, as the companion matrix with this first row."""
    season: Annotated[int, Field(ge=1, le=MAX_SEASON)] | None = None
    """The periods in a season, or 1 for none. Detected by default, unless `order` or `transition` is set."""
    process_weight: Weight | None = None
    """The cost of process noise relative to the loss; more gives a smoother path. Validated by default."""
    observation_weight: Weight | None = None
    """The cost of the path's leaving the system's output. By default it may not, and `moment` takes 1."""
    max_radius: Annotated[float, Field(ge=0.01, le=1.25)] | None = None
    """A bound on the spectral radius of G. The default is 1, and none for `moment`."""
    output: Output = "linear"
    """`identity` leaves F out, so the state is the output. `differenced` adds the state's change to it."""
    sparsity: Sparsity = "correlative"
    """The structure that the `moment` engine's relaxation exploits."""

    def task(self) -> Task:
        is_moment = self.engine == "moment"
        settings = Settings(
            order=None if is_moment else self.order,
            coefficients=None if self.transition is None else tuple(self.transition),
            process_weight=self.process_weight,
            observation_weight=self.observation_weight,
            season=self.season,
            max_radius=self.max_radius,
            output=self.output,
            moment_order=(self.order or 1) if is_moment else 1,
            sparsity=self.sparsity,
            mix=self.mix,
        )
        return Task(
            self.objective, self.horizon, self.engine, settings, self.level, keep_shocks=self.keep_shocks
        )


class PredictionRequest(ApplyRequest):
    """Trajectories to forecast with a stored model. No group column is needed, or read."""

    data: TableRef
    """It has the forecast's time and value columns, and its trajectory column unless it is one series."""
    horizon: Horizon | None = None
    """How many periods to forecast after each trajectory's last. The default is the forecast's own."""
