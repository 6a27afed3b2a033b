"""What an audit is asked."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import Name, RequestModel, Seed
from evenhand.app.tables.decisions import DecisionFields
from evenhand.app.tables.features import MAX_FEATURES
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Value
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.unknown import Disclosure
from evenhand.solvers.membership.partial import LARGEST_GAMMA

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


class PastScore(RequestModel):
    score: str
    threshold: float
    """Scores at or above it were positive."""


class AuditRequest(DecisionFields, JobRequest):
    """Measure how decisions, or scores with a threshold, differ between groups."""

    data: TableRef
    group_by: GroupBy
    groups: GroupNames | None = None
    unknown: list[str] | None = Field(None, max_length=100)
    """Labels in the group columns that mean unknown, as a blank does. Default: none, but for Local Law 144
    such phrases as "Unknown" and "Declined to state"."""
    disclosure: Disclosure = "self_reported"
    """Why some rows have no group. `self_reported`: people chose whether to say. `sampled`: you chose at
    random whom to ask, with chances that may depend on the decision and on `features`."""
    features: list[str] | None = Field(None, max_length=MAX_FEATURES)
    """Columns that go with the group, or with its being known. They sharpen `all_rows`, and nothing else."""
    census_id: str | None = None
    """A census whose features the rows have. It sharpens `all_rows`, and is checked against the known
    rows."""
    past_decision: str | PastScore | None = None
    """An earlier decision that being known went with, as when a new rule is audited on past applicants: a
    yes/no column, or a score and its threshold. A blank is taken as no."""
    asked: str | None = None
    """With `sampled`, a yes/no column that marks who was drawn. Others whose group is known then stand for
    themselves alone. Default: `_ask`, if the table has that column, as one from `/rows-to-ask` does."""
    gamma: float | None = Field(None, ge=1, le=LARGEST_GAMMA)
    """How many times higher or lower the odds of a group may be for a person who gave none than for a like
    person who did. Default: 2, or more if a census calls for it; with `sampled`, 1."""
    within: list[str] | None = Field(None, max_length=8)
    """Columns to compare inside, such as the job applied for. The test is then Mantel-Haenszel's."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive. `{"percentile": p}` or `"median"`: scores above that
    point of the whole sample are. `{"top": k}`: the k highest are, with ties. `"base_rate"`: each group gets
    the threshold that selects, as nearly as ties allow, its own share of positive labels. Words such as
    `"top 10"` and `"90th percentile"` are understood."""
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

    def default_threshold(self) -> Threshold | None:
        return None if self.local_law_144 is None else "median"

    @model_validator(mode="after")
    def _as_the_law_asks(self) -> Self:
        if (law := self.local_law_144) is None:
            return self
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
    def _fits_together(self) -> Self:
        if self.asked is not None and self.disclosure != "sampled":
            raise ValueError('A column of who was asked needs the disclosure "sampled"')
        if self.threshold == "base_rate" and self.label is None:
            raise ValueError('The threshold "base_rate" needs a label to take base rates from')
        return self
