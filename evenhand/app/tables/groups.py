"""Which group each row belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_label, to_labels
from evenhand.app.tables.names import loose, match_name, quoted
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Ints

SEPARATOR = " / "

GroupBy = Annotated[
    list[str],
    Field(
        min_length=1,
        max_length=8,
        description='The columns that define the groups. Several make intersections, named as in "a / b".',
    ),
]
GroupNames = Annotated[
    list[str | bool | int | float],
    Field(min_length=1, max_length=1000, description="Use only these groups. Rows of others are counted."),
]


@dataclass(frozen=True)
class Labels:
    """A column's distinct values, with those that differ only in case or spaces taken as one."""

    names: list[str]
    codes: Ints
    """For each row, an index into `names`, or -1 where the value is missing."""
    merged: list[list[str]]
    """The sets of spellings that were taken as one, the kept spelling first."""


@dataclass(frozen=True)
class Grouping:
    names: list[str]
    """In the order asked for, or else sorted."""
    codes: Ints
    """For each row, an index into `names`, or -1 for a row that is unknown or not asked for."""
    columns: list[str]
    unknown_rows: int
    """Rows with a blank in a group column."""
    other_rows: int
    """Rows of groups that were not asked for."""
    warnings: list[Notice]


def encode_labels(series: pl.Series) -> Labels:
    """Each label keeps its commonest spelling, so the result does not depend on the order of the rows."""
    series = series.rename("value")
    counts = series.drop_nulls().value_counts(name="rows").sort("value")
    spelled = to_labels(counts["value"]).to_list()
    spellings: dict[str, list[tuple[int, str]]] = {}
    for label, rows in zip(spelled, counts["rows"], strict=True):
        if key := loose(label):
            spellings.setdefault(key, []).append((-rows, label))
    ranked = [[label for _, label in sorted(found)] for found in spellings.values()]
    if series.dtype == pl.String:
        ranked.sort(key=lambda labels: labels[0].strip().casefold())
    code_of = {label: code for code, labels in enumerate(ranked) for label in labels}
    new = pl.Series([code_of.get(label, -1) for label in spelled], dtype=pl.Int64)
    codes = series.replace_strict(counts["value"], new, default=-1, return_dtype=pl.Int64).fill_null(-1)
    merged = [labels for labels in ranked if len(labels) > 1]
    return Labels([labels[0].strip() for labels in ranked], codes.to_numpy(), merged)


def assign_groups(
    table: Table,
    group_by: Sequence[str],
    groups: Sequence[object] | None = None,
    *,
    max_groups: int,
    min_groups: int = 2,
    prefix: str = "",
) -> Grouping:
    """Group a table's rows. `prefix` is the path to the request's `group_by`, such as "population."."""
    field = f"{prefix}group_by"
    columns = [table.resolve(name, field) for name in group_by]
    if len(set(columns)) < len(columns):
        raise InvalidInput(f"A column is named twice in {quoted(columns)}.", field=field)
    labels = [encode_labels(series) for series in table.read(columns)]
    names, codes = _intersect(labels, field)
    unknown_rows = int((codes < 0).sum())
    if groups is not None:
        field = f"{prefix}groups"
        names, codes = _select(names, codes, groups, field)
    other_rows = int((codes < 0).sum()) - unknown_rows

    if len(names) < min_groups:
        found = f"there is only {quoted(names)}" if names else f"every row has a blank in {quoted(columns)}"
        message = f"At least {min_groups} group{'s are' if min_groups > 1 else ' is'} needed, but {found}."
        raise InvalidInput(message, field=field, code="too_few_groups")
    if len(names) > max_groups:
        raise InvalidInput(
            f"There are {len(names):,} groups, past the limit of {max_groups:,}. "
            "Group by fewer or coarser columns.",
            field=field,
            code="too_many_groups",
        )
    warnings = [
        Notice(
            code="labels_merged",
            message=f"In {column!r}, labels that differ only in case or spaces are one group: "
            + "; ".join(quoted(spellings) for spellings in found.merged[:5])
            + ".",
        )
        for column, found in zip(columns, labels, strict=True)
        if found.merged
    ]
    if unknown_rows:
        message = (
            f"{unknown_rows:,} of {table.row_count:,} rows have a blank in {quoted(columns)}, so their group "
            "is unknown. They are counted, and are in no group's figures."
        )
        warnings.append(Notice(code="unknown_group", message=message))
    return Grouping(names, codes, columns, unknown_rows, other_rows, warnings)


def _intersect(labels: Sequence[Labels], field: str) -> tuple[list[str], Ints]:
    names, codes = labels[0].names, labels[0].codes
    for other in labels[1:]:
        is_known = (codes >= 0) & (other.codes >= 0)
        width = len(other.names)
        pairs, inverse = np.unique(codes[is_known] * width + other.codes[is_known], return_inverse=True)
        names = [f"{names[pair // width]}{SEPARATOR}{other.names[pair % width]}" for pair in pairs.tolist()]
        codes = np.full(len(codes), -1)
        codes[is_known] = inverse
    if len(set(names)) < len(names):
        message = (
            f"Two intersections get the same name, since labels hold {SEPARATOR!r}. Rename those labels."
        )
        raise InvalidInput(message, field=field)
    return names, codes


def _select(names: list[str], codes: Ints, groups: Sequence[object], field: str) -> tuple[list[str], Ints]:
    chosen = list(dict.fromkeys(match_name(to_label(group), names, "group", field) for group in groups))
    # One slot more than there are names, which the code -1 lands on.
    renumbered = np.full(len(names) + 1, -1)
    renumbered[[names.index(name) for name in chosen]] = np.arange(len(chosen))
    return chosen, renumbered[codes]
