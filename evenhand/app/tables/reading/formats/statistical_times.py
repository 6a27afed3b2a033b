"""Dates and durations in Stata, SPSS and SAS: numbers that only their display format marks as times."""

import re
from datetime import UTC, datetime
from typing import Literal

import polars as pl

from evenhand.app.tables.reading.formats.cells import duration_text

Unit = Literal["duration", "instant", "leap instant", "day", "week", "month", "quarter", "half"]

_STATA: dict[str, Unit] = {
    "c": "instant",
    "C": "leap instant",
    "d": "day",
    "w": "week",
    "m": "month",
    "q": "quarter",
    "h": "half",
}
_SPSS: dict[Unit, str] = {
    "duration": "[DM]?TIME",
    "instant": "DATETIME|YMDHMS",
    "day": "[AEJS]?DATE|QYR|MOYR|WKYR",
}
_SAS: dict[Unit, str] = {
    "duration": "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM[A-Z]*|[BE]8601(?:T[MZX]|LZ)|IS8601T[MZ]",
    "instant": "DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|EURDFDT|(?:[BE]|IS)8601(?:D[NTZX]|LX)",
    "day": "DATE|DAY|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONTH|MONNAME|DOWNAME|YEAR"
    "|QTRR?|JULIAN|JULDAY|WEEK(?:DAT[EX]|DAY|[UVW])|WORDDAT[EX]|NLDATE[A-Z]*|EURDF[A-Z]+|(?:[BE]|IS)8601DA",
}
_MONTHS = {"month": 1, "quarter": 3, "half": 6}
# Each leap second ended the half of a year that starts here, counted in halves from 1972.
_LEAP_HALVES = (
    0,
    1,
    3,
    5,
    7,
    9,
    11,
    13,
    15,
    18,
    20,
    22,
    26,
    31,
    35,
    37,
    40,
    42,
    44,
    47,
    50,
    53,
    67,
    73,
    80,
    86,
    89,
)
_DAY = 86_400


def time_unit(kind: str, display: str) -> Unit | None:
    """What a column counts, from its file's format and its own display format. None if it is no time."""
    if kind == "dta":
        found = re.match(r"%-?(?:t([cCdwmqh])|(d))(.*)", display)
        if found and found[1] in ("c", "C") and re.fullmatch(r"[HhMmSs:._]+(?:[AaPp]\.?[Mm]\.?)?", found[3]):
            return "duration"
        return _STATA[found[1] or found[2]] if found else None
    name = display.upper().rstrip("0123456789.")
    formats = _SPSS if kind in ("sav", "por") else _SAS
    return next((unit for unit, names in formats.items() if re.fullmatch(names, name)), None)


def time_text(values: pl.Series, kind: str, unit: Unit) -> pl.Series:
    """In ISO form, and a period by its first day. Null outside the years 1000 to 9999."""
    is_spss = kind in ("sav", "por")
    values = values.set(~(values.abs() < 1e15), None)
    if kind == "dta" and unit in ("duration", "instant", "leap instant"):
        values = values / 1000
    if unit == "duration":
        return pl.Series(values.name, [None if at is None else duration_text(at) for at in values], pl.String)
    if unit == "week" or unit in _MONTHS:
        per_year, count = 12 // _MONTHS[unit] if unit in _MONTHS else 52, values.floor().cast(pl.Int64)
        year, part = 1960 + count // per_year, count % per_year
        year = year.set(~year.is_between(1000, 9999), None)
        start = pl.date(pl.lit(year), pl.lit(1 + part * _MONTHS.get(unit, 0)), 1)
        days = pl.duration(days=pl.lit(7 * part * (unit == "week")))
        return pl.select((start + days).dt.to_string("%Y-%m-%d").alias(values.name)).to_series()
    seconds = values * _DAY if unit == "day" and not is_spss else values
    seconds += _timestamp(1582, 10, 14) if is_spss else _timestamp(1960, 1, 1)
    if unit == "leap instant":
        for half in _LEAP_HALVES:
            seconds -= (seconds > _timestamp(1972 + (half + 1) // 2, 1 if half % 2 else 7, 1)).cast(
                pl.Float64
            )
    seconds = seconds.set(
        ~seconds.is_between(_timestamp(1000, 1, 1), _timestamp(9999, 12, 31) + _DAY, "left"), None
    )
    times = (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
    return times.dt.to_string("%Y-%m-%d" if unit == "day" else "%Y-%m-%d %H:%M:%S%.f").rename(values.name)


def _timestamp(year: int, month: int, day: int) -> float:
    return datetime(year, month, day, tzinfo=UTC).timestamp()
