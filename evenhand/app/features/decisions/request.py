"""What a rule is asked to do, and the rows that it is asked to decide."""

from typing import Self

from pydantic import Field, model_validator

from evenhand.app.features.censuses import BlindRequest
from evenhand.app.marginals.request import exactly_one
from evenhand.app.schema import Name, RequestModel
from evenhand.app.tables.table import AsUploaded, TableRef
from evenhand.app.tables.thresholds import Threshold


class DecisionRuleRequest(BlindRequest):
    """Find the rule that gives up least score, meets an impact ratio on new people, and reads no group."""

    score: str
    """The column of numeric scores. High scores get the positive decision."""
    threshold: Threshold | None = None
    """The threshold in use now, which fixes the share selected: a number, at or above which a score is
    positive, or `"median"`, `{"percentile": p}` or `{"top": k}`."""
    selection_rate: float | None = Field(None, gt=0, lt=1)
    """Instead of `threshold`, the share to select."""
    key: str | None = None
    """A column that identifies people, to break ties by. Without one, people with the same score and the
    same cells get the same decision."""

    @model_validator(mode="after")
    def _one_share(self) -> Self:
        exactly_one(self, "threshold", "selection_rate")
        return self


class DecisionsRequest(RequestModel):
    """Rows to decide. They need the rule's score and features, and its key if it has one."""

    data: TableRef
    save_as: Name | None = None
    """Store the rows as a new dataset of this name, and answer with that in place of `rows`."""
    as_uploaded: AsUploaded = False
