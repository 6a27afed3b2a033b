"""What an audit is asked."""

from typing import Literal, Self

from pydantic import Field, model_validator

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import Seed
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import PositiveByColumn, Value, Values
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.weights import WeightKind


class AuditRequest(JobRequest):
    """Measure how decisions, or scores with a threshold, differ between groups."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    prediction: str | None = None
    """The column of decisions. Give this, or `score` and `threshold`."""
    score: str | None = None
    """The column of numeric scores."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive. `{"percentile": p}` or `"median"`: scores above that
    point of the whole sample are. `"base_rate"`: each group gets the threshold that selects, as nearly as
    ties allow, its own share of positive labels."""
    label: str | None = None
    """The column of true outcomes. Without it there are no error rates."""
    positive: Values | PositiveByColumn | None = None
    """The value or values that mean "yes" in `label` and `prediction`, or an object that gives them for
    each. Not needed for yes/no, true/false, 1/0 or 1/-1."""
    favourable: Literal["positive", "negative"] = "positive"
    """The decision that a person would want. Impact ratios compare the shares who get it, so say
    `negative` where a positive decision is a flag for risk or fraud."""
    weight: str | None = None
    """A column of row weights."""
    weight_kind: WeightKind | None = None
    """`survey`: a row is one sampled person, and the scale of the weights means nothing. `count`: a row
    stands for that many observed people. Only intervals differ. Default: `survey`, but `count` for the
    `_weight` of split repaired rows."""
    reference: Value | None = None
    """The group that impact ratios are taken against. Default: the one with the highest rate."""
    min_share: float = Field(0, ge=0, le=0.5)
    """Groups with a smaller share of the data are listed, but left out of ratios and gaps.
    New York's Local Law 144 allows 0.02."""
    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """The level of every interval."""
    resamples: int = Field(1000, ge=100, le=10_000)
    """Resamples of the count table, behind the intervals of worst-pair indices."""
    seed: Seed = 0

    @model_validator(mode="after")
    def _one_kind_of_decision(self) -> Self:
        if (self.prediction is None) == (self.score is None):
            raise ValueError("Give either prediction (a column of decisions), or score with threshold")
        if self.score is not None and self.threshold is None:
            raise ValueError(
                'A score needs a threshold: a number, "median", {"percentile": p} or "base_rate"'
            )
        if self.score is None and self.threshold is not None:
            raise ValueError("A threshold applies to a score: give the column as score, not as prediction")
        if self.threshold == "base_rate" and self.label is None:
            raise ValueError('The threshold "base_rate" needs a label to take base rates from')
        if self.weight_kind is not None and self.weight is None:
            raise ValueError("weight_kind needs a weight column")
        return self
