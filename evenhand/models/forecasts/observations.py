"""From a table in long format to observations on a calendar."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput, Notice, TooLarge
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.table import Table
from evenhand.models.tables.times.calendar import Calendar, Times
from evenhand.models.tables.times.reading import read_times
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.problem.panel import Observations

LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Columns:
    time: str
    value: str
    trajectory: str | None


@dataclass(frozen=True)
class PanelRows:
    """The usable rows of a table."""

    times: Times
    value: Floats
    group: Ints
    trajectory: Ints
    names: pl.Series | None
    """The trajectories' own labels, by code."""
    warnings: list[Notice]


def check_rows(table: Table, taker: str, advice: str, most: int) -> None:
    if table.row_count > most:
        raise TooLarge(
            f"{taker} takes {most:,} rows at most, and there are {table.row_count:,}. {advice}", field="data"
        )


def read_rows(
    table: Table,
    columns: Columns,
    group: Ints,
    *,
    period: float | str | None = None,
    fitted: Calendar | None = None,
    keep_blank_values: bool = False,
) -> PanelRows:
    """Leaves out rows with a blank or a negative group. `fitted` is the calendar of a stored model.

    With `keep_blank_values`, a row that lacks only its value stays, with NaN.
    """
    # A prediction's request does not name the columns, so its errors point at the table.
    field = None if fitted is None else "data"
    named = {role: name for role, name in vars(columns).items() if name is not None}
    resolved = {role: table.resolve(name, field or role) for role, name in named.items()}
    if len(set(resolved.values())) < len(resolved):
        message = f"{', '.join(f'`{role}`' for role in resolved)} must each name a different column."
        raise InvalidInput(message, field=field or list(resolved)[-1])
    frame = table.read(
        list(resolved.values()), labels=[name for role, name in resolved.items() if role == "trajectory"]
    )
    value = to_numbers(frame[resolved["value"]], field or "value")
    if (huge := np.abs(value) > LARGEST_VALUE).any():
        message = (
            f"Row {int(huge.argmax()) + 1:,} of {resolved['value']!r} is past {LARGEST_VALUE:g} in size, too "
            "large to forecast. Rescale the column, or blank the value if it is a placeholder."
        )
        raise InvalidInput(message, field=field or "value", code="not_numeric")

    usable, warnings = group >= 0, []
    for role, name in resolved.items():
        blank = usable & frame[name].is_null().to_numpy()
        usable = usable & ~blank
        if not usable.any():
            message = f"No row is left once those with a blank in {name!r} are set aside."
            raise InvalidInput(message, field=field or role, code="too_few_periods")
        if blank.any():
            message = f"{blank.sum():,} of {blank.size:,} rows have a blank in {name!r}, and were left out."
            warnings.append(Notice(code="blank_rows", message=message))

    if keep_blank_values:
        keys = [name for role, name in resolved.items() if role != "value"]
        usable = (group >= 0) & ~frame.select(keys).select(
            pl.any_horizontal(pl.all().is_null())
        ).to_series().to_numpy()
    rows = np.flatnonzero(usable)
    time = resolved["time"]
    times = read_times(
        frame[time], rows, field or "time", lambda: table.written(time), period=period, fitted=fitted
    )
    warnings += times.warnings
    if columns.trajectory is None:
        return PanelRows(times, value[rows], group[rows], np.zeros(rows.size, np.int64), None, warnings)
    labels = frame[resolved["trajectory"]].gather(rows)
    names = labels.unique().sort()
    codes = labels.replace_strict(names, pl.Series(np.arange(len(names))), return_dtype=pl.Int64).to_numpy()
    return PanelRows(times, value[rows], group[rows], codes, names, warnings)


def averaged(raw: Observations) -> Observations:
    """Sorts observations that came in any order, and averages those of one trajectory in one period."""
    if (blank := np.isnan(raw.value)).any():
        raw = raw.take(~blank)
    order = pl.DataFrame({"a": raw.trajectory, "b": raw.period}).select(pl.arg_sort_by("a", "b")).to_series()
    ordered = raw.take(order.to_numpy().astype(np.int64))
    changes = (np.diff(ordered.trajectory) != 0) | (np.diff(ordered.period) != 0)
    if changes.all():
        return ordered
    starts = np.flatnonzero(np.append(True, changes))
    means = np.add.reduceat(ordered.value, starts) / np.diff(starts, append=ordered.value.size)
    return Observations(ordered.trajectory[starts], ordered.group[starts], ordered.period[starts], means)


def count_repeats(raw: Observations, times: Times) -> int:
    """The values that repeat a period of their trajectory, bar those of an hour that the clocks doubled.

    `raw` has an entry for each of the rows of `times`.
    """
    counted = raw.take(~np.isnan(raw.value) & (times.doubled is None or ~times.doubled))
    return counted.value.size - pl.DataFrame({"a": counted.trajectory, "b": counted.period}).n_unique()


def repeats_notice(repeats: int, time_column: str) -> Notice:
    message = (
        f"{repeats:,} rows repeat a time of {time_column!r} within one "
        "trajectory, so the values at that time were averaged. Check `trajectory`, or give `period` if "
        "this is meant."
    )
    return Notice(code="repeated_times", message=message)


def renumbered(codes: Ints) -> tuple[Ints, Ints]:
    """Codes counted from zero with none unused, and the old code of each."""
    used = np.bincount(codes) > 0
    return (np.cumsum(used) - 1)[codes], np.flatnonzero(used)
