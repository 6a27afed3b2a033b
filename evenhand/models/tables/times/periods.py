"""Months, quarters, weeks and fiscal years as people write them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from evenhand.models.tables.typing.dates import likely_latest_year
from evenhand.models.tables.typing.months import MONTH_NAMES

Style = Literal["number", "date", "timestamp", "month", "quarter"]

COMPACT_MONTH, COMPACT_DATE, WEEK = "{year}{month:02}", "{year}{month:02}{day:02}", "{week_year}-W{week:02}"
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(MONTH_NAMES, 1)
    for name in names
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_GAP = r"[-/., ']{0,2}"
_YEAR, _ANY_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)", r"(?P<part>[^\W\d_]{3,10})"


@dataclass(frozen=True)
class Periods:
    """One way to read some text."""

    style: Style
    days: list[date | None]
    """The first day of each period, or None where the text is none of this kind."""
    spelling: str | None = None
    """A format for its labels, where the style's own will not do."""


@dataclass(frozen=True)
class _Form:
    style: Style
    first_day: Callable[[int, int], date]
    patterns: Sequence[str]
    spelling: str | None = None


_FORMS = (
    _Form(
        "month",
        lambda year, month: date(year, month, 1),
        (
            rf"{_YEAR} ?[-/.m] ?(?P<part>\d\d?)",
            rf"(?P<part>\d\d?)[-/.]{_YEAR}",
            r"(?P<part>\d\d?)/(?P<year>\d\d)",
            rf"{_NAME}{_GAP}{_ANY_YEAR}",
            rf"{_ANY_YEAR}{_GAP}{_NAME}",
        ),
    ),
    _Form(
        "quarter",
        lambda year, quarter: date(year, 3 * quarter - 2, 1),
        (
            rf"{_ANY_YEAR}{_GAP}[qt](?P<part>\d)",
            rf"(?:[qt]|quarter )(?P<part>\d){_GAP}{_ANY_YEAR}",
            rf"(?P<part>\d)[qt]{_GAP}{_ANY_YEAR}",
        ),
    ),
    _Form(
        "month",
        lambda year, half: date(year, 6 * half - 5, 1),
        (rf"{_YEAR}{_GAP}[hs](?P<part>\d)", rf"[hs](?P<part>\d){_GAP}{_YEAR}"),
        "{year}-H{half}",
    ),
    _Form(
        "date",
        lambda year, week: date.fromisocalendar(year, week, 1),
        (rf"{_YEAR}{_GAP}w(?:eek)? ?(?P<part>\d\d?)", rf"w(?:eek)? ?(?P<part>\d\d?)[-/., ]+{_YEAR}"),
        WEEK,
    ),
)
_FISCAL = re.compile(r"(?i)(fy ?)?(\d{4}|\d\d)(?:( ?[-/–] ?)(\d{4}|\d\d))?(?: \[yr\d{4}\])?")


def read_periods(texts: Sequence[str]) -> list[Periods]:
    """Every reading. Fiscal years come first, since 2003-04 and 2004-05 are no months 13 months apart."""
    lowered = [text.lower() for text in texts]
    return [_fiscal_years(texts), *(_read(form, lowered) for form in _FORMS)]


def compact_periods(numbers: Sequence[float]) -> Periods | None:
    """Ascending numbers such as 202312, 20240131 or 2023.12, if every one of them is a period."""
    is_decimal = numbers[0] >= 1900 and numbers[-1] < 2200
    wholes = [round(number * 100) if is_decimal else round(number) for number in numbers]
    if not np.allclose(wholes, np.multiply(numbers, 100 if is_decimal else 1), rtol=0, atol=1e-6):
        return None
    parts = {whole % 100 for whole in wholes}
    if wholes[0] >= 19000101 and wholes[-1] < 22000000:
        found = Periods(
            "date", [_day(date, n // 10000, n // 100 % 100, n % 100) for n in wholes], COMPACT_DATE
        )
    elif not 190001 <= wholes[0] <= wholes[-1] < 220000 or (is_decimal and not {1, 12} <= parts):
        return None
    elif max(parts) <= 12:
        days = [_day(date, whole // 100, whole % 100, 1) for whole in wholes]
        found = Periods("month", days, None if is_decimal else COMPACT_MONTH)
    elif not is_decimal and max(parts) >= 52 and wholes[0] // 100 < wholes[-1] // 100:
        days = [_day(date.fromisocalendar, whole // 100, whole % 100, 1) for whole in wholes]
        found = Periods("date", days, "{week_year}{week:02}")
    else:
        return None
    return None if None in found.days else found


def spell(spelling: str, day: date) -> int | str:
    week_year, week, _ = day.isocalendar()
    text = spelling.format(
        year=day.year,
        short=day.year % 100,
        next=day.year + 1,
        next_short=(day.year + 1) % 100,
        half=(day.month + 5) // 6,
        month=day.month,
        day=day.day,
        week_year=week_year,
        week=week,
    )
    return int(text) if text.isdecimal() else text


def _read(form: _Form, texts: Sequence[str]) -> Periods:
    patterns = [re.compile(pattern) for pattern in form.patterns]
    matches = [next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None) for text in texts]
    in_full = _centuries([match["year"] for match in matches if match])
    days = []
    for match in matches:
        part = match and (int(match["part"]) if match["part"].isdecimal() else _MONTHS.get(match["part"]))
        days.append(_day(form.first_day, in_full[match["year"]], part) if match and part else None)
    if _are_days([match for match, day in zip(matches, days, strict=True) if match and day], days):
        return Periods(form.style, [None] * len(texts))
    return Periods(form.style, days, form.spelling)


def _are_days(matches: Sequence[re.Match[str]], days: Sequence[date | None]) -> bool:
    """Jan-01 to Feb-15 are days with no year: as months of years they would be mostly gaps."""
    if len(matches) < 3 or any(
        len(match["year"]) > 2 or not 0 < int(match["year"]) <= 31 for match in matches
    ):
        return False
    months = np.unique([12 * day.year + day.month for day in days if day])
    return len(months) > 1 and 2 * len(months) < np.ptp(months) / np.gcd.reduce(np.diff(months))


def _fiscal_years(texts: Sequence[str]) -> Periods:
    matches = [
        match if (match := _FISCAL.fullmatch(text)) and not text.isdecimal() else None for text in texts
    ]
    matches = [m if m and (m[4] is None or (int(m[4]) - int(m[2])) % 100 == 1) else None for m in matches]
    if (first := next(filter(None, matches), None)) is None:
        return Periods("month", [None] * len(texts))
    in_full = _centuries([match[2] for match in matches if match])
    spelling = (first[1] or "") + ("{year}" if len(first[2]) == 4 else "{short:02}")
    if first[4]:
        spelling += first[3] + ("{next}" if len(first[4]) == 4 else "{next_short:02}")
    return Periods("month", [match and _day(date, in_full[match[2]], 1, 1) for match in matches], spelling)


def _centuries(years: Sequence[str]) -> dict[str, int]:
    short = {int(year) for year in years if len(year) == 2}
    latest = likely_latest_year(short, date.today().year) if short else 0
    return {year: int(year) if len(year) == 4 else latest - (latest - int(year)) % 100 for year in years}


def _day(make: Callable[..., date], *parts: int) -> date | None:
    try:
        return make(*parts)
    except ValueError:
        return None
