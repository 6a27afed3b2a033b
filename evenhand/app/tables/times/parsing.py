"""A column of times as numbers on one axis, whatever form the user wrote them in."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.solvers.base import Floats, Ints

Style = Literal["number", "date", "timestamp", "month", "quarter"]

DAY = 86_400e6
_LARGEST = 2.0**62
_MONTH = r"^(\d{4})[-/M](0?[1-9]|1[0-2])$"
_QUARTER = r"^(\d{4})[- ]?Q([1-4])$"


@dataclass(frozen=True)
class Times:
    """The distinct times in order: as they are if `style` is `number`, and else in microseconds from 1970."""

    column: str
    style: Style
    distinct: Floats
    codes: Ints
    """For each row, an index into `distinct`."""


def read_times(series: pl.Series, rows: Ints, field: str) -> Times:
    """The times of these rows of the column. None of them is blank."""
    series = series.gather(rows)
    style, numbers = _as_numbers(series)
    values = numbers.cast(pl.Float64).to_numpy()
    unusable = ~(np.abs(values) <= _LARGEST)
    if unusable.any():
        row = int(unusable.argmax())
        raise InvalidInput(
            f"The column {series.name!r} must hold times of one kind, such as 7, 2024, 2024-03, 2024Q1, "
            f"2024-03-31 or 2024-03-31T12:00, but row {rows[row] + 1:,} has {str(series[row])[:80]!r}.",
            field=field,
            code="bad_time",
        )
    distinct = pl.Series(values).unique().sort().to_numpy()
    return Times(series.name, style, distinct, np.searchsorted(distinct, values))


def _as_numbers(series: pl.Series) -> tuple[Style, pl.Series]:
    """The reading that fits most rows, with null for the others."""
    if series.dtype.is_numeric():
        return "number", series
    if series.dtype == pl.Date:
        return "date", series.dt.epoch("us")
    if series.dtype == pl.Datetime:
        return "timestamp", series.dt.epoch("us")
    text = series.cast(pl.String).str.strip_chars().str.to_uppercase()
    readings: list[tuple[Style, pl.Series]] = [
        ("number", text.cast(pl.Float64, strict=False)),
        ("date", text.str.to_date("%Y-%m-%d", strict=False).dt.epoch("us")),
        ("month", _first_days(text, _MONTH, 1)),
        ("quarter", _first_days(text, _QUARTER, 3)),
    ]
    return min(readings, key=lambda reading: reading[1].null_count())


def _first_days(text: pl.Series, pattern: str, months: int) -> pl.Series:
    year, part = (text.str.extract(pattern, group) for group in (1, 2))
    month = ((part.cast(pl.Int64, strict=False) - 1) * months + 1).cast(pl.String)
    return (year + "-" + month + "-1").str.to_date("%Y-%m-%d", strict=False).dt.epoch("us")


def to_datetimes(microseconds: Floats) -> np.ndarray:
    return microseconds.round().astype(np.int64).astype("datetime64[us]")


def month_numbers(microseconds: Floats) -> Ints:
    """Months from January 1970."""
    return to_datetimes(microseconds).astype("datetime64[M]").astype(np.int64)


def month_starts(months: Ints) -> Floats:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64).astype(float)
