"""Timestamps with offsets from UTC, brought to the clock that their seasons follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.models.tables.times.calendar import DAY, MINUTE, Calendar
from evenhand.models.tables.times.spacing import is_whole_days
from evenhand.solvers.base import Bools, Floats

_OFFSET = r"(?i):[0-9.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|([+-])([0-9]{2}):?([0-9]{2})?)$"


@dataclass(frozen=True)
class Clock:
    """Each row's time in microseconds on the chosen clock. The other fields are those of `Times`."""

    values: Floats
    offset: int | None = None
    is_local: bool = False
    changes: Sequence[Sequence[float]] = ()
    doubled: Bools | None = None


def on_one_clock(
    instants: Floats, offsets: Floats, period: float | str | None, fitted: Calendar | None
) -> Clock:
    """Days and months are those of each row's own clock. So are hours, where one place's clocks changed.

    Otherwise hours are counted at the last row's offset, or at the stored model's.
    """
    has_zone = ~np.isnan(offsets)
    local = instants + np.nan_to_num(offsets) * MINUTE
    if fitted is not None:
        is_local, offset = fitted.is_local, fitted.offset
    elif not np.nan_to_num(offsets).any():
        return Clock(instants)
    else:
        gaps = np.diff(np.unique(instants))
        is_daily = np.ptp(local % DAY) == 0 or not gaps.size or gaps.min() > 0.8 * DAY
        is_local = bool(is_daily) if period is None else is_whole_days(period)
        offset = None if is_local else int(offsets[has_zone][instants[has_zone].argmax()])
    if is_local:
        return Clock(local, offset, is_local=True)
    if has_zone.all() and offset is not None and (fitted is None or fitted.clock_changes is not None):
        known = [before for _, before in fitted.clock_changes or ()] if fitted else []
        if np.ptp(offsets) == 0 and offsets[0] in known:
            return Clock(local, int(offsets[0]))
        if clock := _wall_clock(instants, offsets, fitted.averaged if fitted else period is not None):
            return clock
    return Clock(instants + has_zone * (offset or 0) * MINUTE, offset)


def _wall_clock(instants: Floats, offsets: Floats, averaged: bool) -> Clock | None:
    """None for rows from several zones, for too few days to hold a season, and for a grid kept in UTC."""
    distinct, row, index = np.unique(instants, return_index=True, return_inverse=True)
    offset = offsets[row]
    after = np.flatnonzero(np.diff(offset)) + 1
    is_one_place = (offset[index] == offsets).all() and (np.diff(distinct[after]) > 7 * DAY).all()
    if not after.size or not is_one_place or np.ptp(distinct) < 2 * DAY or np.ptp(offset) > 120:
        return None
    local = distinct + offset * MINUTE
    steps = [np.gcd.reduce(np.diff(times).astype(np.int64)) for times in (local, distinct)]
    if steps[0] < steps[1] and not averaged:
        return None
    ends = np.append(local[after], np.inf)[np.searchsorted(after, index, "right")]
    changes = np.column_stack([local[after], offset[after - 1]]).tolist()
    return Clock(local[index], int(offset[-1]), False, changes, local[index] >= ends)


def read_offsets(text: pl.Series) -> Floats:
    """Minutes ahead of UTC, or NaN where no zone is written."""
    has_zone = text.str.contains(_OFFSET)
    if not has_zone.any():
        return np.full(len(text), np.nan)
    sign, hours, minutes = text.str.extract_groups(_OFFSET).struct.unnest()
    size = 60 * hours.cast(pl.Float64).fill_null(0) + minutes.cast(pl.Float64).fill_null(0)
    return np.where(
        has_zone.fill_null(False), np.where(sign.eq_missing("-"), -1, 1) * size.to_numpy(), np.nan
    )
