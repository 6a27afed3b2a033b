"""What an audit answers. A figure that is undefined is null, and so is its interval."""

from typing import Annotated

from pydantic import Field

from evenhand.app.schema import Notice, ResponseModel

Interval = Annotated[list[float], Field(min_length=2, max_length=2)]
Intervals = Annotated[
    dict[str, Interval | None], Field(description="`[lower, upper]` for each figure, by the same name.")
]
Reasons = Annotated[dict[str, str], Field(description="For each figure that is null, why.")]


class Confusion(ResponseModel):
    """Labelled rows by label and decision: their number, or their weight where there are weights."""

    true_positives: float
    false_positives: float
    false_negatives: float
    true_negatives: float


class GroupFigures(ResponseModel):
    count: int
    """Rows."""
    total_weight: float
    """Equal to `count` where there are no weights."""
    effective_count: float
    """How many equally weighted people would carry as much information."""
    share: float
    """Of the audited weight, rows of unknown group included."""
    selected: float
    """Rows with a positive decision, or their weight."""
    confusion: Confusion | None
    threshold: float | None
    """Scores at or above this are positive. Null for decisions, or where the group spans several."""
    excluded: bool
    """Under `min_share`, and so left out of ratios and gaps."""
    selection_rate: float
    """The share with a positive decision. With the threshold `median`, Local Law 144's scoring rate."""
    impact_ratio: float | None
    """The rate of favourable decisions over that of the reference group."""
    below_four_fifths: bool | None
    """The impact ratio is under 0.8: a screening signal, never a legal verdict."""
    base_rate: float | None
    """The share with a positive label."""
    true_positive_rate: float | None
    false_positive_rate: float | None
    false_negative_rate: float | None
    true_negative_rate: float | None
    positive_predictive_value: float | None
    negative_predictive_value: float | None
    accuracy: float | None
    f1: float | None
    intervals: Intervals
    undefined: Reasons


class Indices(ResponseModel):
    """Figures across groups. A gap is that of the worst pair, and 0 is parity."""

    independence: float | None
    """The gap in selection rates."""
    separation: float | None
    """The gap in false negative rates plus the gap in false positive rates."""
    sufficiency: float | None
    """The gap in positive predictive values plus the gap in negative predictive values."""
    inaccuracy: float | None
    """The share of wrong decisions."""
    independence_reweighted: float | None
    """With groups weighted equally, which leaves the three gaps as they are."""
    separation_reweighted: float | None
    sufficiency_reweighted: float | None
    inaccuracy_reweighted: float | None
    """The mean of the groups' shares of wrong decisions."""
    disparate_impact: float | None
    """The least impact ratio of a group other than the reference."""
    score_tv: float | None
    """Total variation between binned score distributions. Noise inflates it: read its interval."""
    f1_group_micro: float | None
    """F1 of the positive class over all groups together."""
    f1_group_macro: float | None
    """The mean of the groups' F1."""
    f1_group_weighted: float | None
    """The mean of the groups' F1, weighted by their size."""
    f1_class_macro: float | None
    """The mean of the F1 of the positive class and that of the negative class."""
    intervals: Intervals
    undefined: Reasons


class Breakdown(ResponseModel):
    """The figures for one way of grouping the rows."""

    groups: dict[str, GroupFigures]
    indices: Indices
    reference: str | None
    """The group that impact ratios are taken against."""
    worst_pairs: dict[str, list[str]]
    """For each gap, the two groups that set it."""
    unknown_count: int
    """Rows with a decision whose group is unknown."""


class RowCounts(ResponseModel):
    """Where the table's rows went. The last four add up to `total`."""

    total: int
    audited: int
    unknown_group: int
    other_groups: int
    """Of groups that `groups` does not list."""
    no_decision: int
    """With a blank prediction or score."""


class SweepGroup(ResponseModel):
    selection_rate: float
    impact_ratio: float | None
    false_positive_rate: float | None
    false_negative_rate: float | None
    intervals: Intervals


class SweepIndices(ResponseModel):
    independence: float | None
    separation: float | None
    sufficiency: float | None
    inaccuracy: float | None
    inaccuracy_reweighted: float | None
    disparate_impact: float | None
    intervals: Intervals


class SweepPoint(ResponseModel):
    """The audit as it would be with one threshold for everyone."""

    threshold: float
    selection_rate: float
    """Over all groups together."""
    groups: dict[str, SweepGroup]
    indices: SweepIndices


class ScoreSummary(ResponseModel):
    median: float
    """Of the whole sample."""
    bins: list[float]
    """The lowest score of each bin: every distinct score up to 128 of them, else 20 quantile bins."""
    groups: dict[str, list[float]]
    """Each group's share in each bin."""


class AuditResult(Breakdown):
    """The groups are the intersections of all the `group_by` columns."""

    attributes: dict[str, Breakdown]
    """Each `group_by` column alone, where there are several."""
    rows: RowCounts
    positive: dict[str, list[str]]
    """The values that were read as positive, for `label` and `prediction`."""
    scores: ScoreSummary | None
    sweep: list[SweepPoint]
    """Up to 20 ascending thresholds. Empty for an audit of decisions."""


class Change(ResponseModel):
    before: float | None
    after: float | None
    change: float | None
    """After minus before."""
    intervals: Intervals
    """For `before`, `after` and `change`. That of the change allows for the audits sharing their rows."""


class BreakdownComparison(ResponseModel):
    groups: dict[str, dict[str, Change]]
    """By group and then by figure, for the groups that both audits have."""
    indices: dict[str, Change]


class ComparedAudit(ResponseModel):
    id: str
    name: str | None
    reference: str | None
    rows: RowCounts


class AuditComparison(BreakdownComparison):
    before: ComparedAudit
    after: ComparedAudit
    attributes: dict[str, BreakdownComparison]
    warnings: list[Notice]
