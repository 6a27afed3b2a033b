"""The readings that fit every value of one column of text."""

import re
from collections.abc import Callable, Collection
from functools import partial

import polars as pl

from evenhand.models.tables.typing.dates import HAS_TIME, HAS_ZONE, IN_UTC, SHORT_YEAR, written_times
from evenhand.models.tables.typing.numbers import (
    FLAG,
    IDENTIFIER,
    NO_NUMBER,
    SUPPRESSED,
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
DATES = frozenset(("day-first", "month-first"))

# Each reading costs milliseconds however few the values, and most columns rule out most at a glance.
_RULES_OUT = (
    (re.compile(r"\D*"), set(READINGS) - {"boolean"}),
    (re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})"), set(READINGS) - {"number", "point number"}),
    (re.compile(r"[0-9]{1,4}[-/][0-9]{1,2}[-/][0-9].*"), set(READINGS) - DATES),
    (re.compile(r"[A-Za-z]*-?[0-9,]+"), {"boolean", *DATES}),
)

PADDING = " \t\n\r\xa0\0\ufeff\u200b\u3000"
_FIRST_LOOK = 64
_SAMPLE = 2000
_LONGEST_MARKER = max(map(len, NO_NUMBER))
_MARKERS = pl.Series(sorted(NO_NUMBER)).implode()
_SUPPRESSED = pl.Series(sorted(SUPPRESSED)).implode()


def trimmed(text: pl.Series) -> pl.Series:
    return text.str.strip_chars(PADDING)


class Profile:
    """Shown a column one batch at a time. It keeps no more than a sample of its values."""

    def __init__(self, readings: Collection[str] = READINGS, missing: Collection[str] = ()) -> None:
        self.readings = set(readings)
        self.markers: set[str] = set()
        """The spellings that were met of what may mean "no value"."""
        self.symbols: set[str] = set()
        self.short_years: set[int] = set()
        self.sample = pl.Series(dtype=pl.String)
        """The first distinct values, while some reading fits."""
        self.has_values = False
        self.is_padded = False
        self.is_capitals = True
        self.lengths: set[int] = set()
        """Those of its values, while they are all in capitals."""
        self.has_time = False
        self.has_zone = False
        self.has_offset = False
        self.has_point = False
        self.exponent_example: str | None = None
        """A value such as 12E3."""
        self.flag_example: str | None = None
        self.number_example: str | None = None
        """A value that the two decimal marks read differently."""
        self.date_example: str | None = None
        """A value that the two date orders read differently."""
        self.stray: str | None = None
        """A value that spoils a column of numbers."""
        self._values_seen = 0
        self._missing = list(missing)

    def plain_reading(self) -> str | None:
        """The reading of which further values that a cast can read would change nothing."""
        if not self.has_values or self._missing:
            return None
        if "integer" in self.readings:
            return "integer"
        return "number" if self.has_point and self.readings == {"number", "point number"} else None

    def see(self, text: pl.Series) -> None:
        """`text` may be numbers already, if its `plain_reading` gives them and they give it back."""
        if text.dtype != pl.String:
            self._values_seen += text.count()
            return
        if self.readings and len(text) > _SAMPLE:
            first = text.head(_SAMPLE).unique(maintain_order=True)
            self._see_distinct(first)
            if 2 * len(first) > _SAMPLE and (reading := self.plain_reading()):
                # Among so many different values, casting is far quicker than finding the distinct ones.
                suspects = text.filter((text < "1") | (text.str.len_bytes() >= 19))
                self._see_distinct(suspects.filter(suspects.str.contains(IDENTIFIER)).head(1))
                text = text.filter(READINGS[reading](text).is_null())
        self._see_distinct(text.unique(maintain_order=True))

    def _see_distinct(self, distinct: pl.Series) -> None:
        distinct = distinct.drop_nulls()
        if distinct.is_empty():
            return
        values = trimmed(distinct)
        self.is_padded = self.is_padded or not values.equals(distinct)
        short = values.filter(values.str.len_bytes() <= _LONGEST_MARKER)
        is_marker = short.str.to_lowercase().str.replace(rf"^:{FLAG}", ":").is_in(_MARKERS)
        markers = short.filter(is_marker | short.is_in(_SUPPRESSED))
        if self._missing:
            markers = markers.append(values.filter(values.is_in(self._missing)))
        if len(markers):
            self.markers |= set(markers)
            values = values.filter(~values.is_in(markers.implode()))
        if values.is_empty():
            return
        self.has_values = True
        self._values_seen += len(values)
        self.is_capitals = self.is_capitals and not values.str.contains(r"\p{Ll}").any()
        if self.is_capitals and len(self.lengths) < 2:
            self.lengths |= set(values.str.len_bytes().unique())
        if not self.readings:
            return
        if values.str.contains(IDENTIFIER).any():
            self.readings.clear()
        elif plain_numbers(values, pl.Int64).null_count() == 0:
            self.readings -= {"boolean", *DATES}
        else:
            self._narrow(values)
        if self.readings and len(self.sample) < _SAMPLE:
            # By way of Python, so as not to hold on to the batch's memory.
            sample = dict.fromkeys(
                self.sample.to_list() + [value for value in values.head(_SAMPLE).to_list() if len(value) < 64]
            )
            self.sample = pl.Series(list(sample), dtype=pl.String)

    def _narrow(self, values: pl.Series) -> None:
        was_numeric = "number" in self.readings
        first = values.head(_FIRST_LOOK)
        read: dict[str, pl.Series] = {}
        ruled_out = set().union(
            *(names for form, names in _RULES_OUT if any(map(form.fullmatch, first.to_list())))
        )
        for name, reading in READINGS.items():
            if name not in self.readings - ruled_out:
                continue
            if name == "point number" and "number" in read:
                read[name] = read["number"]
            elif not (series := reading(first)).has_nulls():
                series = reading(values) if len(values) > len(first) else series
                read |= {} if series.has_nulls() else {name: series}
        self.readings &= read.keys()
        if was_numeric and not self.readings:
            strays = values.filter(plain_numbers(values, pl.Float64).is_null())
            self.stray = strays[0] if 0 < 10 * len(strays) <= self._values_seen else None
        if "number" in read:
            self.has_point = self.has_point or values.str.contains(".", literal=True).any()
            self.exponent_example = self.exponent_example or _matching(values, r"^[0-9]+E[0-9]+$")
        elif read.keys() & {"point number", "comma number"}:
            self.flag_example = self.flag_example or _matching(values, FLAG)
            self.symbols |= set(values.str.extract(f"({SYMBOL})").drop_nulls().unique())
            if len(self.symbols) > 1:
                self.readings.clear()
        self.number_example = self.number_example or _differing(values, read, "point number", "comma number")
        self.date_example = self.date_example or _differing(values, read, "day-first", "month-first")
        if read.keys() & DATES:
            self.has_time = self.has_time or values.str.contains(HAS_TIME).any()
            zoned = values.filter(values.str.contains(HAS_ZONE))
            self.has_zone |= len(zoned) > 0
            self.has_offset |= not zoned.str.contains(IN_UTC).all()
            self.short_years |= set(map(int, values.str.extract(SHORT_YEAR).drop_nulls().unique()))


def _matching(values: pl.Series, pattern: str) -> str | None:
    return next(iter(values.filter(values.str.contains(pattern)).head(1)), None)


def _differing(values: pl.Series, read: dict[str, pl.Series], one: str, other: str) -> str | None:
    if one not in read or other not in read:
        return None
    return next(iter(values.filter(read[one] != read[other]).head(1)), None)
