"""What every kind of model offers to those who apply it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, Protocol

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.tables.names import quoted
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Ints

MAX_SPLIT_ROWS = 20_000_000

Row = dict[str, Any]
Counts = dict[str, Any]
"""What a batch adds to a report: numbers, arrays, sets, and further counts. See `add_counts`."""


@dataclass(frozen=True)
class Options:
    """How to apply a model. All but the last two are a request's fields, which docs/models.md describes."""

    mode: Literal["sample", "split", "mean"] = "sample"
    seed: int | None = None
    key: str | None = None
    group_by: Sequence[str] | None = None
    horizon: int | None = None
    keep_original: bool = False
    most_rows: int = MAX_SPLIT_ROWS
    """The most that `split` may make."""
    mixes_types: bool = False
    """Whether the rows go back as Python's or JSON's own values, so that a column may mix types."""


@dataclass(frozen=True)
class Summary:
    report: dict[str, Any]
    warnings: list[Notice]


@dataclass(frozen=True)
class Edit:
    """What becomes of some rows of a batch."""

    columns: Sequence[pl.Series]
    """Each replaces the column of its name, or is added at the end."""
    rows: Ints | None = None
    """For each row out, its row in the batch. None where there is one row out for each row in."""
    copies: Mapping[str, str] = field(default_factory=dict)
    """Which of `columns` are copies, and of what. Whoever has the original as it came should use that."""


class Application(ABC):
    """A model bound to one table, which it goes over twice.

    The first pass finds any bad row and gives the report, so that both come before any row is sent. The
    second makes the edits. What becomes of a row does not depend on the batch that it is in.
    """

    table: Table
    reads: list[str]
    """The columns that a batch must have."""
    copies: Mapping[str, str] = MappingProxyType({})
    """As in each of its edits."""

    @abstractmethod
    def count(self, batch: pl.DataFrame, first_row: int) -> Counts:
        """The first pass over one batch. `first_row` is the number of rows before it."""

    @abstractmethod
    def summarise(self, counts: Counts) -> Summary: ...

    @abstractmethod
    def edits(self, batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        """The second pass, over rows that have been counted. Together the edits make the batch's output."""

    def first_pass(self) -> Counts:
        counts, first_row = [], 0
        for batch in self.table.batches(self.reads):
            counts.append(self.count(batch, first_row))
            first_row += batch.height
        return add_counts(counts)

    def second_pass(self) -> Edit:
        """One edit of the whole table, for a caller who holds that in memory."""
        parts, rows, first_row = [], [], 0
        for batch in self.table.batches(self.reads):
            for edit in self.edits(batch, first_row):
                parts.append(edit.columns)
                rows += [] if edit.rows is None else [edit.rows + first_row]
            first_row += batch.height
        columns = [pl.concat(pieces) for pieces in zip(*parts, strict=True)]
        return Edit(columns, np.concatenate(rows) if rows else None, self.copies)


class Forecaster(Protocol):
    def predict(self, table: Table, horizon: int | None) -> tuple[pl.DataFrame, Summary]:
        """The next periods of each trajectory in the table. The report describes the intervals."""


def add_counts(parts: Iterable[Counts]) -> Counts:
    """The counts of several batches as those of one: sets are joined, and the rest is added."""
    total: Counts = {}
    for part in parts:
        for name, new in part.items():
            if name not in total:
                total[name] = new
            elif isinstance(new, dict):
                total[name] = add_counts([total[name], new])
            else:
                total[name] = total[name] | new if isinstance(new, set) else total[name] + new
    return total


def require_free(added: Iterable[str], table: Table) -> None:
    """Refuse a table that has a column which the model would add."""
    if taken := [name for name in added if name in table.columns]:
        message = f"The table already has {quoted(taken)}, which this would overwrite. Rename or drop that."
        raise InvalidInput(message, field="data", code="column_taken")


def require_keys(keys: pl.Series, first_row: int) -> None:
    if keys.has_nulls():
        message = f"Row {first_row + keys.is_null().arg_true()[0] + 1:,} has no key in {keys.name!r}."
        raise InvalidInput(message, field="key", code="missing_key")


def edited_rows(rows: Sequence[Row], edits: Iterable[Edit]) -> list[Row]:
    """Rows after their edits. What these do not touch is not even typed, so it comes back exactly."""
    edited = []
    for edit in edits:
        before = rows if edit.rows is None else [rows[row] for row in edit.rows.tolist()]
        names = [column.name for column in edit.columns]
        values = [
            [row.get(edit.copies[name]) for row in before] if name in edit.copies else column.to_list()
            for name, column in zip(names, edit.columns, strict=True)
        ]
        new = (dict(zip(names, cells, strict=True)) for cells in zip(*values, strict=True))
        edited += [row | cells for row, cells in zip(before, new, strict=True)]
    return edited
