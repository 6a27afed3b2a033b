"""What becomes of the periods that the user excludes, and of those in which a trajectory has no row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.models.errors import InvalidInput, Notice, TooLarge
from evenhand.models.forecasts.observations import PanelRows
from evenhand.models.tables.times.calendar import Calendar
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.dynamics.problem.panel import Observations


@dataclass(frozen=True)
class Gaps:
    """The names of these fields are the stored format."""

    excluded: Sequence[Sequence[float]] = ()
    """The start of each span, and the first time past it."""
    absent_as_zero: bool = False

    def blank_excluded(self, rows: PanelRows, field: str) -> PanelRows:
        """The rows, with NaN for the values in an excluded span."""
        if not self.excluded:
            return rows
        excluded = _within(rows.times.distinct, np.array(self.excluded))[rows.times.codes]
        value = np.where(excluded, np.nan, rows.value)
        if np.isnan(value).all():
            message = "Every row with a value lies in a span that the forecast excludes."
            raise InvalidInput(message, field=field, code="too_few_periods")
        message = f"{excluded.sum():,} of {excluded.size:,} rows lie in an excluded span, and were left out."
        warnings = [Notice(code="excluded_rows", message=message)] * bool(excluded.any())
        return replace(rows, value=value, warnings=rows.warnings + warnings)

    def zeros(self, raw: Observations, calendar: Calendar, most: int) -> Observations:
        """A zero for each period without a row, from a trajectory's first row to the last value of any.

        `raw` may be in any order, and a row whose value is NaN stays a gap. A zero has the group of the row
        before it.
        """
        if not self.absent_as_zero:
            return raw.take(slice(0))
        end = raw.period[~np.isnan(raw.value)].max() + 1
        rows = raw.take(np.lexsort((raw.period, raw.trajectory)))
        is_last = np.diff(rows.trajectory, append=-1) != 0
        following = np.where(is_last, end, np.roll(rows.period, -1).clip(max=end))
        absent = (following - rows.period - 1).clip(0)
        if absent.sum(dtype=float) + rows.value.size > most:
            raise TooLarge(
                f"With a zero for each absent row there would be over {most:,} rows. Send fewer trajectories "
                "or periods.",
                field="data",
            )
        before = rows.take(np.repeat(np.arange(absent.size), absent))
        period = before.period + 1 + np.arange(absent.sum()) - np.repeat(absent.cumsum() - absent, absent)
        zeros = replace(before, period=period, value=np.zeros(period.size))
        spans = calendar.positions(np.ravel(self.excluded).astype(float)).reshape(-1, 2)
        # The end of a span of one instant can be lost in rounding.
        spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + 1e-6)
        return zeros.take(~_within(period + 1e-9, spans))


def _within(times: Floats, spans: Floats) -> Bools:
    found = np.zeros(times.size, bool)
    for start, stop in spans:
        found |= (start <= times) & (times < stop)
    return found
