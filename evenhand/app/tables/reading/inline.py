"""Rows sent in a request, typed by the same rules as a file's."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from evenhand.app.schema import Notice
from evenhand.app.tables.reading.formats.records import cell_text
from evenhand.app.tables.reading.options import Findings, ReadOptions
from evenhand.app.tables.reading.typing.inference import plan_columns
from evenhand.app.tables.reading.typing.profile import Profile


def column_as_sent(rows: Sequence[dict[str, Any]], name: str) -> pl.Series:
    """A column with nothing inferred: it is text unless JSON itself gave all its values one type."""
    values = [None if (value := row.get(name)) != value else value for row in rows]
    types = {type(value) for value in values if value is not None}
    if types == {bool}:
        return pl.Series(name, values, dtype=pl.Boolean)
    if types == {int} and all(abs(value or 0) < 2**63 for value in values):
        return pl.Series(name, values, dtype=pl.Int64)
    if types == {float} or (types == {int, float} and all(abs(value or 0) < 2**53 for value in values)):
        return pl.Series(name, values, dtype=pl.Float64)
    return pl.Series(name, [cell_text(value) for value in values], dtype=pl.String)


def frame_from_rows(
    rows: Sequence[dict[str, Any]], names: Sequence[str]
) -> tuple[pl.DataFrame, list[Notice]]:
    columns = {name: column_as_sent(rows, name) for name in names}
    profiles = {name: Profile() for name, series in columns.items() if series.dtype == pl.String}
    findings = Findings()
    if profiles:
        for name, profile in profiles.items():
            profile.see(columns[name])
        plans = plan_columns(profiles, ReadOptions(), findings)
        columns |= {name: plan.apply(columns[name]) for name, plan in plans.items()}
    return pl.DataFrame(columns), findings.warnings
