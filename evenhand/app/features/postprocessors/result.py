"""What a post-processor answers."""

from typing import Any

from evenhand.app.features.audits import Breakdown
from evenhand.app.schema import Notice, ResponseModel


class GroupModel(ResponseModel):
    """A group's score is `intercept` plus each coefficient times its term."""

    count: int
    coefficients: dict[str, float]
    """By term: a numeric feature, or `feature=value` for each text value but the commonest."""
    intercept: float
    threshold: float | None
    """Scores at or above this are positive. Null where the label is a quantity, or the score is constant."""
    constant_score: bool
    """All the group's rows, or nearly all for `instant`, have one score, which therefore ranks nobody."""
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
    """Null where the label is a quantity, or some group gets no decisions."""


class ScoresReport(ResponseModel):
    row_count: int
    unscored: int
    """Rows with a blank in a column that the model needs."""
    uses_group: bool


class Scores(ResponseModel):
    rows: list[dict[str, Any]]
    """The rows as they came, with `_score` and, for a yes/no label, `_decision` (1 or 0, and null
    where the score is constant)."""
    report: ScoresReport
    warnings: list[Notice]
