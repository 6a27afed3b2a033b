"""What a preview answers."""

from evenhand.app.marginals.layout import Layout
from evenhand.app.marginals.result import UnderstoodTable
from evenhand.app.schema import Notice, ResponseModel


class GridColumn(ResponseModel):
    name: str
    label: str | None
    """What a second header row calls it."""
    values: list[str] | None
    """For a column of labels with at most 200 of them, those that `where` could choose."""


class GridRow(ResponseModel):
    at: int
    """Its position, as the layout counts."""
    level: int
    """How many steps its label is indented."""
    cells: list[str | None]


class PreviewGrid(ResponseModel):
    """The table as it was uploaded, or the rows of it that `where` chooses."""

    columns: list[GridColumn]
    rows: list[GridRow]
    row_count: int
    sections: list[str]
    """What `where` could choose as the `section`."""


class PreviewProblem(ResponseModel):
    code: str
    field: str | None
    message: str


class TablePreview(ResponseModel):
    """A table as it would be read."""

    problem: PreviewProblem | None
    """Why a census or a map would refuse the table as it stands. The grid and a layout are still given."""
    table: UnderstoodTable | None
    """Each group's figures and total, the bands, and what was left out and why."""
    tv: float | None
    """The total variation distance between the two groups that differ most."""
    warnings: list[Notice]
    layout: Layout | None
    """Correct it, and give it as `layout` in `marginals` or `population`. Null where there is no grid."""
    grid: PreviewGrid | None
    """Null for a `support` that is typed out, and for a population too large to hold."""
