"""A column of times as numbers on one axis, whatever form the user wrote them in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.tables.times.calendar import Calendar, Time, Times
from evenhand.models.tables.times.clocks import Clock, on_one_clock, read_offsets
from evenhand.models.tables.times.periods import Periods, Style, compact_periods, read_periods
from evenhand.models.tables.typing.dates import HAS_TIME, evenness, written_times
from evenhand.solvers.base import Floats, Ints

_LARGEST = 2.0**62
_MOST_PERIODS = 120_000


@dataclass(frozen=True)
class _Reading:
    style: Style
    values: Floats
    """NaN where a row has no time of this kind."""
    spelling: str | None = None


def read_times(
    series: pl.Series,
    rows: Ints,
    field: str,
    written: Callable[[], pl.Series] | None = None,
    *,
    period: float | str | None = None,
    fitted: Calendar | None = None,
) -> Times:
    """The times of these rows of the column. None of them is blank.

    `written` gives the whole column's text, which has the offsets that its timestamps have lost. `period` is
    what they are to be averaged over. With `fitted`, they are read as a stored model's times were.
    """
    chosen = series.gather(rows)
    reading = _read(chosen, fitted)
    if (unusable := ~(np.abs(reading.values) <= _LARGEST)).any():
        row = int(unusable.argmax())
        raise InvalidInput(
            f"The column {series.name!r} must hold times of one kind, such as 7, 2024, 2024-03, Mar 2024, "
            f"2024Q1, 2024-W09, 2023-24, 2024-03-31 or 2024-03-31T12:00, but row {rows[row] + 1:,} has "
            f"{str(chosen[row])[:80]!r}.",
            field=field,
            code="bad_time",
        )
    clock = Clock(reading.values)
    if reading.style == "timestamp" and (written or series.dtype == pl.String):
        text = written().gather(rows) if written else chosen
        clock = on_one_clock(reading.values, read_offsets(text), period, fitted)
    distinct = pl.Series(clock.values).unique().sort().to_numpy()
    codes = np.searchsorted(distinct, clock.values)
    times = Times(
        series.name,
        reading.style,
        distinct,
        codes,
        reading.spelling,
        clock.offset,
        clock.is_local,
        clock_changes=clock.changes,
        doubled=clock.doubled,
    )
    wants_numbers = fitted.style == "number" if fitted else period is not None and not _has_unit(period)
    return _from_compact(times, fitted) if times.style == "number" and not wants_numbers else times


def label_moments(labels: Sequence[Time]) -> list[float] | None:
    """A calendar's labels as milliseconds from 1970 on their own clock, or None for plain numbers."""
    series = pl.Series("time", [str(label) for label in labels])
    times = read_times(series.str.replace(r"(T.*)[+-]\d\d:\d\d$", "${1}"), np.arange(len(series)), "time")
    return None if times.style == "number" else list((times.distinct[times.codes] / 1e3).tolist())


def _read(series: pl.Series, fitted: Calendar | None) -> _Reading:
    """The reading that fits most rows, so that a refusal names a row that is really bad."""
    if series.dtype.is_numeric():
        return _Reading("number", series.cast(pl.Float64).to_numpy())
    if series.dtype.is_temporal():
        return _Reading("date" if series.dtype == pl.Date else "timestamp", _microseconds(series))
    text = series.cast(pl.String).str.strip_chars()
    distinct = text.unique().sort()
    codes = distinct.search_sorted(text).to_numpy()
    readings = [_Reading("number", distinct.cast(pl.Float64, strict=False).to_numpy())]
    if np.isnan(readings[0].values).any():
        style: Style = "timestamp" if distinct.str.contains(HAS_TIME).any() else "date"
        dates = [written_times(distinct, order) for order in ("day-first", "month-first")]
        readings += [
            _Reading(style, _microseconds(read)) for read in sorted(dates, key=lambda d: -evenness(d))
        ]
        if len(distinct) <= _MOST_PERIODS and all(read.has_nulls() for read in dates):
            periods = [
                _Reading(read.style, _first_days(read), read.spelling) for read in read_periods([*distinct])
            ]
            # 2011-12 alone could be either a month or a fiscal year.
            is_fiscal = fitted.spelling == periods[0].spelling if fitted else len(distinct) > 1
            readings += periods if is_fiscal else [*periods[1:], periods[0]]
    rows = np.bincount(codes)
    best = min(readings, key=lambda reading: rows[np.isnan(reading.values)].sum())
    return replace(best, values=best.values[codes])


def _from_compact(times: Times, fitted: Calendar | None) -> Times:
    periods = compact_periods(times.distinct.tolist()) if len(times.distinct) <= _MOST_PERIODS else None
    if periods is None:
        return times
    message = (
        f"The numbers in {times.column!r} look like {'months' if periods.style == 'month' else 'dates'}, and "
        f"were read so: the first is {periods.days[0]:%d %B %Y}. If they are plain numbers, give `period` "
        "as 1."
    )
    # Numbers that skip from 202312 to 202401 can be nothing else.
    is_sure = fitted is not None or times.distinct[0] // 100 < times.distinct[-1] // 100
    warnings = [] if is_sure else [Notice(code="numbers_read_as_dates", message=message)]
    return replace(
        times,
        style=periods.style,
        distinct=_first_days(periods),
        spelling=periods.spelling,
        warnings=warnings,
    )


def _has_unit(period: float | str) -> bool:
    return isinstance(period, str) and not period.strip().isdecimal()


def _microseconds(series: pl.Series) -> Floats:
    return series.dt.epoch("us").cast(pl.Float64).to_numpy()


def _first_days(periods: Periods) -> Floats:
    return _microseconds(pl.Series(periods.days, dtype=pl.Date))
