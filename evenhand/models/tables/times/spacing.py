"""Finding the calendar: from the spacing of the times, or from the `period` that was asked for."""

import re
from dataclasses import replace

import numpy as np

from evenhand.models.errors import InvalidInput
from evenhand.models.tables.times.calendar import (
    DAY,
    DURATIONS,
    JITTER,
    MONDAY_TO_FRIDAY,
    MONTHS,
    Calendar,
    Times,
    days_of_month,
    month_numbers,
    weeks_and_days,
)
from evenhand.solvers.base import Floats

_SPELLINGS = {
    "year": ("y", "yearly", "annual"),
    "quarter": ("q", "quarterly"),
    "month": ("mo", "monthly"),
    "week": ("w", "weekly"),
    "day": ("d", "daily"),
    "hour": ("h", "hourly"),
    "minute": ("min",),
    "second": ("s",),
}
_UNIT_NAMES = {word: name for name, words in _SPELLINGS.items() for word in (name, f"{name}s", *words)}
_FULL = 0.85
_PERIOD = re.compile(r"p?([1-9][0-9]{0,5})? *([a-z]*)")


def find_calendar(times: Times, period: float | str | None) -> Calendar:
    calendar = _from_spacing(times) if period is None else _averaging(times, period)
    calendar = replace(
        calendar, offset=times.offset, is_local=times.is_local, clock_changes=times.clock_changes
    )
    # Weeks averaged into months can no longer be written as weeks.
    spelled = replace(calendar, spelling=times.spelling)
    is_week = "week" in (times.spelling or "")
    if is_week and (calendar.unit != "microsecond" or calendar.step % DURATIONS["week"]):
        return calendar
    return calendar if times.spelling and period and len({*spelled.labels(np.arange(3))}) < 3 else spelled


def _from_spacing(times: Times) -> Calendar:
    if times.style != "number" and (calendar := _monthly(times) or _twice_monthly(times) or _weekdays(times)):
        return calendar
    step = _step(times.distinct, 1.0 if times.style == "number" else 1e6)
    if step is None:
        raise InvalidInput(
            f"The times in {times.column!r} are not evenly spaced. Give `period` to average them into "
            "periods.",
            field="period",
            code="irregular_times",
        )
    if times.style == "number":
        return Calendar("number", "number", float(times.distinct[0]), step)
    # Forecasts continue from the last time, which matters where the clocks have changed.
    calendar = Calendar(times.style, "microsecond", float(times.distinct[-1]), step)
    return calendar.starting_at(calendar.locate(times.distinct)[0])


def _step(values: Floats, grain: float) -> float | None:
    """The spacing of a grid that all the values lie on, or close to. Gaps are allowed."""
    gaps = np.diff(values)
    if gaps.size == 0:
        return grain
    exact = None
    if (gaps == gaps.round()).all() and gaps.max() < 2.0**62:
        exact = float(np.gcd.reduce(gaps.astype(np.int64)))
        if gaps.min() <= 3 * exact:
            return exact
    if gaps.min() < 1e-12 * gaps.max():
        return exact
    # Rounded fractions of a year, a logger's jitter or daylight saving leave times only nearly even.
    typical = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    periods = np.concatenate([[0], np.cumsum((gaps / typical).round())])
    average = float((values[-1] - values[0]) / periods[-1])
    rounder = [round(average / size) * size for size in (DAY, 3600e6, 60e6)] if grain > 1 else []
    for step in (*rounder, round(average / grain) * grain, float(f"{average:.9g}")):
        if step > 0 and np.ptp(values - step * periods) <= JITTER * step:
            return float(step)
    return exact


