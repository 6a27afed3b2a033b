"""A table's figures, from among its flags and marks."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.marginals.bands import has_range
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.words import Hint
from evenhand.app.tables.reading.typing.numbers import written_numbers
from evenhand.app.tables.table import StoredTable, Table
from evenhand.solvers.base import Floats


def read_figures(column: pl.Series) -> Floats | None:
    """A column's figures, if that is what it holds. Where a few are marks such as "(X)", those are blank."""
    if column.dtype.is_numeric():
        return column.cast(pl.Float64).to_numpy()
    if column.dtype != pl.String or column.str.contains(r"^\s*0\d+\s*$").any():
        return None
    bare = column.str.replace(r"([\d%]) ?(?:\[\w{1,8}\]|\(\w\)|[A-Za-z]|\*+)\s*$", "${1}")
    figures = written_numbers(bare.str.strip_chars(), "point", pl.Float64)
    marks = column.filter(figures.is_null()).drop_nulls().str.strip_chars()
    marks = marks.filter(~marks.str.contains(r"^(?:±|\+/-)"))
    strays = marks.filter(marks.str.contains(r"\d|\pL{3}"))
    if len(strays):
        # "Total" or "90+" among numbers makes them labels. Any other word is a figure that cannot be read.
        seen = strays.unique().head(MAX_POINTS).to_list()
        if 2 * len(strays) > figures.count() or has_range(seen) or max(words.total_hints(seen)) >= Hint.SOME:
            return None
    return figures.to_numpy() if len(marks) < figures.count() * 4 else None


def last_total(table: Table, names: Sequence[str], sums: Floats) -> tuple[str, Floats] | None:
    """The label and figures of the row that uploading set aside, unless it only says 100% below counts."""
    cells = table.dataset.inferred.get("total_row") if isinstance(table, StoredTable) else None
    if not cells:
        return None
    row = dict(zip(table.columns, cells, strict=False))
    totals = np.array([*map(_nearest_reading, (row.get(name, "") for name in names), sums)])
    if np.isnan(totals).all() or (is_unit(totals).all() and not is_unit(sums).all()):
        return None
    return cells[0].strip(), totals


def _nearest_reading(cell: str, expected: float) -> float:
    """One cell does not show whether 1,234 has a decimal comma."""
    text = pl.Series([cell.strip()])
    readings = [written_numbers(text, mark, pl.Float64)[0] for mark in ("point", "comma")]
    known = [float(reading) for reading in readings if reading is not None]
    return min(known, key=lambda reading: abs(reading - expected), default=np.nan)
