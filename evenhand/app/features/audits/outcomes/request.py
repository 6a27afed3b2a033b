"""What an outcome audit is asked."""

from typing import Self

from pydantic import Field, model_validator

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Value
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.weights import WeightKind


class OutcomeAuditRequest(JobRequest):
    """Measure how a quantity such as pay differs between groups, raw and with controls held equal."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    outcome: str
    """The column of the quantity."""
    controls: list[str] | None = Field(None, max_length=30)
    """Columns to hold equal. Text is a set of categories, and a number or a date a straight line."""
    categorical: list[str] | None = Field(None, max_length=30)
    """Controls whose numbers are categories, such as grades. They need not be in `controls` too."""
    reference: Value | None = None
    """The group that gaps are taken against. Default: the largest."""
    log: bool = False
    """Compare logarithms, so that gaps are proportions. Every outcome must be above 0."""
    weight: str | None = None
    """A column of row weights."""
    weight_kind: WeightKind | None = None
    """`survey` (default): a row is one sampled person. `count`: it stands for that many, all alike."""
    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """The level of every interval. A test is called significant where its p is under 1 less this."""

    @model_validator(mode="after")
    def _kind_of_a_weight(self) -> Self:
        if self.weight_kind is not None and self.weight is None:
            raise ValueError("weight_kind needs a weight column")
        return self
