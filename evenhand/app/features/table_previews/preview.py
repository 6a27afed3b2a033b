"""Reading a table as a census would, and showing the grid and the layout behind the result."""

from contextlib import suppress

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses import count_table
from evenhand.app.features.table_previews.request import GridPaging, TablePreviewRequest
from evenhand.app.features.table_previews.result import (
    GridColumn,
    GridRow,
    PreviewGrid,
    PreviewProblem,
    TablePreview,
)
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.guess.columns import figure_columns
from evenhand.app.marginals.published.guess.proposal import Proposal
from evenhand.app.marginals.published.stages import Reading, field_of, propose_whole, read_grid
from evenhand.app.marginals.request import Marginals
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Tables
from evenhand.models.tables.columns import to_labels
from evenhand.solvers.transport.proof import pairwise_tv

_MOST_CELLS, _MOST_VALUES, _LONGEST_CELL = 30_000, 200, 300


def preview(request: TablePreviewRequest, paging: GridPaging, tables: Tables) -> TablePreview:
    reading = request.marginals or request.population
    assert reading is not None
    grid = proposal = None
    if reading.data is not None:
        grid, proposal = _laid_out(request, reading, tables)
    shown = {
        "layout": proposal and proposal.roles.layout(),
        "grid": grid and proposal and _shown(grid, proposal, paging),
    }
    try:
        counted = count_table(request, 0, tables)
    except InvalidInput as error:
        field = (error.field or "").removeprefix("tables[0]").lstrip(".") or None
        problem = PreviewProblem(code=error.code, field=field, message=error.message)
        return TablePreview(problem=problem, table=None, tv=None, warnings=tables.warnings, **shown)
    warnings = [
        Notice(code=notice.code, message=notice.message.removeprefix(f"Table {counted.name}: "))
        for notice in (*tables.warnings, *counted.warnings)
    ]
    tv = float(pairwise_tv(counted.mass.T).max())
    return TablePreview(problem=None, table=counted.understood, tv=tv, warnings=warnings, **shown)


def _laid_out(
    request: TablePreviewRequest, reading: Reading, tables: Tables
) -> tuple[Grid, Proposal] | tuple[None, None]:
    """Settings that do not fit the table are dropped, so that there is still a grid to correct."""
    assert reading.data is not None
    table = tables.open(reading.data, f"{field_of(reading)}.data")
    for attempt in (reading, Marginals(data=reading.data, where=reading.where), Marginals(data=reading.data)):
        with suppress(InvalidInput):
            grid = read_grid(table, request.features, attempt)
            return grid, propose_whole(grid, request.features, attempt)
    return None, None


def _shown(grid: Grid, proposal: Proposal, paging: GridPaging) -> PreviewGrid:
    rows = np.arange(grid.height)[paging.offset :][: min(paging.limit, _MOST_CELLS // len(grid.names))]
    cells = [to_labels(grid.labels(name, rows)).str.head(_LONGEST_CELL).to_list() for name in grid.names]
    side = [*proposal.roles.columns.having("feature"), *proposal.roles.columns.having("group"), 0][0]
    levels = np.unique(grid.indents(grid.names[side]), return_inverse=True)[1]
    figures = set(figure_columns(grid, [grid.names[at] for at in proposal.roles.columns.having("added")]))
    columns = []
    for name in grid.names:
        values = None if name in figures else grid.frame[name].drop_nulls().unique(maintain_order=True)
        offered = None if values is None or len(values) > _MOST_VALUES else to_labels(values).to_list()
        columns.append(GridColumn(name=name, label=grid.table.headings.get(name), values=offered))
    return PreviewGrid(
        columns=columns,
        rows=[
            GridRow(at=grid.positions[row], level=levels[row], cells=own)
            for row, *own in zip(rows, *cells, strict=True)
        ],
        row_count=grid.height,
        sections=proposal.choices.titles,
    )
