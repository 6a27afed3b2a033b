"""Which cells an editor changes, and how their new values are spelled."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import polars as pl

from evenhand.app.tables.source import Placement
from evenhand.app.tables.table import StoredTable, written_text
from evenhand.app.tables.writing.fresh import defused
from evenhand.models.model import Edit
from evenhand.models.tables.columns import present, to_labels
from evenhand.models.tables.names import POSITION, written_name
from evenhand.models.tables.typing.numbers import SYMBOL


class CannotRewrite(Exception):
    """The uploaded file cannot take the changes. The message ends the sentence "..., since"."""


@dataclass(frozen=True)
class Change:
    """One column of a batch."""

    values: pl.Series
    text: pl.Series
    is_changed: pl.Series


@dataclass(frozen=True)
class Revision:
    positions: pl.Series
    changes: dict[Any, Change]
    """By the cell's index in its row, or by its name, as the placement has them."""


class Cell(NamedTuple):
    value: Any
    text: str | None


RowChange = tuple[int, dict[Any, Cell]]
Edits = Iterator[tuple[pl.DataFrame, Edit]]


def revisions(
    table: StoredTable, placement: Placement, edits: Edits, may_repeat_rows: bool
) -> Iterator[Revision]:
    """One for each batch, after one for the header where columns are added under it."""
    keys: dict[str, Any] = dict(placement.cells)
    free = placement.width
    for before, edit in edits:
        if edit.rows is not None and not may_repeat_rows:
            raise CannotRewrite("its rows are split")
        for name in (column.name for column in edit.columns):
            if name in table.columns and name not in keys:
                raise CannotRewrite(f"the column {name!r} is only a part of its cells")
            if name in table.dataset.inferred.get("filled_down", ()):
                raise CannotRewrite(f"one cell of {name!r} stands for several rows")
        added = [column.name for column in edit.columns if column.name not in keys]
        keys |= {name: name if free is None else free + at for at, name in enumerate(added)}
        if added and placement.header is not None:
            names = {keys[name]: pl.Series([name]) for name in added}
            changes = {key: Change(name, name, pl.Series([True])) for key, name in names.items()}
            yield Revision(pl.Series([placement.header]), changes)
        yield Revision(
            before[POSITION], {keys[new.name]: _change(table, before, new) for new in edit.columns}
        )


def row_changes(batches: Iterator[Revision], *, is_csv: bool = False) -> Iterator[RowChange]:
    """The rows that change, in order, each with its new cells."""
    for batch in batches:
        if not batch.changes:
            continue
        rows = pl.select(
            pl.any_horizontal(change.is_changed for change in batch.changes.values())
        ).to_series()
        columns = []
        for change in batch.changes.values():
            text = defused(change.text) if is_csv and change.values.dtype == pl.String else change.text
            columns.append(
                zip(
                    *(series.filter(rows).to_list() for series in (change.is_changed, change.values, text)),
                    strict=True,
                )
            )
        for position, *cells in zip(batch.positions.filter(rows).to_list(), *columns, strict=True):
            yield (
                position,
                {
                    key: Cell(value, text)
                    for key, (is_new, value, text) in zip(batch.changes, cells, strict=True)
                    if is_new
                },
            )


def as_written(table: StoredTable, edits: Edits, *, is_text: bool) -> Iterator[pl.DataFrame]:
    """The edited table for a new file: all text, or else text only where values would lose their spelling."""
    for before, edit in edits:
        spelled = set(table.columns if is_text else table.source.respelled)
        columns = {
            name: written_text(before, name) if name in spelled else before[name] for name in table.columns
        }
        for new in edit.columns:
            if is_text and new.name in columns:
                change = _change(table, before, new)
                new = change.text.zip_with(change.is_changed, columns[new.name]).alias(new.name)
            columns[new.name] = new
        yield pl.DataFrame(columns)


def has_decimal_commas(table: StoredTable) -> bool:
    return any(
        facts.get("decimal") == "comma" for facts in table.dataset.inferred.get("columns", {}).values()
    )


def _change(table: StoredTable, before: pl.DataFrame, new: pl.Series) -> Change:
    name, is_numeric = new.name, new.dtype.is_numeric()
    if name not in table.columns:
        text = new.cast(pl.String)
        text = text.str.replace(".", ",", literal=True) if is_numeric and has_decimal_commas(table) else text
        return Change(new, text, pl.repeat(True, len(new), eager=True))
    old, written = before[name], written_text(before, name)
    if new.dtype == old.dtype:
        is_changed = new.ne_missing(old)
    elif is_numeric:
        is_changed = new.cast(pl.Float64).ne_missing(old.cast(pl.Float64, strict=False))
    else:
        is_changed = to_labels(new).ne_missing(
            present(written, old) if name in table.source.codes else to_labels(old)
        )

    mark = table.dataset.inferred.get("columns", {}).get(name, {}).get("decimal")
    has_comma = mark == "comma" or (mark is None and old.dtype != pl.Float64 and has_decimal_commas(table))
    if new.dtype == pl.Boolean:
        # TRUE, True or true, as the cell was.
        text = new.cast(pl.String)
        text = text.str.to_titlecase().zip_with(written < "a", text)
        text = text.str.to_uppercase().zip_with(written.is_in(["TRUE", "FALSE"]), text)
    elif is_numeric and name in table.source.codes:
        point, thousands = (",", ".") if has_comma else (".", ",")
        gap = next(iter(written.str.extract(rf"\d([{thousands}\s'’])\d{{3}}").drop_nulls().head(1)), "")
        cells = zip(new.to_list(), written.to_list(), is_changed.to_list(), strict=True)
        text = pl.Series(
            [_like(value, was or "", point, gap) if is_new else None for value, was, is_new in cells],
            dtype=pl.String,
        )
    else:
        is_cast = old.dtype == pl.Float64 and (
            written_name(name) not in before or written.str.ends_with(".0").any()
        )
        text = new.cast(pl.String) if is_cast else to_labels(new)
        text = text.str.replace(".", ",", literal=True) if is_numeric and has_comma else text
    return Change(new, text, is_changed)


@lru_cache(maxsize=1 << 12)
def _like(value: float | None, was: str, point: str, gap: str) -> str | None:
    """With the old cell's currency or per cent sign and, at the least, its decimals."""
    if value is None:
        return None
    before, places, after = (
        found[1] if (found := re.search(pattern, was)) else ""
        for pattern in (rf"^[-+(]?({SYMBOL}\s*)", rf"[{point}](\d+)", rf"\d(\s*{SYMBOL})$")
    )
    whole, _, fraction = format(Decimal(repr(abs(value))), ",f").partition(".")
    fraction = fraction.rstrip("0").ljust(len(places), "0")
    return f"{'-' * (value < 0)}{before}{whole.replace(',', gap)}{point * bool(fraction)}{fraction}{after}"


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
