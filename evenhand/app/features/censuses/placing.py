"""A table's rows in a census's cells, while a request is prepared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses.grid import Grid
from evenhand.app.features.censuses.model import Census
from evenhand.app.marginals.axis import Axis
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.columns import to_labels, to_numbers
from evenhand.app.tables.names import quoted
from evenhand.app.tables.table import Table
from evenhand.solvers.membership.raking import FEWEST_PLACED
from evenhand.solvers.membership.rows import Cells

MAX_CELLS_READ = to_fit_memory(100_000_000)
"""Rows times tables, where a row's decision, label and weight take the room of `_OWN_CELLS` tables."""
_OWN_CELLS = 15

_TOLERATED_INEXACT = 0.02


@dataclass(frozen=True)
class Placed:
    cells: Cells
    warnings: list[Notice]


class Strays:
    """Counts, a batch at a time, the values that the tables have no proper place for."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._rows = grid, 0
        self._blank, self._inexact = np.zeros((2, len(grid.axes)), dtype=np.int64)
        self._unknown: list[dict[str, None]] = [{} for _ in grid.axes]

    def add(self, columns: Sequence[pl.Series], cells: Cells) -> None:
        """`columns` go with the grid's names."""
        self._rows += len(cells)
        for at, (axis, levels) in enumerate(zip(self._grid.axes, self._grid.to_levels(cells), strict=True)):
            column, is_blank = columns[self._grid.names.index(axis.name)], levels == len(axis.values)
            if is_blank.any():
                self._blank[at] += is_blank.sum()
                self._unknown[at] |= dict.fromkeys(
                    to_labels(column.filter(is_blank)).drop_nulls().unique().sort().head(9)
                )
            self._inexact[at] += _inexact(axis, column, np.where(is_blank, 0, levels))

    def warnings(self) -> list[Notice]:
        found = {}
        for axis, blank, inexact, unknown in zip(
            self._grid.axes, self._blank, self._inexact, self._unknown, strict=True
        ):
            if blank:
                kind = (
                    f"a blank or a value that the census lacks ({quoted(list(unknown)[:8])})"
                    if unknown
                    else "a blank"
                )
                message = (
                    f"{blank:,} of {self._rows:,} rows have {kind} in {axis.name!r}. Only their other "
                    "features speak for their group."
                )
                found[message] = "unknown_values" if unknown else "missing_values"
            if inexact > _TOLERATED_INEXACT * self._rows:
                advice = " If the table lists where bands begin, give those as its bins." * (
                    axis.pools is None
                )
                message = (
                    f"{inexact:,} of {self._rows:,} rows have a value of {axis.name!r} that its table does "
                    f"not cover, and were taken as at the nearest that it does.{advice}"
                )
                found[message] = "nearest_value"
        return [Notice(code=code, message=message) for message, code in found.items()]


def _inexact(axis: Axis, column: pl.Series, levels: Cells) -> int:
    if axis.labels is not None or (axis.bands is None and axis.span is None):
        return 0
    if axis.pools is None and len(axis.values) <= 20:
        return int((np.abs(to_numbers(column, "data") - axis.values[levels]) > 0).sum())
    return int(axis.locate(column, "data").is_outside.sum())


def read_cells(census: Census, table: Table) -> Placed:
    grid = census.grid
    if table.row_count > (most := MAX_CELLS_READ // (len(grid.titles) + _OWN_CELLS)):
        message = (
            f"With this census's tables at most {most:,} rows can be used, "
            f"and there are {table.row_count:,}. Give a random sample of them."
        )
        raise TooLarge(message, field=table.field, code="too_many_rows")
    try:
        names = grid.columns(table)
    except InvalidInput as error:
        error.message += f" The census needs the columns {quoted(grid.names)}."
        raise
    cells, strays, start = np.empty((table.row_count, len(grid.titles)), np.uint16), Strays(grid), 0
    is_occupied = census.tables.mass.sum(axis=1) > 0
    placed, placed_by_table = 0, np.zeros(len(grid.titles))
    for batch in table.batches(list(dict.fromkeys(names))):
        columns = [batch[name] for name in names]
        cells[start : start + batch.height] = found = grid.cells(columns, table.field, start)
        strays.add(columns, found)
        fits = is_occupied.take(found.T)
        placed, placed_by_table = placed + fits.all(axis=0).sum(), placed_by_table + fits.sum(axis=1)
        start += batch.height
    if placed < FEWEST_PLACED * table.row_count:
        worst = int(placed_by_table.argmin())
        known = f" It has {quoted(grid.level_names(worst))}." if worst < len(grid.axes) else ""
        raise InvalidInput(
            f"Too few rows fit the census: only {placed_by_table[worst]:,.0f} of {table.row_count:,} have a "
            f"value that its table of {grid.titles[worst]!r} has people at.{known} Spell the values alike, "
            "or make a census without that table.",
            field=table.field,
            code="rows_unlike_census",
        )
    return Placed(cells, strays.warnings())
