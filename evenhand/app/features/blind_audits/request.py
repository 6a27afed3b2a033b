"""What a blind audit is asked."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from evenhand.app.features.censuses import BlindRequest
from evenhand.app.tables.outcomes import Value
from evenhand.app.tables.thresholds import Threshold

MAX_CANDIDATES = 40


class BlindAuditRequest(BlindRequest):
    """Estimate how decisions differ between groups that no row states."""

    prediction: str | None = None
    """The column of decisions. Give this, or `score` and `threshold`."""
    score: str | None = None
    """The column of numeric scores."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive. Or `"median"`, `{"percentile": p}` or `{"top": k}`."""
    reference: Value | None = None
    """The group that impact ratios are taken against. Default: the one with the highest estimated rate."""
    candidates: Annotated[list[str], Field(max_length=MAX_CANDIDATES)] | None = None
    """Columns to consider as the subject of a further table. They change no estimate. Default: the first 40
    that the audit does not otherwise read."""

    @model_validator(mode="after")
    def _one_kind_of_decision(self) -> Self:
        if (self.prediction is None) == (self.score is None):
            raise ValueError("Give either prediction (a column of decisions), or score with threshold")
        if (self.score is None) != (self.threshold is None):
            raise ValueError("A score needs a threshold, and a threshold a score")
        return self
