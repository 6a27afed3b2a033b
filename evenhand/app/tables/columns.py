"""A table's column as numbers or labels, with errors that name the row."""

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.frames import to_labels
from evenhand.app.tables.store import type_name
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Floats

# Past this, a square overflows, and no measurement is so large.
_LARGEST = 1e150


def to_numbers(series: pl.Series, field: str, first_row: int = 0) -> Floats:
    """The column's values, with NaN where one is missing. `first_row` is the count of rows before these."""
    if series.dtype.is_temporal():
        message = f"The column {series.name!r} holds {type_name(series.dtype)}s, and numbers are needed."
        raise InvalidInput(message, field=field, code="not_numeric")
    readable = series.str.strip_chars() if series.dtype == pl.String else series
    values: Floats = readable.cast(pl.Float64, strict=False).to_numpy()
    is_usable = np.abs(values) <= _LARGEST
    if is_usable.sum() + series.null_count() < len(series):
        row = int(np.argmax(~is_usable & series.is_not_null().to_numpy()))
        raise InvalidInput(
            f"The column {series.name!r} must hold numbers (of size {_LARGEST:g} at most), "
            f"but row {first_row + row + 1:,} has {str(series[row])[:80]!r}.",
            field=field,
            code="not_numeric",
        )
    return values


def read_numbers(table: Table, name: str, field: str) -> Floats:
    return to_numbers(table.column(name, field), field)


def to_label(value: object) -> str:
    """One JSON value as `to_labels` would spell it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(to_labels(pl.Series([value]))[0])
    return str(value)
