"""Changing some columns of a table while the others, and the order of rows, stay as they came."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from evenhand.app.tables.names import POSITION, written_name
from evenhand.app.tables.table import InlineTable, StoredTable, Table
from evenhand.solvers.base import Ints


@dataclass(frozen=True)
class Edit:
    """What becomes of some rows of a batch."""

    columns: Sequence[pl.Series]
    """Each replaces the column of its name, or is added at the end."""
    rows: Ints | None = None
    """For each row out, its row in the batch. None where there is one row out for each row in."""


Editor = Callable[[pl.DataFrame, int], Iterator[Edit]]
"""Given a batch and the count of rows before it, yields the edits that together make its output."""


def edits(table: Table, reads: Sequence[str], editor: Editor) -> Iterator[tuple[pl.DataFrame, Edit]]:
    """Each edit, with the rows that it gives as they were before it."""
    batches: Iterator[tuple[pl.DataFrame, pl.DataFrame]]
    if isinstance(table, StoredTable):
        batches = ((part, table.view(part)[table.columns]) for part in table.parts())
    else:
        assert isinstance(table, InlineTable)
        batches = iter([(table.as_sent(), table.read(reads))])
    first_row = 0
    for whole, batch in batches:
        for edit in editor(batch, first_row):
            yield whole if edit.rows is None else whole[edit.rows], edit
        first_row += whole.height


def edited_frames(table: Table, reads: Sequence[str], editor: Editor) -> Iterator[pl.DataFrame]:
    """The table after `editor`, which looks at the columns `reads`. Others keep their written text."""
    for before, edit in edits(table, reads, editor):
        stale = [POSITION, *(written_name(column.name) for column in edit.columns)]
        yield pl.DataFrame({s.name: s for s in (*before, *edit.columns) if s.name not in stale})


def edited_rows(table: InlineTable, reads: Sequence[str], editor: Editor) -> list[dict[str, Any]]:
    """Inline rows after `editor`. What it does not touch is not even typed, so it comes back exactly."""
    edited = []
    for edit in editor(table.read(reads), 0):
        rows = table.rows if edit.rows is None else [table.rows[row] for row in edit.rows.tolist()]
        names = [column.name for column in edit.columns]
        values = zip(*(column.to_list() for column in edit.columns), strict=True)
        edited += [row | dict(zip(names, new, strict=True)) for row, new in zip(rows, values, strict=True)]
    return edited
