"""A table's rows, discretised into a census's cells while a request is prepared."""

from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses.model import Census
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.table import Table
from evenhand.models.census import Discretiser, UnseenLevels
from evenhand.models.tables.names import quoted
from evenhand.solvers.membership.raking import FEWEST_PLACED
from evenhand.solvers.membership.rows import Cells

MAX_CELLS_READ = to_fit_memory(100_000_000)
"""Rows times tables, where a row's decision, label and weight take the room of `_OWN_CELLS` tables."""
_OWN_CELLS = 15


@dataclass(frozen=True)
class Discretised:
    cells: Cells
    warnings: list[Notice]


def read_cells(census: Census, table: Table) -> Discretised:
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
    cells, unseen, start = np.empty((table.row_count, len(grid.titles)), np.uint16), UnseenLevels(grid), 0
    is_occupied = census.is_listed
    placed, placed_by_table = 0, np.zeros(len(grid.titles))
    for batch in table.batches(list(dict.fromkeys(names))):
        columns = [batch[name] for name in names]
        cells[start : start + batch.height] = found = grid.cells(columns, table.field, start)
        unseen.add(columns, found)
        fits = is_occupied.take(found.T)
        placed, placed_by_table = placed + fits.all(axis=0).sum(), placed_by_table + fits.sum(axis=1)
        start += batch.height
    if placed < FEWEST_PLACED * table.row_count:
        worst = int(placed_by_table.argmin())
        known = f" It has {quoted(_values(grid, worst))}." if worst < len(grid.axes) else ""
        raise InvalidInput(
            f"Too few rows fit the census: only {placed_by_table[worst]:,.0f} of {table.row_count:,} have a "
            f"value that its table of {grid.titles[worst]!r} has people at.{known} Spell the values alike, "
            "or make a census without that table.",
            field=table.field,
            code="rows_unlike_census",
        )
    return Discretised(cells, unseen.warnings())


def _values(grid: Discretiser, at: int) -> list[str]:
    axis = grid.axes[at]
    return (
        axis.directory.keys.drop_nulls().to_list()
        if axis.directory and axis.is_pooled
        else grid.level_names(at)
    )
