"""From scores and a threshold rule to decisions."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import RequestModel
from evenhand.app.tables.names import quoted
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.scoring.counts import POSITIVE, UNLABELLED
from evenhand.solvers.scoring.thresholds import ScoreDistribution, cuts_by_group


class Percentile(RequestModel):
    percentile: float = Field(ge=0, le=100)
    """Scores strictly above this percentile of the whole sample are positive."""


Threshold = Annotated[float, Field(ge=-1e150, le=1e150)] | Percentile | Literal["median", "base_rate"]


def common_cut(threshold: Threshold, distribution: ScoreDistribution) -> float | None:
    """The one cut for everyone, or None where each group has its own."""
    if isinstance(threshold, Percentile):
        return distribution.cut_above(threshold.percentile)
    if isinstance(threshold, str):
        return distribution.cut_above(50) if threshold == "median" else None
    return threshold


def base_rate_cuts(scores: Floats, labels: Ints, weights: Floats, groups: Ints, names: list[str]) -> Floats:
    """For each group, the cut that selects its share of positive labels."""
    labelled, positive = (
        np.bincount(groups + 1, weights * is_counted, len(names) + 1)[1:]
        for is_counted in (labels != UNLABELLED, labels == POSITIVE)
    )
    if lacking := [name for name, weight in zip(names, labelled, strict=True) if weight == 0]:
        raise InvalidInput(
            f"No row of {quoted(lacking)} has a label, so there is no base rate to set a threshold by. "
            "Leave such groups out with `groups`, or use another threshold.",
            field="threshold",
            code="no_base_rate",
        )
    return cuts_by_group(scores, weights, groups, positive / labelled)
