"""A table's layout as the API gives and takes it: a role for each row and column, by position."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictInt, model_validator

from evenhand.app.marginals.result import Reason
from evenhand.app.schema import RequestModel

Omission = Reason | Literal["heading", "not_chosen"]
Position = Annotated[StrictInt, Field(ge=0, le=2**31)]
Label = Annotated[str, Field(max_length=1000)]

_MOST_ENTRIES = 1 << 20


def _optional() -> Any:
    return Field(None, exclude_if=lambda value: value is None)


class LayoutEntry(RequestModel):
    at: Position
    """The position in the dataset, from 0."""
    through: Position | None = _optional()
    """The last position, where the entry is for a run of them."""
    reason: Omission | None = _optional()
    """Why it is left out. People whose value is `unknown` still count towards a total."""
    group: Label | None = _optional()
    """The group that its figures count."""
    value: Label | None = _optional()
    """The feature's value or band that its figures are at, in place of what the table calls it."""
    section: Label | None = _optional()
    """The part of the table that it is in. Sections are added together."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.through is not None and self.through < self.at:
            raise ValueError("through cannot come before at")
        return self


class LayoutRow(LayoutEntry):
    role: Literal["counts", "total", "left_out"]
    """A `total` is that of the rows used. It checks them, and turns percentages below it into counts."""


class LayoutColumn(LayoutEntry):
    role: Literal["feature", "group", "added", "counts", "total", "percent_of", "left_out"]
    """A `feature` or `group` column labels each row, and rows are summed over an `added` one. The `counts`
    are percentages of a `percent_of` column, if there is one."""
    feature: Label | None = _optional()
    """The feature whose values it holds. Default: the features take such columns in order."""


class Layout(RequestModel):
    """How to read a table. Where entries overlap the later one holds, so a correction can be appended."""

    shape: tuple[Position, Position] | None = None
    """The rows and columns of the table that it was made for. A table of another shape is refused."""
    columns: Annotated[list[LayoutColumn], Field(max_length=_MOST_ENTRIES)]
    """A column that is not listed is left out."""
    rows: list[LayoutRow] = Field(default_factory=list, max_length=_MOST_ENTRIES)
    """A row that is not listed holds counts."""
