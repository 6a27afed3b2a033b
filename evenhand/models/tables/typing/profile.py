"""The readings that fit every value of one column of text."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np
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
from evenhand.models.tables.typing.pooling import Flags, Pool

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
        self.values_seen = 0
        self.missing = list(missing)

    def plain_reading(self) -> str | None:
        """The reading of which further values that a cast can read would change nothing."""
        if not self.has_values or self.missing:
            return None
        if "integer" in self.readings:
            return "integer"
        return "number" if self.has_point and self.readings == {"number", "point number"} else None

    def see(self, text: pl.Series) -> None:
        see_columns([self], [text])


def see_columns(profiles: Sequence[Profile], columns: Sequence[pl.Series]) -> None:
    """Shows each profile its column. Short columns are looked at together.

    A column may be numbers already, if its profile's `plain_reading` gives them and they give it back.
    """
    short: list[tuple[Profile, pl.Series]] = []
    for profile, text in zip(profiles, columns, strict=True):
        if text.dtype != pl.String:
            profile.values_seen += text.count()
        elif len(text) > _SAMPLE:
            _see_long(profile, text)
        else:
            short.append((profile, text))
    if short:
        _see([profile for profile, _ in short], Pool.of([text for _, text in short]))


def _see_long(profile: Profile, text: pl.Series) -> None:
    if profile.readings:
        first = text.head(_SAMPLE).unique(maintain_order=True)
        _see([profile], Pool.of([first]))
        if 2 * len(first) > _SAMPLE and (reading := profile.plain_reading()):
            # Among so many different values, casting is far quicker than finding the distinct ones.
            suspects = text.filter((text < "1") | (text.str.len_bytes() >= 19))
            _see([profile], Pool.of([suspects.filter(suspects.str.contains(IDENTIFIER)).head(1)]))
            text = text.filter(READINGS[reading](text).is_null())
    _see([profile], Pool.of([text]))


def _see(profiles: Sequence[Profile], pool: Pool) -> None:
    if not len((pool := pool.distinct()).values):
        return
    values = trimmed(pool.values)
    for at in np.flatnonzero(pool.any(values != pool.values)).tolist():
        profiles[at].is_padded = True
    pool = _without_markers(profiles, Pool(values, pool.sizes))
    if not len(pool.values):
        return
    capitals = pool.only([profile.is_capitals for profile in profiles])
    has_small = capitals.any(capitals.matches(r"\p{Ll}"))
    for profile, size, is_small in zip(profiles, pool.sizes.tolist(), has_small, strict=True):
        profile.has_values |= size > 0
        profile.values_seen += size
        profile.is_capitals &= not is_small
    capitals = capitals.only([profile.is_capitals and len(profile.lengths) < 2 for profile in profiles])
    if len(capitals.values):
        lengths = capitals.distinct(capitals.values.str.len_bytes())
        for profile, found in zip(profiles, lengths.lists(), strict=True):
            profile.lengths |= {*map(int, found)}
    if not len((pool := pool.only([bool(profile.readings) for profile in profiles])).values):
        return
    is_identifier = pool.any(pool.matches(IDENTIFIER))
    is_whole = ~pool.any(pool.values.cast(pl.Int64, strict=False).is_null())
    for at in np.flatnonzero(pool.sizes).tolist():
        profiles[at].readings -= (
            {*READINGS} if is_identifier[at] else {"boolean", *DATES} if is_whole[at] else set()
        )
    _narrow(profiles, pool.only(~is_identifier & ~is_whole))
    pool = pool.only([bool(profile.readings) and len(profile.sample) < _SAMPLE for profile in profiles])
    for profile, found in zip(profiles, pool.head(_SAMPLE).lists(), strict=True):
        if found:
            # By way of Python, so as not to hold on to the batch's memory.
            sample = dict.fromkeys(profile.sample.to_list() + [value for value in found if len(value) < 64])
            profile.sample = pl.Series(list(sample), dtype=pl.String)


def _without_markers(profiles: Sequence[Profile], pool: Pool) -> Pool:
    """Notes the values that may mean "no value". The profiles of one table have the same `missing`."""
    short = pool.filter(pool.values.str.len_bytes() <= _LONGEST_MARKER).values
    is_marker = short.str.to_lowercase().str.replace(rf"^:{FLAG}", ":").is_in(_MARKERS)
    markers = [*short.filter(is_marker | short.is_in(_SUPPRESSED)).unique(), *profiles[0].missing]
    if not markers:
        return pool
    is_marker = pool.values.is_in(markers)
    for profile, found in zip(profiles, pool.filter(is_marker).lists(), strict=True):
        profile.markers.update(found)
    return pool.filter(~is_marker)


def _narrow(profiles: Sequence[Profile], pool: Pool) -> None:
    """Rules out the readings that fail on a column, and notes how those that are left differ."""
    if not len(pool.values):
        return
    first, is_there = pool.head(_FIRST_LOOK), pool.sizes > 0
    left = [
        profile.readings.difference(
            *(names for form, names in _RULES_OUT if any(map(form.fullmatch, values)))
        )
        for profile, values in zip(profiles, first.lists(), strict=True)
    ]
    fits: dict[str, Flags] = {}
    for name, reading in READINGS.items():
        fit = is_there & [name in names for names in left]
        # What a program would write reads the same with a decimal point.
        is_plain = fit & fits["number"] if name == "point number" else np.zeros_like(fit)
        for part in [pool] if first is pool else [first, pool]:
            if (fit & ~is_plain).any():
                tried = part.only(fit & ~is_plain)
                fit &= ~tried.any(reading(tried.values).is_null())
        fits[name] = fit
    was_numeric = np.array(["number" in profile.readings for profile in profiles]) & is_there
    for at in np.flatnonzero(is_there).tolist():
        profiles[at].readings &= {name for name, fit in fits.items() if fit[at]}
    _note_strays(profiles, pool.only(was_numeric & [not profile.readings for profile in profiles]))
    _note_numbers(profiles, pool, fits)
    _note_dates(profiles, pool, fits)


def _note_strays(profiles: Sequence[Profile], pool: Pool) -> None:
    strays = pool.filter(plain_numbers(pool.values, pl.Float64).is_null()) if len(pool.values) else pool
    for profile, size, found in zip(profiles, strays.sizes, strays.head(1).lists(), strict=True):
        if found and 10 * size <= profile.values_seen:
            profile.stray = found[0]


def _note_numbers(profiles: Sequence[Profile], pool: Pool, fits: Mapping[str, Flags]) -> None:
    if len((plain := pool.only(fits["number"])).values):
        has_point = plain.any(plain.values.str.contains(".", literal=True))
        for at, example in enumerate(plain.first(plain.matches(r"^[0-9]+E[0-9]+$"))):
            profiles[at].has_point |= bool(has_point[at])
            profiles[at].exponent_example = profiles[at].exponent_example or example
    if len((written := pool.only(~fits["number"] & (fits["point number"] | fits["comma number"]))).values):
        symbols = written.distinct(written.values.str.extract(f"({SYMBOL})")).lists()
        for profile, example, found in zip(
            profiles, written.first(written.matches(FLAG)), symbols, strict=True
        ):
            profile.flag_example = profile.flag_example or example
            profile.symbols.update(found)
            if len(profile.symbols) > 1:
                profile.readings.clear()
    lacking = [profile.number_example is None for profile in profiles]
    for profile, example in zip(
        profiles, _differing(pool, fits, lacking, "point number", "comma number"), strict=True
    ):
        profile.number_example = profile.number_example or example


def _note_dates(profiles: Sequence[Profile], pool: Pool, fits: Mapping[str, Flags]) -> None:
    if not len((dates := pool.only(fits["day-first"] | fits["month-first"])).values):
        return
    lacking = [profile.date_example is None for profile in profiles]
    examples = _differing(pool, fits, lacking, "day-first", "month-first")
    has_time, zoned = dates.any(dates.matches(HAS_TIME)), dates.filter(dates.matches(HAS_ZONE))
    has_offset = zoned.any(~zoned.matches(IN_UTC))
    for at, years in enumerate(dates.distinct(dates.values.str.extract(SHORT_YEAR)).lists()):
        profile = profiles[at]
        profile.date_example = profile.date_example or examples[at]
        profile.has_time |= bool(has_time[at])
        profile.has_zone |= bool(zoned.sizes[at])
        profile.has_offset |= bool(has_offset[at])
        profile.short_years |= set(map(int, years))


def _differing(
    pool: Pool, fits: Mapping[str, Flags], lacking: Sequence[bool], one: str, other: str
) -> list[str | None]:
    """For each column that lacks one, a value that two readings which both fit it read differently."""
    # A value with no mark between digits reads one way only, as does a date that starts with its year.
    pool = pool.only(fits[one] & fits[other] & lacking)
    if len(pool.values):
        pool = pool.filter(~pool.matches(r"^[0-9]{4}-[0-9]") if one in DATES else pool.matches("[.,，．]"))
    if not len(pool.values):
        return [None] * len(lacking)
    return pool.first(READINGS[one](pool.values) != READINGS[other](pool.values))
