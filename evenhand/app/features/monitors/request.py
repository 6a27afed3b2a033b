"""What a monitor is asked, and what is sent to it."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from evenhand.app.schema import CaseName, Name, RequestModel
from evenhand.app.tables.decisions import DecisionFields
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Blank, PositiveByColumn, Value
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.unknown import Disclosure
from evenhand.models.rules.rule import DECISION_COLUMN

MAX_GROUPS = 50
LEAST_RATIO = 0.01

Note = Annotated[str, StringConstraints(max_length=2000)]


class MonitorRequest(DecisionFields):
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
    rule_id: str | None = None
    """Instead of `prediction` or `score`: batches are raw applicants, whom this rule decides. The groups, the
    limit and `favourable` are the rule's, unless they are given."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive."""
    label: str | None = None
    """The column of true outcomes, for error rates. A batch may lack it."""
    blank_prediction: Blank | None = None
    """What a blank decision means. Default: unknown."""
    blank_label: Blank | None = None
    """The same, for a blank true outcome."""
    weight: str | None = None
    """A column of row weights, on one scale in every batch."""
    reference: Value | None = None
    """Compare each group with this one alone. Default: with every other."""
    min_share: float = Field(0, ge=0, le=0.5)
    """Groups with a smaller share of everyone so far are listed, but not compared."""
    min_impact_ratio: float = Field(0.8, ge=LEAST_RATIO, le=1)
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
    disclosure: Disclosure | None = Field(None, exclude=True)
    """As `resamples`."""
    features: list[str] | None = Field(None, exclude=True)
    """As `resamples`."""
    gamma: float | None = Field(None, exclude=True)
    """As `resamples`."""
    instrument: Literal[False] | None = Field(None, exclude=True)
    """As `resamples`."""
    kappa: float | None = None
    """For a blind monitor's intervals, as in a blind audit. Default: what the measured unexplained share of
    the decisions calls for. It plays no part in alerts."""

    @property
    def cut(self) -> float | None:
        return self.threshold if isinstance(self.threshold, float) else None

    @model_validator(mode="before")
    @classmethod
    def _decided_by_rule(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("rule_id") is None:
            return given
        if given.get("score") is not None or given.get("prediction") not in (None, DECISION_COLUMN):
            raise ValueError("The rule makes the decisions, so give no prediction or score with rule_id")
        positive = given.get("positive")
        if not isinstance(positive, dict | PositiveByColumn | None):
            positive = {"label": positive}
        return given | {"prediction": DECISION_COLUMN, "positive": positive}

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
        ways = (self.group_by is not None) + (self.census_id is not None)
        if ways > 1 or (ways == 0 and self.rule_id is None):
            raise ValueError("Give either group_by, or census_id where rows have no group column")
        if self.groups is not None and not 2 <= len(self.groups) <= MAX_GROUPS:
            raise ValueError(f"groups must list from 2 to {MAX_GROUPS} groups")
        return self


class ObservationRequest(RequestModel):
    """A batch of decisions, of any size. Its counts are kept, and its rows are not."""

    data: TableRef
    observed_at: datetime | None = None
    """When the decisions were made, which places a late batch in the history. Default: now. With no zone,
    it is in UTC."""
    outcomes_only: bool = False
    """These people's decisions were sent before, and their true outcomes are now known. The batch adds to the
    error rates, and to nothing else."""
    if_repeated: Literal["warn", "refuse", "count"] = "warn"
    """For a batch with the same rows as an earlier one, where chance does not explain that: count it with a
    warning, refuse it with 409, or count it as other people."""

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

    note: Note | None = None
    """What was found or done."""
    alert: int | None = Field(None, ge=1)
    """The alert's `number`. With it, a repeat is harmless, and cannot close a later alert."""


class WithdrawalRequest(RequestModel):
    """Take a recent batch out again. Figures, evidence and the alert become what they would be without it."""

    batch: int = Field(ge=1)
    """Its number. Withdrawing it twice is harmless."""
    note: Note | None = None
    """What was wrong with it."""


class AcceptanceRequest(RequestModel):
    """Say that the doubtful batches are right. Their warnings go, and their words count as seen."""

    note: Note | None = None
    """Why they are."""
