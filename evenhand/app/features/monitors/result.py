"""A monitor, as the API gives it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from evenhand.app.schema import Notice, ResponseModel


class MonitoredGroup(ResponseModel):
    count: float
    """People, weighted. For a blind monitor, an estimate."""
    selected: float
    selection_rate: float | None
    impact_ratio: float | None
    """Null where the group, or all others, have nobody to compare."""
    false_positive_rate: float | None
    false_negative_rate: float | None
    intervals: dict[str, tuple[float, float] | None]
    """By the figures' names. They hold for one look, unlike the alert. A blind monitor has one for
    its impact ratio alone, once it has a `sensitivity`."""


class Drift(ResponseModel):
    """How a span differs from the monitor's first `window` people. It describes, and raises no alert."""

    selection_rate: float
    """The change in everyone's rate."""
    group_mix: float
    """The total variation distance between the groups' shares."""
    score: float | None
    """The change in the mean score, in standard deviations of the first scores."""
    features: dict[str, float]
    """For a blind monitor, the total variation distance in each of the census's tables."""


class Span(ResponseModel):
    """The figures of some consecutive batches."""

    start: datetime
    end: datetime
    batch_count: int
    row_count: int
    reference: str | None
    groups: dict[str, MonitoredGroup]
    drift: Drift


class Period(ResponseModel):
    """One batch, or neighbouring batches that are small or old."""

    start: datetime
    end: datetime
    batch_count: int
    row_count: int
    selection_rates: dict[str, float | None]
    impact_ratios: dict[str, float | None]
    drift: Drift


class Acknowledgement(ResponseModel):
    at: datetime
    key_name: str | None
    note: str | None


class Acceptance(Acknowledgement):
    """Someone said that doubtful batches are right."""

    batch: int
    """The latest batch then."""
    doubtful_batches: list[int]


class Withdrawal(Acknowledgement):
    """Someone took a batch out again."""

    batch: int
    row_count: int


class RecentBatch(ResponseModel):
    """A batch that can still be withdrawn."""

    number: int
    observed_at: datetime
    arrived_at: datetime
    row_count: int
    dataset_name: str | None
    outcomes_only: bool


class MonitorSensitivity(ResponseModel):
    """What a blind monitor's intervals allow for."""

    unexplained: float
    """The share of the variation in the decisions that the census's features leave unexplained."""
    kappa: float
    batch: int
    """The batch that it was measured on."""
    people: float


class Alert(ResponseModel):
    """A group's rate has been shown to be under `min_impact_ratio` times another's."""

    number: int
    raised_at: datetime
    batch: int
    """The batch that raised it, counting from 1 in order of arrival."""
    first_batch: int | None = None
    """The batch with which the fall is likeliest to have begun."""
    group: str
    reference: str
    since: datetime
    """The earliest date among the batches from that one on."""
    impact_ratio: float | None
    """In those batches. Having been picked for being low, it tends to overstate the fall."""
    message: str
    acknowledgement: Acknowledgement | None = None
    withdrawn_at: datetime | None = None
    """When it fell away, since a batch that it rested on was withdrawn."""

    @property
    def is_open(self) -> bool:
        return self.acknowledgement is None and self.withdrawn_at is None


class Evidence(ResponseModel):
    """The strongest case against any pair of groups since the last acknowledgement."""

    group: str
    reference: str
    e_value: float
    """It stops at 1e300."""
    alerts_at: float


class MonitorSummary(ResponseModel):
    """A monitor without its history."""

    id: str
    kind: Literal["monitors"] = "monitors"
    name: str | None
    case: str | None = None
    created_at: datetime
    request: dict[str, Any]
    alert: Alert | None
    """Null while there is none. It stays until it is acknowledged."""
    evidence: Evidence | None
    batch_count: int
    row_count: int
    """All the rows of decisions that were sent, and not withdrawn."""
    left_out: int
    """Those of them with no decision, or in no watched group."""
    outcome_rows: int = 0
    """The rows that were counted in error rates alone."""
    doubtful_batches: list[int] = Field(default_factory=list)
    """Those that repeat an earlier one, or that began new words or another scale. `warnings` say which."""
    sensitivity: MonitorSensitivity | None = None
    """For a blind monitor, once it has had a batch that is large enough to measure."""
    last_batch_at: datetime | None
    """When the latest decisions arrived."""
    reference: str | None
    groups: dict[str, MonitoredGroup]
    """Over every batch."""
    recent: Span | None
    warnings: list[Notice]


class Monitor(MonitorSummary):
    history: list[Period]
    """Oldest first."""
    past_alerts: list[Alert]
    """The latest that were acknowledged or withdrawn, oldest first."""
    batches: list[RecentBatch]
    withdrawals: list[Withdrawal]
    acceptances: list[Acceptance]


class Observation(MonitorSummary):
    """The monitor after a batch. Its warnings include those about the batch."""

    batch: int
    """The batch's number, counting from 1 in order of arrival."""
    is_repeat: bool
    """Whether the batch had been counted already, under the same `Idempotency-Key`."""
