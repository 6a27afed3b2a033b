"""Row weights, and what they mean for intervals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import read_weights
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Floats

WeightKind = Literal["survey", "count"]


# A repair in `split` mode shares each person among several rows. As survey weights, those rows would
# count as several people.
_SPLIT_WEIGHT = "_weight"
# Inside this range, neither sums of squared weights nor ratios of weights leave floating point.
_SMALLEST, _LARGEST = 1e-100, 1e100


@dataclass(frozen=True)
class Weights:
    values: Floats
    kind: WeightKind | None
    """None where there is no weight column."""
    warnings: list[Notice]


def read_row_weights(table: Table, column: str | None, kind: WeightKind | None) -> Weights:
    values = read_weights(table, column, "weight")
    if column is None:
        return Weights(values, None, [])
    if not _SMALLEST <= values.max() <= _LARGEST:
        message = f"The largest weight in {column!r} is {values.max():g}. Rescale the weights to be nearer 1."
        raise InvalidInput(message, field="weight", code="bad_weight")
    values = np.where(values < _SMALLEST, 0, values)
    if kind is None and table.resolve(column, "weight") == _SPLIT_WEIGHT:
        kind = "count"
    warnings = []
    if kind is None and (values == np.round(values)).all() and values.max() > 1:
        message = (
            f"The whole numbers in {column!r} are taken as survey weights: a row is one sampled person. "
            'If a row stands for that many people seen, set weight_kind to "count" for narrower intervals.'
        )
        warnings.append(Notice(code="weights_taken_as_survey", message=message))
    return Weights(values, kind or "survey", warnings)
