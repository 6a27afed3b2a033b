"""What a monitor is asked, and what is sent to it."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from evenhand.app.schema import CaseName, Name, RequestModel
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Blank, PositiveByColumn, Value, Values
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.weights import WeightKind

MAX_GROUPS = 50


class MonitorRequest(RequestModel):
    """Watch decisions as they are made. These are an audit's or a blind audit's settings, without `data`."""

    name: Name | None = None
    """Your own label, shown in lists, reports and metrics."""
    case: CaseName | None = None
    """The case to keep it under. Default: that of what it is made from."""
    group_by: GroupBy | None = None
    census_id: str | None = None
    """Instead of `group_by`: estimate each group's decisions from the features in this census."""
    groups: GroupNames | None = None
    unknown: list[str] | None = Field(None, max_length=100)
    """Labels in the group columns that mean unknown, as a blank does."""
    prediction: str | None = None
    """The column of decisions. Give this, or `score` and `threshold`."""
    score: str | None = None
    """The column of numeric scores."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive."""
    label: str | None = None
    """The column of true outcomes, for error rates. A batch may lack it."""
    positive: Values | PositiveByColumn | None = None
    """The value or values that mean "yes". Not needed for yes/no, true/false, 1/0 or 1/-1."""
    blank_prediction: Blank | None = None
    """What a blank decision means. Default: unknown."""
    blank_label: Blank | None = None
    """The same, for a blank true outcome."""
    favourable: Literal["positive", "negative"] = "positive"
    """The decision that a person would want."""
    weight: str | None = None
    """A column of row weights, on one scale in every batch."""
    weight_kind: WeightKind | None = None
    """`survey`, the default: a row is one sampled person. `count`: a row stands for that many people."""
    reference: Value | None = None
    """Compare each group with this one alone. Default: with every other."""
    min_share: float = Field(0, ge=0, le=0.5)
    """Groups with a smaller share of everyone so far are listed, but not compared."""
    min_impact_ratio: float = Field(0.8, ge=0.01, le=1)
    """Alert when a group's rate of favourable decisions is shown to be under this share of another's."""
    false_alarm_rate: float = Field(0.05, ge=1e-9, le=0.5)
    """The most chance of ever alerting while the ratio is kept, however long the monitor runs."""
    window: int = Field(1000, ge=100, le=10**9)
    """The recent figures are of the latest batches that hold this many people."""
    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """The level of the intervals, which play no part in alerts."""
    resamples: int | None = Field(None, exclude=True)
    """Taken so that an audit's settings can be sent as they are. It has no effect."""
    seed: int | None = Field(None, exclude=True)
    """As `resamples`."""
    kappa: float | None = Field(None, exclude=True)
    """Likewise taken from a blind audit's settings, and not used: it only widens that audit's intervals."""

    @field_validator("threshold")
    @classmethod
    def _is_fixed(cls, threshold: object) -> object:
        if not isinstance(threshold, float | None):
            raise ValueError(
                "A monitor needs a number, since a batch may be too small to take a threshold from. "
                "An audit reports the number that it used; or send the decisions as prediction"
            )
        return threshold

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if (self.group_by is None) == (self.census_id is None):
            raise ValueError("Give either group_by, or census_id where rows have no group column")
        if (self.prediction is None) == (self.score is None):
            raise ValueError("Give either prediction (a column of decisions), or score with threshold")
        if (self.score is None) != (self.threshold is None):
            raise ValueError("Give score and threshold together")
        if self.weight_kind is not None and self.weight is None:
            raise ValueError("weight_kind needs a weight column")
        if self.groups is not None and not 2 <= len(self.groups) <= MAX_GROUPS:
            raise ValueError(f"groups must list from 2 to {MAX_GROUPS} groups")
        return self


class ObservationRequest(RequestModel):
    """A batch of decisions, of any size. Its counts are kept, and its rows are not."""

    data: TableRef
    observed_at: datetime | None = None
    """When the decisions were made, which places a late batch in the history. Default: now. With no zone,
    it is in UTC."""

    @field_validator("observed_at")
    @classmethod
    def _is_past(cls, moment: datetime | None) -> datetime | None:
        if moment is None:
            return None
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        if not datetime(1900, 1, 1, tzinfo=UTC) <= moment <= datetime.now(UTC) + timedelta(days=1):
            raise ValueError("It must be from 1900 on, and no more than a day ahead")
        return moment


class AcknowledgementRequest(RequestModel):
    """Close the alert, and gather evidence afresh. If the ratio is still too low, it will alert again."""

    note: Annotated[str, StringConstraints(max_length=2000)] | None = None
    """What was found or done."""
    alert: int | None = Field(None, ge=1)
    """The alert's `number`. With it, a repeat is harmless, and cannot close a later alert."""
