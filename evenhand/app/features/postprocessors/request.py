"""What a post-processor is asked."""

from typing import Literal

from pydantic import Field

from evenhand.app.jobs.kind import JobRequest
from evenhand.app.schema import Seed
from evenhand.app.tables.groups import GroupBy, GroupNames
from evenhand.app.tables.outcomes import Values
from evenhand.app.tables.table import TableRef
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.web.applying import EditRequest
from evenhand.solvers.scoring.postprocessing.minimax import Loss, Objective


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


class ScoresRequest(EditRequest):
    data: TableRef
    """Needs the features, and the group columns where coefficients or thresholds go by group."""
