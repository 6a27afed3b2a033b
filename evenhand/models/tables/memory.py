"""A table that is held in memory: rows in a request, or a user's frame."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from evenhand.models.errors import InvalidInput, Notice
from evenhand.models.tables.columns import present
from evenhand.models.tables.inline import Given, column_as_sent, label_column, typed_columns
from evenhand.models.tables.names import usable_name
from evenhand.models.tables.table import Table
from evenhand.models.tables.typing.profile import trimmed

BATCH_ROWS = 100_000


class MemoryTable(Table):
    """A column is typed when it is first read, and what that raises is added to `warnings`."""

    def __init__(
        self, given: Given, columns: list[str], row_count: int, field: str, warnings: list[Notice]
    ) -> None:
        self.field, self.columns, self.row_count = field, columns, row_count
        self._given, self._warnings = given, warnings
        self._typed: dict[str, pl.Series] = {}
        self._verbatim: dict[str, pl.Series] = {}
        self._labels: dict[str, pl.Series] = {}

    def keep_verbatim(self, column: str) -> None:
        self._require_usable([column])
        self._verbatim[column] = column_as_sent(self._given, column, keeps_blanks=False)

    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        names = list(dict.fromkeys(columns))
        new = [name for name in names if name not in self._verbatim]
        self._require_usable(new)
        if untyped := [name for name in new if name not in labels and name not in self._typed]:
            typed, warnings = self._infer(untyped)
            self._typed |= typed
            self._warnings += warnings
        for name in new:
            if name in labels and name not in self._labels:
                self._labels[name], warnings = label_column(self._given, name)
                self._warnings += warnings
        held = self._typed | {name: self._labels[name] for name in new if name in labels} | self._verbatim
        return pl.DataFrame([held[name] for name in names])

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        frame = self.read(self.columns if columns is None else columns, labels)
        yield from frame.iter_slices(BATCH_ROWS) if frame.height > BATCH_ROWS else [frame]

    def written(self, column: str) -> pl.Series:
        text = trimmed(column_as_sent(self._given, column).cast(pl.String))
        return present(text, self.read([column]).to_series())

    def _infer(self, names: Sequence[str]) -> tuple[dict[str, pl.Series], list[Notice]]:
        return typed_columns(self._given, names)

    def _require_usable(self, columns: Sequence[str]) -> None:
        if odd := [name for name in columns if usable_name(name) != name]:
            raise InvalidInput(f"A column named {odd[0][:80]!r} cannot be used. Rename it.", field=self.field)
