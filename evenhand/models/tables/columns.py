"""A table's column as numbers or labels, with errors that name the row."""

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Floats

# Past this, a square overflows, and no measurement is so large.
_LARGEST = 1e150
_EXACT_INTEGERS = 2.0**53
_FIRST_LOOK = 64


def to_numbers(series: pl.Series, field: str, first_row: int = 0) -> Floats:
    """The column's values, with NaN where one is missing. `first_row` is the count of rows before these."""
    if series.dtype.is_temporal():
        held = "dates" if series.dtype == pl.Date else "timestamps"
        message = f"The column {series.name!r} holds {held}, and numbers are needed."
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


def to_labels(series: pl.Series) -> pl.Series:
    """The column as text, alike whatever type it was read as: 1 and 1.0 are both "1"."""
    if series.dtype == pl.Float64:
        is_whole = (series == series.round()) & (series.abs() <= _EXACT_INTEGERS)
        return series.cast(pl.Int64, strict=False).cast(pl.String).zip_with(is_whole, series.cast(pl.String))
    return series.cast(pl.String)


def present(text: pl.Series, values: pl.Series) -> pl.Series:
    """The text of the values that are not missing, under their name."""
    return (text.set(values.is_null(), None) if values.has_nulls() else text).rename(values.name)


def is_spelled(values: pl.Series, text: pl.Series, *, as_labels: bool = False) -> bool:
    """Whether `text` can be had back from `values`, by a cast or else by `to_labels`."""
    for rows in (_FIRST_LOOK, len(values)):
        part = values.head(rows)
        if not (to_labels(part) if as_labels else part.cast(pl.String)).equals(text.head(rows)):
            return False
    return True
