"""The readings that fit every value of one column of text."""

from collections.abc import Callable
from functools import partial

import polars as pl

from evenhand.app.tables.reading.typing.dates import HAS_TIME, HAS_ZONE, written_times
from evenhand.app.tables.reading.typing.numbers import (
    IDENTIFIER,
    MISSING,
    NO_NUMBER,
    SYMBOL,
    plain_numbers,
    written_numbers,
)

READINGS: dict[str, Callable[[pl.Series], pl.Series]] = {
    "integer": partial(plain_numbers, dtype=pl.Int64),
    "number": partial(plain_numbers, dtype=pl.Float64),
    "point integer": partial(written_numbers, decimal="point", dtype=pl.Int64),
    "point number": partial(written_numbers, decimal="point", dtype=pl.Float64),
    "comma integer": partial(written_numbers, decimal="comma", dtype=pl.Int64),
    "comma number": partial(written_numbers, decimal="comma", dtype=pl.Float64),
    "boolean": lambda text: text.str.to_lowercase().replace_strict(
        {"true": True, "false": False}, default=None
    ),
    "day-first": partial(written_times, order="day-first"),
    "month-first": partial(written_times, order="month-first"),
}
"""Each turns text into values, with null for what it cannot read."""

PADDING = " \t\n\r\xa0\0\ufeff\u200b\u3000"
_FIRST_LOOK = 64
_LONGEST_MARKER = max(map(len, NO_NUMBER))


def trimmed(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(PADDING)


class Profile:
    """Shown a column one batch at a time. It keeps no more than a few of its values."""

    def __init__(self) -> None:
        self.readings = set(READINGS)
        self.markers: set[str] = set()
        """The spellings of "no value" that were met."""
        self.symbols: set[str] = set()
        self.has_values = False
        self.has_time = False
        self.has_zone = False
        self.number_example: str | None = None
        """A value that the two decimal marks read differently."""
        self.date_example: str | None = None
        """A value that the two date orders read differently."""
        self.is_monthly = {"day-first": True, "month-first": True}
        self.stray: str | None = None
        """A value that spoils a column of numbers."""
        self._are_codes = True

    def see(self, text: pl.Series) -> None:
        values = trimmed(text.drop_nulls().unique(maintain_order=True))
        short = values.filter(values.str.len_bytes() <= _LONGEST_MARKER)
        markers = short.filter(short.str.to_lowercase().is_in(list(NO_NUMBER)))
        self.markers |= set(markers)
        values = values.filter(~values.is_in(markers.implode()))
        if values.is_empty():
            return
        self.has_values = True
        self._are_codes = self._are_codes and values.str.contains("^[A-Z]{2}$").all()
        if not self.readings:
            return
        if values.str.contains(IDENTIFIER).any():
            self.readings.clear()
        elif plain_numbers(values, pl.Int64).null_count() == 0:
            self.readings -= {"boolean", "day-first", "month-first"}
        else:
            self._narrow(values)

    def text_markers(self) -> set[str]:
        """Those that mean "missing" if the column is text. Among two-letter codes, NA is a place."""
        markers = {marker for marker in self.markers if marker.lower() in MISSING}
        return markers - {"NA"} if self._are_codes and self.has_values else markers

    def _narrow(self, values: pl.Series) -> None:
        was_numeric = "number" in self.readings
        read: dict[str, pl.Series] = {}
        for name, reading in READINGS.items():
            if name == "point number" and "number" in read and not read["number"].has_nulls():
                read[name] = read["number"]
            elif name in self.readings and not reading(values.head(_FIRST_LOOK)).has_nulls():
                read[name] = reading(values)
        read = {name: series for name, series in read.items() if not series.has_nulls()}
        self.readings &= read.keys()
        if was_numeric and not self.readings:
            strays = values.filter(plain_numbers(values, pl.Float64).is_null())
            self.stray = strays[0] if 10 * len(strays) <= len(values) else None
        if "number" not in read and read.keys() & {"point number", "comma number"}:
            self.symbols |= set(values.str.extract(f"({SYMBOL})").drop_nulls().unique())
            if len(self.symbols) > 1:
                self.readings.clear()
        self.number_example = self.number_example or _differing(values, read, "point number", "comma number")
        self.date_example = self.date_example or _differing(values, read, "day-first", "month-first")
        for order in read.keys() & self.is_monthly.keys():
            self.has_time |= values.str.contains(HAS_TIME).any()
            self.has_zone |= values.str.contains(HAS_ZONE).any()
            self.is_monthly[order] &= (read[order].dt.day() == 1).all()


def _differing(values: pl.Series, read: dict[str, pl.Series], one: str, other: str) -> str | None:
    if one not in read or other not in read:
        return None
    differing = values.filter(read[one] != read[other])
    return differing[0] if len(differing) else None
