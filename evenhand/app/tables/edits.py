"""Changing some columns of a table while the others, and the order of rows, stay as they came."""

from collections.abc import Callable, Iterator, Sequence

import polars as pl

from evenhand.app.tables.table import InlineTable, StoredTable, Table
from evenhand.models.model import Edit
from evenhand.models.tables.names import POSITION, written_name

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
        copies = [before[name].rename(copy) for copy, name in edit.copies.items()]
        yield pl.DataFrame({s.name: s for s in (*before, *edit.columns, *copies) if s.name not in stale})
