"""What an audit answers. A figure that is undefined is null, and so is its interval."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from evenhand.app.features.audits.all_rows.result import AllRows
from evenhand.app.schema import Notice, ResponseModel
from evenhand.solvers.scoring.significance import Test

# Exactly four fifths is not below it, however the division rounds.
FOUR_FIFTHS = 0.8 - 1e-12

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


class RateSignificance(ResponseModel):
    """A group's favourable decisions, tested against the reference's."""

    test: Test
    """`fisher` is exact. `z` stands in for it where counts are fractions or vast, `mantel_haenszel` is for
    `within`, and `survey` is for survey weights, with or without `within`."""
    p_value: float
    """Two-sided."""
    adjusted_p_value: float
    """With Holm's correction for the number of groups, and for having picked the reference by its rate."""
    z: float | None
    """Standard deviations from equal rates, negative where the group fares worse. Null where everyone
    compared has the same decision."""
    shortfall: float
    """How many more favourable decisions the group would have at its pooled rate with the reference."""


class StratumFigures(ResponseModel):
    """One group in one stratum."""

    count: int
    selected: float
    selection_rate: float
    impact_ratio: float | None
    """Null where the reference has no favourable decision in the stratum."""
    significance: RateSignificance | None
    """Corrected for the tests of all strata. Null where the group is not compared with the reference."""


class LargerComparison(ResponseModel):
    """A group against one that is larger than the reference, and so a surer yardstick."""

    against: str
    """The largest group against which it is under four fifths, or else the largest that fares better."""
    impact_ratio: float
    within_impact_ratio: float | None
    significance: RateSignificance
    """Inside the strata, where `within` is given. Corrected for every pair of groups."""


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
    significance: RateSignificance | None = None
    """Inside the strata, where `within` is given. Null for the reference, an excluded group, and one that
    shares no stratum with the reference."""
    pooled_significance: RateSignificance | None = None
    """Where `within` is given, the test that ignores it."""
    within_impact_ratio: float | None = None
    """Where `within` is given, Mantel and Haenszel's common ratio over the strata."""
    against_larger: LargerComparison | None = None
    """Where no reference was named, and a larger group than the one with the highest rate also fares
    better."""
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
    """The least impact ratio of a group other than the reference. Its interval allows for having picked
    the least, so it is wider than that group's own."""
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
    strata: dict[str, dict[str, StratumFigures]] = Field(default_factory=dict)
    """Where `within` is given, by stratum and then by group."""
    score_bins: int | None = None
    """How many bins `score_tv` was taken on."""
    all_rows: AllRows | None = None
    """Where some rows' group is unknown: estimates and a verdict for everyone. The other figures are of the
    known rows alone."""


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


class Category(ResponseModel):
    applicants: float
    selected: float
    """Or scoring above the median."""
    rate: float
    impact_ratio: float | None
    excluded: bool


class CategoryTable(ResponseModel):
    categories: dict[str, Category]
    reference: str | None
    """The category with the highest rate."""
    unknown: float
    """People who were assessed, but are not in this table since their category is unknown."""


class LocalLaw144Summary(ResponseModel):
    """What 6 RCNY 5-303 has an employer publish. `/summary` gives it as a page."""

    audit_date: date
    distribution_date: date
    data_source: str
    employer: str | None
    tool: str | None
    auditor: str | None
    rate: Literal["selection", "scoring"]
    median: float | None
    """The median score of the full sample, unknown categories included."""
    assessed: float
    sex: CategoryTable
    race: CategoryTable
    intersectional: CategoryTable
    exclusion_reason: str | None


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
    local_law_144: LocalLaw144Summary | None = None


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
    all_rows: dict[str, dict[str, Change]] | None = None
    """As `groups`, for everyone, where either audit has rows of unknown group."""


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
