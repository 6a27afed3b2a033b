"""Row weights, and what they mean for intervals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table
from evenhand.models.tables.columns import to_numbers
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


@dataclass(frozen=True)
class Weighting:
    """A checked column of weights, to be read a batch at a time."""

    column: str | None
    kind: WeightKind | None
    """None where there is no weight column."""
    warnings: list[Notice]

    def of(self, batch: pl.DataFrame) -> Floats:
        """The weights of a batch that was read with `columns`."""
        if self.column is None:
            return np.ones(batch.height)
        values = to_numbers(batch[self.column], "weight")
        return np.where(values < _SMALLEST, 0, values)

    @property
    def columns(self) -> list[str]:
        return [] if self.column is None else [self.column]


def read_row_weights(table: Table, column: str | None, kind: WeightKind | None) -> Weights:
    """As `check_weights`, with every row's weight at once."""
    found = check_weights(table, column, kind)
    values = np.ones(table.row_count) if column is None else found.of(table.read(found.columns))
    return Weights(values, found.kind, found.warnings)


def check_weights(table: Table, column: str | None, kind: WeightKind | None) -> Weighting:
    if column is None:
        return Weighting(None, None, [])
    column = table.resolve(column, "weight")
    largest, are_whole, first_row = 0.0, True, 0
    for batch in table.batches([column]):
        values = to_numbers(batch[column], "weight", first_row)
        if not (values >= 0).all():
            row = int(np.argmin(values >= 0))
            found = "no value" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InvalidInput(
                f"Every row needs a weight of 0 or more in {column!r}, but row {first_row + row + 1:,} has "
                f"{found}.",
                field="weight",
                code="bad_weight",
            )
        largest, are_whole = values.max(initial=largest), are_whole and bool((values == values.round()).all())
        first_row += batch.height
    if largest == 0:
        raise InvalidInput(f"Every weight in {column!r} is 0.", field="weight", code="bad_weight")
    if not _SMALLEST <= largest <= _LARGEST:
        message = f"The largest weight in {column!r} is {largest:g}. Rescale the weights to be nearer 1."
        raise InvalidInput(message, field="weight", code="bad_weight")
    if kind is None and column == _SPLIT_WEIGHT:
        kind = "count"
    warnings = []
    if kind is None and are_whole and largest > 1:
        message = (
            f"The whole numbers in {column!r} are taken as survey weights: a row is one sampled person. "
            'If a row stands for that many people seen, give the kind of weight as "count": intervals '
            "narrow, and tests sharpen."
        )
        warnings.append(Notice(code="weights_taken_as_survey", message=message))
    return Weighting(column, kind or "survey", warnings)
