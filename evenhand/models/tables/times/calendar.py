"""The regular grid of periods that times are placed on, and that forecast times continue."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.tables.times.periods import Style, spell
from evenhand.solvers.base import Bools, Floats, Ints

Time = int | float | str
Unit = Literal["number", "microsecond", "weekday", "half-month", "month"]

JITTER = 0.15
"""How far from its period, as a share of the step, a time may lie."""
DAY, MINUTE = 86_400e6, 60e6
DURATIONS = {"week": 7 * DAY, "day": DAY, "hour": 3600e6, "minute": MINUTE, "second": 1e6}
MONTHS = {"year": 12.0, "quarter": 3.0, "month": 1.0}
MONDAY_TO_FRIDAY = (0, 1, 2, 3, 4)
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FIRST_MONDAY = 4
_YEARS_1_TO_9999 = (-719_162 * DAY, 2_932_897 * DAY)


@dataclass(frozen=True)
class Times:
    """The distinct times in order: as they are if `style` is `number`, and else in microseconds from 1970."""

    column: str
    style: Style
    distinct: Floats
    codes: Ints
    """For each row, an index into `distinct`."""
    spelling: str | None = None
    offset: int | None = None
    is_local: bool = False
    warnings: list[Notice] = field(default_factory=list)
    clock_changes: Sequence[Sequence[float]] = ()
    doubled: Bools | None = None
    """The rows in the first pass of an hour that the clocks went through twice."""


@dataclass(frozen=True)
class Calendar:
    """Period k is `origin` + k `step`, counted in `unit`."""

    style: Style
    unit: Unit
    origin: float
    step: float
    averaged: bool = False
    """Whether a period is a span that starts at its time, and not an instant."""
    day: int = 1
    """Of the month, for monthly periods. A shorter month takes its last."""
    clock: float = 0.0
    """Microseconds into the day, for monthly and weekday periods."""
    second_day: int = 31
    """Of the month, for periods of half a month."""
    weekdays: Sequence[int] = MONDAY_TO_FRIDAY
    """The days of the week that weekday periods fall on, from Monday."""
    spelling: str | None = None
    """A format for labels, where the style's own is not how the data wrote them."""
    offset: int | None = None
    """The minutes by which times are ahead of UTC, if they were brought to one such offset."""
    is_local: bool = False
    """Whether each time was taken on its own clock, whatever its offset."""
    clock_changes: Sequence[Sequence[float]] | None = None
    """When the clocks changed, on the new clock, and the offset before; `offset` is that after the last.
    None in early stored models, which count all hours at one offset."""

    def ticks(self, times: Floats) -> Floats:
        if self.unit == "month":
            return month_numbers(times).astype(float)
        if self.unit == "half-month":
            day, _ = days_of_month(times)
            is_first, is_second = (np.abs(day - anchor) <= 6 for anchor in (self.day, self.second_day))
            return 2.0 * month_numbers(times) + np.select([is_first, is_second], [0, 1], 0.5)
        if self.unit == "weekday":
            weeks, day = weeks_and_days(times)
            place = np.searchsorted(self.weekdays, day) - 0.5 * ~np.isin(day, self.weekdays)
            return len(self.weekdays) * weeks + place
        return times

    def positions(self, times: Floats) -> Floats:
        return (self.ticks(times) - self.origin) / self.step

    def locate(self, times: Floats) -> Floats:
        """Each time's period: whole numbers, which may be too large for an integer."""
        positions = self.positions(times)
        return np.floor(positions + 1e-9) if self.averaged else positions.round()

    def starting_at(self, period: float) -> "Calendar":
        return replace(self, origin=self.origin + period * self.step)

    def aligned_with(self, times: Times, field: str) -> "Calendar":
        """For new data, which must have this spacing but may fall between these periods."""
        if (times.style == "number") != (self.style == "number"):
            kind = "numbers" if self.style == "number" else "dates or timestamps"
            message = f"The column {times.column!r} must hold {kind}, as it did when the model was fitted."
            raise InvalidInput(message, field=field, code="bad_time")
        own = self
        if self.clock_changes is not None:
            own = replace(self, offset=times.offset, clock_changes=times.clock_changes)
        if self.averaged:
            return own
        positions = self.positions(times.distinct)
        for shift in (0.0, float(positions[0] - positions[0].round())):
            if np.abs(positions - shift - (positions - shift).round()).max() <= JITTER:
                return own.starting_at(shift)
        message = f"The times in {times.column!r} must be spaced as the model's were: by {self.describe()}."
        raise InvalidInput(message, field=field, code="irregular_times")

    def labels(self, periods: Ints) -> list[Time]:
        """The periods' times, written as the data wrote theirs."""
        ticks = self.origin + self.step * periods
        if self.unit == "number":
            if float(self.origin).is_integer() and float(self.step).is_integer():
                return [int(tick) for tick in ticks]
            return [float(f"{tick:.15g}") if abs(tick) > 1e-9 * self.step else 0.0 for tick in ticks]
        moments = to_datetimes(self._microseconds(ticks))
        if self.spelling is not None:
            return [spell(self.spelling, day) for day in moments.astype("datetime64[D]").tolist()]
        if self.style == "quarter":
            months = moments.astype("datetime64[M]").astype(np.int64)
            return [f"{1970 + month // 12:04d}Q{month % 12 // 3 + 1}" for month in months.tolist()]
        if self.style in ("month", "date"):
            return list(np.datetime_as_string(moments, "M" if self.style == "month" else "D").tolist())
        text = np.datetime_as_string(moments, "us").tolist()
        changes = self.clock_changes or ()
        zones = [_zone(int(offset)) for _, offset in changes] + [_zone(self.offset)]
        era = np.searchsorted([when for when, _ in changes], moments.astype(np.int64), "right")
        return [moment.replace(".000000", "") + zones[at] for moment, at in zip(text, era, strict=True)]

    def _microseconds(self, ticks: Floats) -> Floats:
        if self.unit == "weekday":
            weeks, place = np.divmod(ticks.round(), len(self.weekdays))
            ticks = (7 * weeks + np.take(self.weekdays, place.astype(int)) + _FIRST_MONDAY) * DAY + self.clock
        elif self.unit in ("month", "half-month"):
            whole = ticks.clip(-1e6, 1e6).round().astype(np.int64)
            months, half = np.divmod(whole, 1 if self.unit == "month" else 2)
            wanted = month_starts(months) + (np.where(half, self.second_day, self.day) - 1) * DAY
            ticks = np.minimum(wanted, month_starts(months + 1) - DAY) + self.clock
        if ticks.min() < _YEARS_1_TO_9999[0] or ticks.max() >= _YEARS_1_TO_9999[1]:
            message = "The periods would run outside the years 1 to 9999. Shorten the horizon or the period."
            raise InvalidInput(message, field="horizon", code="bad_time")
        return ticks

    def describe(self) -> str:
        if self.unit == "number":
            return f"{self.step:.10g}"
        if self.unit == "half-month":
            return "half a month"
        if self.unit == "weekday" and tuple(self.weekdays) != MONDAY_TO_FRIDAY:
            lacking = [name for day, name in enumerate(_DAY_NAMES) if day not in self.weekdays]
            return f"1 day, without {', '.join(lacking)}"
        names = {"month": MONTHS, "weekday": {"weekday": 1.0}, "microsecond": DURATIONS}[self.unit]
        name = next((name for name, size in names.items() if self.step % size == 0), "second")
        count = self.step / names[name]
        return f"{count:.10g} {name}{'' if count == 1 else 's'}"


def _zone(offset: int | None) -> str:
    return (
        "" if offset is None else f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
    )


def to_datetimes(microseconds: Floats) -> np.ndarray:
    return microseconds.round().astype(np.int64).astype("datetime64[us]")


def month_numbers(microseconds: Floats) -> Ints:
    """Months from January 1970."""
    return to_datetimes(microseconds).astype("datetime64[M]").astype(np.int64)


def month_starts(months: Ints) -> Floats:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64).astype(float)


def days_of_month(microseconds: Floats) -> tuple[Floats, Floats]:
    """Each time's day of its month, and the length of that month."""
    months = month_numbers(microseconds)
    starts = month_starts(months)
    return (microseconds - starts) // DAY + 1, (month_starts(months + 1) - starts) / DAY


def weeks_and_days(microseconds: Floats) -> tuple[Floats, Floats]:
    """Weeks from 1970, and days from Monday."""
    return np.divmod(microseconds // DAY - _FIRST_MONDAY, 7)
