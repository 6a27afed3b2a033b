"""Requests and results of post-processors."""

from typing import Any, Literal

from pydantic import Field

from evenhand.app.audits.request import Seed, Threshold, Values
from evenhand.app.audits.result import Breakdown
from evenhand.app.datasets.groups import GroupBy, GroupNames
from evenhand.app.datasets.tables import TableRef
from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import Notice, RequestModel, ResponseModel
from evenhand.solvers.scoring.minimax import Loss, Objective


class PostprocessorRequest(JobRequest):
    """Fit a linear score that minimises the loss of the worst group or row, and learn its thresholds."""

    data: TableRef
    features: list[str] = Field(min_length=1, max_length=100)
    """The columns to score from, the existing score among them. Text gets a term for each value."""
    label: str
    """The true outcome: yes/no, or a quantity. A quantity gives scores without decisions."""
    positive: Values | None = None
    """The value or values of `label` that mean "yes". Not needed for yes/no, true/false, 1/0 or 1/-1."""
    group_by: GroupBy
    groups: GroupNames | None = None
    weight: str | None = None
    """A column of survey weights."""
    objective: Objective = "subgroup"
    """`subgroup` minimises the largest mean loss of a group, and `instant` the largest loss of a row."""
    loss: Loss = "squared"
    coefficients: Literal["per_group", "shared"] = "per_group"
    """`per_group` needs each person's group at decision time. `shared` uses groups only in fitting."""
    intercept_penalty: float = Field(0.05, ge=0, le=1e6)
    """The weight on the sum of squared intercepts."""
    threshold: Threshold | Literal["overall_base_rate"] | None = None
    """As in an audit, on the new score; or `overall_base_rate`, one threshold that selects the share of
    positive labels. Default: `base_rate`, but the group-blind `overall_base_rate` for shared coefficients."""
    score: str | None = None
    """The column of the untouched score to compare with, higher for a positive label. Default: the first
    numeric feature with "score" in its name, or else the first numeric feature."""
    folds: int = Field(5, ge=2, le=20)
    """Cross-validation folds, for the held-out figures. The stored model is fitted on every row."""
    seed: Seed = 0


class GroupModel(ResponseModel):
    """A group's score is `intercept` plus each coefficient times its term."""

    count: int
    coefficients: dict[str, float]
    """By term: a numeric feature, or `feature=value` for each text value but the commonest."""
    intercept: float
    threshold: float | None
    """Scores at or above this are positive. Null where the label is a quantity."""
    constant_score: bool
    """Every row of the group has the same score, which therefore ranks nobody."""
    loss: float
    """On the rows of the fit: the mean for `subgroup`, and the largest for `instant`."""
    held_out_loss: float


class HeldOut(ResponseModel):
    """Audits of every row, each decided by a model and thresholds that were learned without it."""

    postprocessed: Breakdown
    untouched: Breakdown | None
    """The `score` column under the same threshold rule. Null where there is none."""


class PostprocessorResult(ResponseModel):
    objective: float
    """The largest group loss plus the intercept penalty."""
    uses_group: bool
    """A person's group can change their score or decision. That is unlawful in some settings."""
    groups: dict[str, GroupModel]
    held_out: HeldOut | None
    """Null where the label is a quantity."""


class ScoresRequest(RequestModel):
    data: TableRef
    """Needs the features, and the group columns where coefficients or thresholds go by group."""


class ScoresReport(ResponseModel):
    row_count: int
    unscored: int
    """Rows with a blank in a column that the model needs."""
    uses_group: bool


class Scores(ResponseModel):
    rows: list[dict[str, Any]]
    """The rows as they came, with `_score` and, for a yes/no label, `_decision` (1 or 0)."""
    report: ScoresReport
    warnings: list[Notice]
