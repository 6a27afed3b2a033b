"""The regular grid of periods that times are placed on, and that forecast times continue."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.times.parsing import DAY, Style, Times, month_numbers, month_starts, to_datetimes
from evenhand.solvers.base import Floats, Ints

Time = int | float | str


Unit = Literal["number", "microsecond", "weekday", "month"]

JITTER = 0.15
"""How far from its period, as a share of the step, a time may lie."""
DURATIONS = {"week": 7 * DAY, "day": DAY, "hour": 3600e6, "minute": 60e6, "second": 1e6}
MONTHS = {"year": 12.0, "quarter": 3.0, "month": 1.0}
_FIRST_MONDAY = 4
_YEARS_1_TO_9999 = (-719_162 * DAY, 2_932_897 * DAY)


def to_ticks(unit: Unit, times: Floats) -> Floats:
    if unit == "month":
        return month_numbers(times).astype(float)
    if unit == "weekday":
        weeks, day = np.divmod(times // DAY - _FIRST_MONDAY, 7)
        return 5 * weeks + np.minimum(day, 4.5)
    return times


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

    def positions(self, times: Floats) -> Floats:
        return (to_ticks(self.unit, times) - self.origin) / self.step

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
        if self.averaged:
            return self
        positions = self.positions(times.distinct)
        for shift in (0.0, float(positions[0] - positions[0].round())):
            if np.abs(positions - shift - (positions - shift).round()).max() <= JITTER:
                return self.starting_at(shift)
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
        if self.style == "quarter":
            months = moments.astype("datetime64[M]").astype(np.int64)
            return [f"{1970 + month // 12:04d}Q{month % 12 // 3 + 1}" for month in months.tolist()]
        if self.style in ("month", "date"):
            return list(np.datetime_as_string(moments, "M" if self.style == "month" else "D").tolist())
        text = np.datetime_as_string(moments, "us").tolist()
        return [moment.replace(".000000", "") for moment in text]

    def _microseconds(self, ticks: Floats) -> Floats:
        if self.unit == "weekday":
            weeks, day = np.divmod(ticks.round(), 5)
            ticks = (7 * weeks + day + _FIRST_MONDAY) * DAY + self.clock
        elif self.unit == "month":
            months = ticks.clip(-1e6, 1e6).round().astype(np.int64)
            wanted = month_starts(months) + (self.day - 1) * DAY
            ticks = np.minimum(wanted, month_starts(months + 1) - DAY) + self.clock
        if ticks.min() < _YEARS_1_TO_9999[0] or ticks.max() >= _YEARS_1_TO_9999[1]:
            message = "The periods would run outside the years 1 to 9999. Shorten the horizon or the period."
            raise InvalidInput(message, field="horizon", code="bad_time")
        return ticks

    def describe(self) -> str:
        if self.unit == "number":
            return f"{self.step:.10g}"
        names = {"month": MONTHS, "weekday": {"weekday": 1.0}, "microsecond": DURATIONS}[self.unit]
        name = next((name for name, size in names.items() if self.step % size == 0), "second")
        count = self.step / names[name]
        return f"{count:.10g} {name}{'' if count == 1 else 's'}"
