"""A table as it was written: its labels, their indentation, and its figures from among flags and marks."""

from collections.abc import Collection

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_POINTS, MAX_ROWS_HELD, MAX_TABLE_CELLS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.where import Where
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.request import TableReading
from evenhand.app.tables.source import indents
from evenhand.app.tables.table import InlineTable, StoredTable, Table
from evenhand.models.bands import FOOTNOTE, has_range
from evenhand.models.tables.columns import to_labels, to_numbers
from evenhand.models.tables.names import usable_name
from evenhand.models.tables.typing.numbers import written_numbers
from evenhand.solvers.base import Floats, Ints


class Grid:
    """The rows that `where` chooses, held whole. A last total that the upload set aside is one more row."""

    def __init__(self, table: Table, frame: pl.DataFrame, positions: Ints) -> None:
        self.table, self.frame, self.names = table, frame, frame.columns
        self._inferred = table.dataset.inferred if isinstance(table, StoredTable) else {}
        self.titles: list[str] = self._inferred.get("titles", [])
        last_total = dict(zip(table.columns, self._inferred.get("total_row", ()), strict=False))
        self.shape = table.row_count + bool(last_total), len(self.names)
        """Of the whole table."""
        self.last_total: dict[str, str] = last_total if frame.height == table.row_count else {}
        self.positions = np.append(positions, table.row_count) if self.last_total else positions
        """Each row's place in the table."""
        self.height = len(self.positions)
        self._figures: dict[str, Floats | None] = {}

    @classmethod
    def read(cls, table: Table, reading: TableReading, field: str, written: Collection[str]) -> "Grid | None":
        """None if there are too many cells for that. The columns in `written` keep their spelling."""
        most = min(MAX_ROWS_HELD, MAX_TABLE_CELLS // len(table.columns))
        if not reading.where and table.row_count > most:
            return None
        where, frames, positions, seen, rows = Where(table, reading, field), [], [], 0, 0
        usable = [name for name in table.columns if usable_name(name) == name]
        for batch in table.batches(usable, [name for name in written if name in usable]):
            is_chosen = where.mask(batch)
            frames.append(batch.filter(is_chosen))
            positions.append(seen + np.flatnonzero(is_chosen))
            seen, rows = seen + batch.height, rows + frames[-1].height
            if rows > most:
                return None
        where.require(rows)
        return cls(table, pl.concat(frames, rechunk=True), np.concatenate(positions))

    @classmethod
    def whole(cls, table: Table, reading: TableReading, field: str, written: Collection[str]) -> "Grid":
        if (grid := cls.read(table, reading, field, written)) is None:
            message = (
                f"The table is past the limit of {MAX_TABLE_CELLS:,} cells or {MAX_ROWS_HELD:,} rows. Choose "
                f"some of its rows with `{field}.where`."
            )
            raise InvalidInput(message, field=table.field, code="support_too_large")
        return grid

    def heading(self, name: str) -> str:
        return self.table.headings.get(name, name)

    def labels(self, name: str, rows: Ints) -> pl.Series:
        """A column's values in these rows, which ascend."""
        column = self.frame[name]
        if len(rows) and rows[-1] == self.frame.height:
            last = pl.Series([self.last_total.get(name, "").strip() or None], dtype=pl.String)
            column = to_labels(column).clone().append(last)
        return column.gather(rows)

    def figures(self, name: str) -> Floats | None:
        """None if the column holds labels. Where a few cells are marks such as "(X)", those are blank."""
        if name not in self._figures:
            found = _figures(self.frame[name])
            self._figures[name] = None if found is None else self._with_last_total(name, found)
        return self._figures[name]

    def numbers(self, name: str, rows: Ints, field: str | None = None) -> Floats:
        """The figures in these rows of a column that is said to hold them."""
        # This passes on any guess about the column's decimal mark.
        self.table.resolve(name, self.table.field)
        if (figures := self.figures(name)) is not None:
            return figures[rows]
        # Words in the other rows are no fault.
        column = self.frame[name].clone().scatter(np.setdiff1d(np.arange(self.frame.height), rows), None)
        if (figures := _figures(column)) is None:
            figures = to_numbers(column, field or self.table.field)
        return self._with_last_total(name, figures)[rows]

    def has_percent_signs(self, name: str) -> bool:
        if (column := self.frame[name]).dtype == pl.String:
            return bool(column.str.ends_with("%").any())
        return bool(self._inferred.get("columns", {}).get(name, {}).get("symbol") == "%")

    def indents(self, name: str) -> Ints:
        """How far each label is set in, by spaces, a cell's format or leading dots."""
        depths = np.zeros(self.shape[0], dtype=np.int64)
        if self.frame[name].dtype != pl.String:
            return depths[self.positions]
        if isinstance(self.table, StoredTable):
            spaces = self.table.source.indents.get(name, [])
        elif isinstance(self.table, InlineTable):
            spaces = indents(pl.Series([str(row.get(name) or "") for row in self.table.rows]))
        depths[: len(spaces)] = spaces
        depths = depths[self.positions]
        dots = self.frame[name].str.extract(r"^(\.+)\pL").str.len_bytes().fill_null(0)
        depths[: self.frame.height] += dots.to_numpy()
        return depths

    def _with_last_total(self, name: str, figures: Floats) -> Floats:
        """One cell does not show whether 1,234 has a decimal comma, so the column's sum decides."""
        if not self.last_total:
            return figures
        text, expected = pl.Series([self.last_total.get(name, "").strip()]), np.nansum(figures)
        readings = [written_numbers(text, mark, pl.Float64)[0] for mark in ("point", "comma")]
        known = [float(reading) for reading in readings if reading is not None]
        return np.append(figures, min(known, key=lambda reading: abs(reading - expected), default=np.nan))


def _figures(column: pl.Series) -> Floats | None:
    if column.dtype.is_numeric():
        return column.cast(pl.Float64).to_numpy()
    if column.dtype != pl.String or column.str.contains(r"^\s*0\d+\s*$").any():
        return None
    # Reading is slow beside finding the distinct texts, and most columns of labels have no digit at all.
    if not column.str.contains(r"\d").any():
        return None
    texts = column.drop_nulls().unique()
    bare = texts.str.replace(r"([\d%]) ?(?:\[\w{1,8}\]|\(\w\)|[A-Za-z]|\*+)\s*$", "${1}")
    bare = bare.str.replace(rf"(\d)(?: \([\d.,]+ ?%?\)| \d\)| ?{FOOTNOTE.pattern})\s*$", "${1}")
    values = written_numbers(bare.str.strip_chars(), "point", pl.Float64)
    figures = column.replace_strict(texts, values, default=None, return_dtype=pl.Float64)
    marks = column.filter(figures.is_null()).drop_nulls().str.strip_chars()
    marks = marks.filter(~marks.str.contains(r"^(?:±|\+/-)"))
    strays = marks.filter(marks.str.contains(r"\d|\pL{3}"))
    # "<5" hides a small count, unless it opens a run of values such as ages.
    if 2 * (figures.drop_nulls().diff() == 1).sum() < figures.count() - 1:
        strays = strays.filter(~strays.str.contains(r"^[<≤] ?\d\d?$"))
    if len(strays):
        # "Total" or "90+" among numbers makes them labels. Any other word is a figure that cannot be read.
        seen = strays.unique().head(MAX_POINTS).to_list()
        if 2 * len(strays) > figures.count() or has_range(seen) or max(words.total_hints(seen)) >= Hint.SOME:
            return None
    return figures.to_numpy() if len(marks) < figures.count() * 4 else None
