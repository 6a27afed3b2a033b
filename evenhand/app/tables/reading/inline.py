"""Rows sent in a request, typed by the same rules as a file's."""

import re
from collections.abc import Sequence
from typing import Any

import polars as pl

from evenhand.app.schema import Notice
from evenhand.app.tables.frames import is_spelled, present
from evenhand.app.tables.reading.formats.records import cell_text
from evenhand.app.tables.reading.options import Findings, ReadOptions
from evenhand.app.tables.reading.typing.inference import plan_columns
from evenhand.app.tables.reading.typing.numbers import MISSING, NO_NUMBER
from evenhand.app.tables.reading.typing.profile import PADDING, Profile, trimmed

Rows = Sequence[dict[str, Any]]

_NO_OPTIONS = ReadOptions()
_NOT_WORDS = NO_NUMBER | {"true", "false"}
_MAY_BE_TYPED = re.compile(r"\d|^:")


def column_as_sent(rows: Rows, name: str, *, keeps_blanks: bool = True) -> pl.Series:
    """A column with nothing inferred: it is text unless JSON itself gave all its values one type."""
    values = [None if (value := row.get(name)) != value else value for row in rows]
    types = {type(value) for value in values if value is not None}
    if types == {bool}:
        return pl.Series(name, values, dtype=pl.Boolean)
    if types == {int} and all(abs(value or 0) < 2**63 for value in values):
        return pl.Series(name, values, dtype=pl.Int64)
    if types == {float} or (types == {int, float} and all(abs(value or 0) < 2**53 for value in values)):
        return pl.Series(name, values, dtype=pl.Float64)
    cells = map(cell_text, values)
    return pl.Series(
        name, [cell if keeps_blanks or (cell and cell.strip()) else None for cell in cells], pl.String
    )


def typed_columns(rows: Rows, names: Sequence[str]) -> tuple[dict[str, pl.Series], list[Notice]]:
    columns = {name: column_as_sent(rows, name) for name in names}
    profiles = {name: Profile() for name, series in columns.items() if _needs_typing(series)}
    if not profiles:
        return columns, []
    for name, profile in profiles.items():
        profile.see(columns[name])
    findings = Findings()
    plans = plan_columns(profiles, _NO_OPTIONS, findings, has_nulls=True)
    columns |= {name: plan.values(plan.written(columns[name])) for name, plan in plans.items()}
    # The rows themselves come back as they were sent, and their times are used as written.
    unsaid = ("converted_to_utc", "spellings_merged")
    return columns, [remark.notice for remark in findings.remarks if remark.notice.code not in unsaid]


def label_column(rows: Rows, name: str) -> tuple[pl.Series, list[Notice]]:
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


def _needs_typing(series: pl.Series) -> bool:
    """Plain words are told in Python, which for a few rows is many times quicker than a profile."""
    if series.dtype != pl.String:
        return False
    return any(
        word is not None
        and (_MAY_BE_TYPED.search(word) or word.strip(PADDING) != word or word.lower() in _NOT_WORDS)
        for word in set(series.to_list())
    )
