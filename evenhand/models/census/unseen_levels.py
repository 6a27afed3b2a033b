"""Values that a census's tables have no proper place for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.axis import Axis
from evenhand.models.census.discretiser import Discretiser
from evenhand.models.errors import Notice
from evenhand.models.tables.columns import to_labels, to_numbers
from evenhand.models.tables.names import quoted
from evenhand.solvers.membership.rows import Cells

_TOLERATED_INEXACT, _EXAMPLES = 0.02, 8


def count_unseen(grid: Discretiser, columns: Sequence[pl.Series], cells: Cells) -> dict[str, Any]:
    """For one batch, whose `columns` go with the grid's names. Batches combine by adding the numbers and
    arrays, and joining the sets."""
    blank, inexact = np.zeros((2, len(grid.axes)), dtype=np.int64)
    examples: set[tuple[int, str]] = set()
    for at, (axis, levels) in enumerate(zip(grid.axes, grid.to_levels(cells), strict=True)):
        column, is_blank = columns[grid.names.index(axis.name)], levels == len(axis.values)
        if is_blank.any():
            blank[at] = is_blank.sum()
            labels = to_labels(column.filter(is_blank)).drop_nulls().unique().sort()
            examples |= {(at, label) for label in labels.head(_EXAMPLES)}
        inexact[at] = _inexact(axis, column, np.where(is_blank, 0, levels))
    return {"rows": len(cells), "blank": blank, "inexact": inexact, "examples": examples}


def unseen_warnings(grid: Discretiser, counts: dict[str, Any]) -> list[Notice]:
    found, rows = {}, counts["rows"]
    for at, axis in enumerate(grid.axes):
        if blank := counts["blank"][at]:
            unknown = sorted(label for own, label in counts["examples"] if own == at)[:_EXAMPLES]
            kind = f"a blank or a value that the census lacks ({quoted(unknown)})" if unknown else "a blank"
            message = (
                f"{blank:,} of {rows:,} rows have {kind} in {axis.name!r}. Only their other features speak "
                "for their group."
            )
            found[message] = "unknown_values" if unknown else "missing_values"
        if (inexact := counts["inexact"][at]) > _TOLERATED_INEXACT * rows:
            advice = " If the table lists where bands begin, give those as its bins." * (axis.pools is None)
            message = (
                f"{inexact:,} of {rows:,} rows have a value of {axis.name!r} that its table does not cover, "
                f"and were taken as at the nearest that it does.{advice}"
            )
            found[message] = "nearest_value"
    return [Notice(code=code, message=message) for message, code in found.items()]


class UnseenLevels:
    """The two functions above, over batches that come one after another."""

    def __init__(self, grid: Discretiser) -> None:
        self._grid = grid
        self._counts: dict[str, Any] = {}

    def add(self, columns: Sequence[pl.Series], cells: Cells) -> None:
        for name, new in count_unseen(self._grid, columns, cells).items():
            old = self._counts.get(name, set() if isinstance(new, set) else 0)
            self._counts[name] = old | new if isinstance(new, set) else old + new

    def warnings(self) -> list[Notice]:
        return unseen_warnings(self._grid, self._counts) if self._counts else []


def _inexact(axis: Axis, column: pl.Series, levels: Cells) -> int:
    if axis.labels is not None or (axis.bands is None and axis.span is None):
        return 0
    if axis.pools is None and len(axis.values) <= 20:
        return int((np.abs(to_numbers(column, "data") - axis.values[levels]) > 0).sum())
    return int(axis.locate(column, "data").is_outside.sum())