def _monthly(times: Times) -> Calendar | None:
    """Times on one day of the month, at its end, or near either, as first or last working days are."""
    months = month_numbers(times.distinct)
    gaps = np.diff(months)
    day, length = days_of_month(times.distinct)
    days_apart = np.diff(times.distinct // DAY).astype(np.int64)
    is_at_ends = (day == 1) | (day == length)
    if is_at_ends.all() and 0 < (day == 1).sum() < len(day) and (gaps > 0).sum() > 1 and days_apart.min() > 0:
        # One source dates a month by its first day, and another by its last.
        wanted = 1 if 2 * (day == 1).sum() >= len(day) else 31
    elif gaps.size and gaps.min() == 0:
        return None
    elif (day == length).all():
        wanted = 31
    elif (day == np.minimum(day.max(), length)).all():
        wanted = int(day.max())
    elif np.gcd.reduce(days_apart) < 7 and np.ptp(day) <= 7:
        wanted = 31 if (length - day).max() <= 4 else int(np.median(day))
    else:
        return None
    step = float(np.gcd.reduce(gaps)) if gaps.size else 1.0
    clock = float(times.distinct[-1] % DAY)
    return Calendar(times.style, "month", float(months[0]), step, day=wanted, clock=clock)


def _twice_monthly(times: Times) -> Calendar | None:
    """Times on two days about half a month apart, or a few days off them, as pay days are."""
    day, length = days_of_month(times.distinct)
    days_apart = np.diff(times.distinct // DAY).astype(np.int64)
    if len(day) < 5 or days_apart.min() < 10 or np.gcd.reduce(days_apart) >= 7:
        return None
    day = np.where(day == length, 31, day)
    is_late = day > (day.min() + day.max()) / 2
    if not is_late.any() or np.ptp(day[~is_late]) > 3 or np.ptp(day[is_late]) > 5:
        return None
    first, second = (int(np.bincount(day[half].astype(int)).argmax()) for half in (~is_late, is_late))
    if not 13 <= second - first <= 17 or np.isin(day, (first, second)).mean() < 0.55:
        return None
    clock = float(times.distinct[-1] % DAY)
    calendar = Calendar(times.style, "half-month", 0.0, 1.0, day=first, clock=clock, second_day=second)
    return calendar.starting_at(calendar.locate(times.distinct)[0])


def _weekdays(times: Times) -> Calendar | None:
    """Daily times that keep to some days of the week, for long enough that it is no accident."""
    weeks, days = weeks_and_days(times.distinct)
    seen, span = tuple(np.unique(days).astype(int).tolist()), weeks[-1] - weeks[0]
    for weekdays in (seen, MONDAY_TO_FRIDAY):
        calendar = Calendar(
            times.style, "weekday", 0.0, 1.0, clock=float(times.distinct[-1] % DAY), weekdays=weekdays
        )
        ticks = calendar.ticks(times.distinct)
        gaps = np.diff(ticks)
        if (
            span < 2
            or not 1 < len(weekdays) < 7
            or (ticks % 1).any()
            or gaps.min() != 1
            or np.median(gaps) != 1
        ):
            continue
        if weekdays == MONDAY_TO_FRIDAY or (span > 2 and len(ticks) >= _FULL * (ticks[-1] - ticks[0] + 1)):
            return calendar.starting_at(float(ticks[0]))
    return None


def is_whole_days(period: float | str) -> bool:
    count, name = _parse(period)
    return name in MONTHS or count * DURATIONS[name or "day"] % DAY == 0


def _averaging(times: Times, period: float | str) -> Calendar:
    count, name = _parse(period)
    first = float(times.distinct[0])
    if times.style == "number":
        if name is not None:
            message = f"The column {times.column!r} holds numbers, so give `period` as a number in its units."
            raise InvalidInput(message, field="period")
        return Calendar("number", "number", float(np.floor(first / count) * count), count, averaged=True)
    if name in MONTHS:
        step = count * MONTHS[name]
        style = "month" if times.style == "quarter" and step % 3 else times.style
        origin = float(month_numbers(times.distinct)[0] // min(step, 12) * min(step, 12))
        return Calendar(style, "month", origin, step, averaged=True)
    step = count * DURATIONS[name or "day"]
    if times.style in ("month", "quarter") or step < 1 or (times.style == "date" and step % DAY):
        finest = {"date": "days", "month": "months", "quarter": "quarters"}.get(times.style, "microseconds")
        message = f"The times in {times.column!r} are whole {finest}, so `period` must be whole {finest} too."
        raise InvalidInput(message, field="period")
    # Weeks start on a Monday; other periods at the first midnight.
    days = first // DAY
    origin = (days - (days + 3) % 7 if name == "week" else days) * DAY
    return Calendar(times.style, "microsecond", origin, float(round(step)), averaged=True)


def _parse(period: float | str) -> tuple[float, str | None]:
    """A count and the name of its unit, if it has one."""
    if not isinstance(period, str):
        return period, None
    text = period.strip().lower()
    match = _PERIOD.fullmatch(text + "o" if re.fullmatch(r"p[0-9]+m", text) else text)
    if match and (match[2] in _UNIT_NAMES or (match[1] and not match[2])):
        return float(match[1] or 1), _UNIT_NAMES.get(match[2])
    raise InvalidInput(
        f"{period!r} is not a period. Give a number, or a count and a unit such as '20 days' or 'month'. "
        f"The units are {', '.join(_SPELLINGS)}.",
        field="period",
    )
