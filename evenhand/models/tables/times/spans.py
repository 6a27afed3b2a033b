"""Spans of time that a user names by their first and last periods."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput
from evenhand.models.tables.times.calendar import DAY, Calendar, Time, month_numbers, month_starts
from evenhand.models.tables.times.reading import read_times

_DAY_OR_MONTH = re.compile(r"(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.]\d{2,4}(?!\d)")


def read_span(span: Sequence[Time], calendar: Calendar, field: str) -> list[float]:
    """Where it starts, and the first time past it. A year, month or day is taken whole."""
    (start, _), (_, stop) = (_extent(time, calendar, field) for time in span)
    if start >= stop:
        raise InvalidInput(f"The span from {span[0]!r} to {span[1]!r} ends before it starts.", field=field)
    return [start, stop]


def _extent(time: Time, calendar: Calendar, field: str) -> tuple[float, float]:
    text, months = str(time).strip(), 0
    if (match := _DAY_OR_MONTH.match(text)) and int(match[1]) != int(match[2]):
        message = f"Either the day or the month could come first in {text!r}. Write it year first."
        raise InvalidInput(message, field=field, code="bad_time")
    if calendar.style != "number" and re.fullmatch("[0-9]{4}", text):
        text, months = f"{text}-01-01", 12
    try:
        times = read_times(pl.Series(field, [text]), np.zeros(1, np.int64), field, fitted=calendar)
    except InvalidInput:
        times = None
    if times is None or (times.style == "number") != (calendar.style == "number"):
        kind = "a number" if calendar.style == "number" else "a year, month, date or timestamp"
        message = f"Each end of a span must be {kind}, like the times in the data, and {text!r} is not."
        raise InvalidInput(message, field=field, code="bad_time")

    start, spelling = float(times.distinct[0]), times.spelling or ""
    if times.style == "quarter":
        months = 3
    elif times.style == "month":  # which halves and fiscal years are too
        months = 1 if not spelling or "month" in spelling else 6 if "half" in spelling else 12
    if months:
        return start, float(month_starts(month_numbers(times.distinct) + months)[0])
    if times.style == "date":
        return start, start + DAY * (7 if "week" in spelling else 1)
    return start, float(np.nextafter(start, np.inf))
