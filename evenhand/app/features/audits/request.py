"""What an audit is asked."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import Name, RequestModel, Seed
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Blank, PositiveByColumn, Value, Values
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.weights import WeightKind

EXCLUDABLE_SHARE = 0.02
"""Local Law 144 lets an auditor leave a smaller category out of the impact ratios."""

Statement = Annotated[str, Field(min_length=1, max_length=4000, pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]


class LocalLaw144(RequestModel):
    """What the published summary says beside its figures."""

    data_source: Statement
    """The source of the data, and an explanation of it. For test data, say why historical data was not
    used, and how the test data was made."""
    distribution_date: date
    """When the employer or agency began using the tool."""
    audit_date: date | None = None
    """Default: today, in UTC."""
    exclusion_reason: Statement | None = None
    """The independent auditor's justification for leaving categories under 2% of the data out of the impact
    ratios. Without one, none is left out."""
    employer: Name | None = None
    tool: Name | None = None
    auditor: Name | None = None


class AuditRequest(JobRequest):
    """Measure how decisions, or scores with a threshold, differ between groups."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    unknown: list[str] | None = Field(None, max_length=100)
    """Labels in the group columns that mean unknown, as a blank does. Default: none, but for Local Law 144
    such phrases as "Unknown" and "Declined to state"."""
    within: list[str] | None = Field(None, max_length=8)
    """Columns to compare inside, such as the job applied for. The test is then Mantel-Haenszel's."""
    prediction: str | None = None
    """The column of decisions. Give this, or `score` and `threshold`."""
    score: str | None = None
    """The column of numeric scores."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive. `{"percentile": p}` or `"median"`: scores above that
    point of the whole sample are. `{"top": k}`: the k highest are, with ties. `"base_rate"`: each group gets
    the threshold that selects, as nearly as ties allow, its own share of positive labels. Words such as
    `"top 10"` and `"90th percentile"` are understood."""
    label: str | None = None
    """The column of true outcomes. Without it there are no error rates."""
    positive: Values | PositiveByColumn | None = None
    """The value or values that mean "yes" in `label` and `prediction`, or an object that gives them for
    each. Not needed for yes/no, true/false, 1/0 or 1/-1."""
    blank_prediction: Blank | None = None
    """What a blank decision means. Default: unknown, but negative if the only other value is the positive."""
    blank_label: Blank | None = None
    """The same, for a blank true outcome."""
    favourable: Literal["positive", "negative"] = "positive"
    """The decision that a person would want. Impact ratios compare the shares who get it, so say
    `negative` where a positive decision is a flag for risk or fraud."""
    weight: str | None = None
    """A column of row weights."""
    weight_kind: WeightKind | None = None
    """`survey`: a row is one sampled person, and the scale of the weights means nothing. `count`: a row
    stands for that many observed people. Intervals and tests differ. Default: `survey`, but `count` for the
    `_weight` of split repaired rows."""
    reference: Value | None = None
    """The group that impact ratios are taken against. Default: the one with the highest rate."""
    min_share: float = Field(0, ge=0, le=0.5)
    """Groups with a smaller share of the data are listed, but left out of ratios and gaps.
    New York's Local Law 144 allows 0.02."""
    confidence: float = Field(0.95, ge=0.5, le=0.999)
    """The level of every interval. A test is called significant where its p is under 1 less this."""
    resamples: int = Field(1000, ge=100, le=10_000)
    """Resamples of the count table, behind the intervals of worst-pair indices."""
    seed: Seed = 0
    local_law_144: LocalLaw144 | None = None
    """Makes this a bias audit under New York City's Local Law 144, with a summary to publish. Group by sex
    and then by race/ethnicity. The threshold defaults to the median, and a weight is a count."""

    @property
    def least_share(self) -> float:
        is_justified = self.local_law_144 is not None and self.local_law_144.exclusion_reason is not None
        return self.min_share or (EXCLUDABLE_SHARE if is_justified else 0)

    @model_validator(mode="after")
    def _as_the_law_asks(self) -> Self:
        if (law := self.local_law_144) is None:
            return self
        if self.score is not None and self.threshold is None:
            self.threshold = "median"
        if self.weight is not None and self.weight_kind is None:
            self.weight_kind = "count"
        departures = {
            "groups by two columns: sex, and race/ethnicity": len(self.group_by) != 2,
            "reports every category: remove groups": self.groups is not None,
            "takes ratios against the highest rate: remove reference": self.reference is not None,
            "compares rates of selection: give that as the positive value": self.favourable != "positive",
            "counts applicants, so survey weights have no place in it": self.weight_kind == "survey",
            "audits the tool as it is used, not with a threshold for each group": self.threshold
            == "base_rate",
            "excludes only categories under 2% of the data: lower min_share": self.min_share
            > EXCLUDABLE_SHARE,
            "needs an exclusion_reason to exclude a category": self.min_share
            and law.exclusion_reason is None,
        }
        if broken := [rule for rule, is_broken in departures.items() if is_broken]:
            raise ValueError(f"A Local Law 144 audit {broken[0]}")
        return self

    @model_validator(mode="after")
    def _one_kind_of_decision(self) -> Self:
        if (self.prediction is None) == (self.score is None):
            raise ValueError("Give either prediction (a column of decisions), or score with threshold")
        if self.score is not None and self.threshold is None:
            raise ValueError(
                'A score needs a threshold: a number, "median", "base rate", "top 10" or "percentile 90"'
            )
        if self.score is None and self.threshold is not None:
            raise ValueError("A threshold applies to a score: give the column as score, not as prediction")
        if self.threshold == "base_rate" and self.label is None:
            raise ValueError('The threshold "base_rate" needs a label to take base rates from')
        if self.weight_kind is not None and self.weight is None:
            raise ValueError("weight_kind needs a weight column")
        return self
