"""Rows sent in a request, and the columns of a user's frame, typed by the same rules as a file's."""

import json
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import polars as pl

from evenhand.models.errors import Notice
from evenhand.models.tables.columns import is_spelled, present
from evenhand.models.tables.typing.findings import Findings, NoHints
from evenhand.models.tables.typing.inference import plan_columns
from evenhand.models.tables.typing.months import MONTH_NAMES
from evenhand.models.tables.typing.numbers import MISSING, NO_NUMBER
from evenhand.models.tables.typing.profile import PADDING, Profile, trimmed

Given = Sequence[dict[str, Any]] | Callable[[str], pl.Series]
"""Rows, or what gives a frame's column by its name."""

_NOT_WORDS = NO_NUMBER | {"true", "false"}
_MONTHS = "|".join(names[0][:3] for names in MONTH_NAMES)
_WORDS = re.compile(
    r"(?is)[^\d:]\D*|\d+ ?(?:[-–]|to) ?\d+|\d+\+"
    rf"|(?!{_MONTHS}|mon|tue|wed|thu|fri|sat|sun|[a-z]+day)[a-z<>].*"
)
_PLAIN: tuple[tuple[re.Pattern[str], Callable[[str], Any], type[pl.DataType]], ...] = (
    (re.compile(r"-?(?:0|[1-9][0-9]{0,14})"), int, pl.Int64),
    (re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,20})?"), float, pl.Float64),
    (re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}"), date.fromisoformat, pl.Date),
)
_FEW_ROWS = 1000


def column_names(rows: Sequence[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def column_as_sent(rows: Given, name: str, *, keeps_blanks: bool = True) -> pl.Series:
    """A column with nothing inferred: it is text unless JSON itself gave all its values one type."""
    if callable(rows):
        series = _in_our_types(rows(name)).rename(name)
        return series if keeps_blanks or series.dtype != pl.String else _without_blanks(series)
    values = [None if (value := row.get(name)) != value else value for row in rows]
    types = {type(value) for value in values if value is not None}
    if types == {bool}:
        return pl.Series(name, values, dtype=pl.Boolean)
    if types == {int} and all(abs(value or 0) < 2**63 for value in values):
        return pl.Series(name, values, dtype=pl.Int64)
    if types == {float} or (types == {int, float} and all(abs(value or 0) < 2**53 for value in values)):
        return pl.Series(name, values, dtype=pl.Float64)
    cells = map(_as_text, values)
    return pl.Series(
        name, [cell if keeps_blanks or (cell and cell.strip()) else None for cell in cells], pl.String
    )


def _without_blanks(text: pl.Series) -> pl.Series:
    # Comparing is several times quicker than stripping, and no space sorts between these two.
    if ((text >= "!") & (text < "\x7f")).all():
        return text
    return text.set(text.str.strip_chars() == "", None)


def _in_our_types(series: pl.Series) -> pl.Series:
    """As an uploaded Parquet file's column would be read."""
    dtype = series.dtype
    if dtype in (pl.Int64, pl.String, pl.Boolean, pl.Date):
        return series
    if dtype == pl.Float64:
        return series if (is_finite := series.is_finite()).all() else series.set(~is_finite, None)
    if isinstance(dtype, pl.Datetime):
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if dtype.time_zone else series
        return in_utc.dt.cast_time_unit("us")
    if dtype.is_integer() or (isinstance(dtype, pl.Decimal) and dtype.scale == 0):
        whole = series.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == series.null_count() else series.cast(pl.String)
    if dtype.is_numeric():
        # By way of its digits, so that a single-precision 0.1 stays 0.1.
        return _in_our_types(series.cast(pl.String).cast(pl.Float64))
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series(series.name, list(map(_as_text, series.to_list())), pl.String)
    return series.cast(pl.String)


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return str(pl.Series([value]).cast(pl.String)[0])
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str)


def typed_columns(rows: Given, names: Sequence[str]) -> tuple[dict[str, pl.Series], list[Notice]]:
    columns = {name: column_as_sent(rows, name) for name in names}
    plain = {name: typed for name, series in columns.items() if (typed := _at_a_glance(series)) is not None}
    if len(plain) == len(columns):
        return plain, []
    # How one column writes its numbers settles doubts about another's.
    profiles = {name: Profile() for name, series in columns.items() if plain.get(name) is not series}
    for name, profile in profiles.items():
        profile.see(columns[name])
    findings = Findings()
    plans = plan_columns(profiles, NoHints(), findings, has_nulls=True)
    columns |= {name: plan.values(plan.written(columns[name])) for name, plan in plans.items()}
    # The rows themselves come back as they were sent, and their times are used as written.
    unsaid = ("converted_to_utc", "spellings_merged")
    return columns, [remark.notice for remark in findings.remarks if remark.notice.code not in unsaid]


def label_column(rows: Given, name: str) -> tuple[pl.Series, list[Notice]]:
    """The typed column, unless that would lose the spelling of its numbers or blank its only word."""
    columns, warnings = typed_columns(rows, [name])
    typed, warnings = columns[name], [notice for notice in warnings if notice.code == "ambiguous_missing"]
    is_blank = typed.null_count() == len(typed)
    if not (is_blank or typed.dtype.is_numeric()) or (sent := column_as_sent(rows, name)).dtype != pl.String:
        return typed, warnings
    text = trimmed(sent)
    if is_blank:
        return text.set(text.is_in(list(MISSING)), None), []
    text = present(text, typed)
    return typed if is_spelled(typed, text) or is_spelled(typed, text, as_labels=True) else text, warnings


def is_plain_word(cell: object) -> bool:
    """Whether it is text that typing leaves as it is, whatever else is in its column."""
    return (
        type(cell) is str
        and _WORDS.fullmatch(cell) is not None
        and cell.strip(PADDING) == cell
        and cell.lower() not in _NOT_WORDS
    )


def _at_a_glance(series: pl.Series) -> pl.Series | None:
    """The commonest columns, typed in Python, which for a few rows is far quicker than a profile."""
    if series.dtype != pl.String:
        return series
    is_short = len(series) <= _FEW_ROWS
    cells = (series if is_short else series.unique()).to_list()
    distinct = set(cells) - {None}
    if all(map(is_plain_word, distinct)):
        return series
    for form, read, dtype in _PLAIN if is_short else ():
        if all(map(form.fullmatch, distinct)):
            with suppress(ValueError):
                return pl.Series(series.name, [None if cell is None else read(cell) for cell in cells], dtype)
    return None
