"""What an outcome audit answers. A gap is the group less the reference, so the reference's are 0."""

from typing import Literal

from evenhand.app.features.audits.result import Intervals
from evenhand.app.schema import ResponseModel


class GapSignificance(ResponseModel):
    """Null figures mean that the data cannot tell the gap's error."""

    p_value: float | None
    """Two-sided, and not assuming that groups vary alike."""
    adjusted_p_value: float | None
    """With Holm's correction for the number of groups."""
    z: float | None
    """The gap in standard errors. It is read against Student's t."""
    standard_error: float | None
    degrees_of_freedom: float | None
    shortfall: float | None
    """What it would take to close the gap: its negative, times the group's weight. Null on logarithms."""


class OutcomeGroup(ResponseModel):
    count: int
    """Rows."""
    effective_count: float
    mean: float
    """In the outcome's units, as `median` and `median_gap` are, even where gaps are of logarithms."""
    median: float
    median_gap: float
    gap: float
    """In the outcome's units, or in natural logarithms with `log`."""
    adjusted_gap: float | None
    """With the controls held equal; `gap` where there is none. Null where they give the group away."""
    relative_gap: float | None
    """As a share of the reference's mean, if that is above 0. With `log`, exp(gap) - 1."""
    relative_adjusted_gap: float | None
    standardised_difference: float | None
    """`gap` over the pooled standard deviation of the group and the reference (Cohen's d)."""
    explained: dict[str, float | None]
    """Each control's part of `gap` less `adjusted_gap`. Null where it cannot be told from another's."""
    intervals: Intervals
    significance: GapSignificance | None
    """Of `adjusted_gap`. Null for the reference."""
    raw_significance: GapSignificance | None
    """Of `gap`, by Welch's test."""
    classical_p_value: float | None
    """Of `adjusted_gap`, as textbook least squares gives it. Null under survey weights."""


class ControlUse(ResponseModel):
    kind: Literal["line", "categories"]
    categories: int | None


class OutcomeRows(ResponseModel):
    """Where the table's rows went. The last four add up to `total`."""

    total: int
    audited: int
    unknown_group: int
    other_groups: int
    incomplete: int
    """With a blank outcome or control, or a weight of 0."""


class OutcomeAuditResult(ResponseModel):
    groups: dict[str, OutcomeGroup]
    reference: str
    controls: dict[str, ControlUse]
    """How each control entered the fit."""
    rows: OutcomeRows
