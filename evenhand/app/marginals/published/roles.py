"""A layout as arrays, with an element for each of a grid's rows and columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.layout import Layout, LayoutEntry, Omission
from evenhand.app.marginals.published.grid import Grid
from evenhand.solvers.base import Bools, Ints

Texts = NDArray[np.object_]

_NAMES = ("group", "value", "section", "feature")


class Lines:
    """The rows, or the columns. None is a field that an entry of a `Layout` does not give."""

    def __init__(self, count: int, role: str) -> None:
        self.fields: dict[str, Texts] = {name: np.full(count, None) for name in ("role", "reason", *_NAMES)}
        self.fields["outer"] = np.full(count, None)
        """The section that `section` lies in, which only the guess tells apart."""
        self.fields["role"][:] = role

    def __getitem__(self, name: str) -> Texts:
        return self.fields[name]

    def having(self, *roles: str) -> Ints:
        return np.flatnonzero(np.any([self["role"] == role for role in roles], axis=0))

    def give(self, at: Ints | Bools | Sequence[int], role: str, reason: Omission | None = None) -> None:
        self["role"][at], self["reason"][at] = role, reason

    def leave_out(self, at: Ints | Bools | Sequence[int], reason: Omission | None) -> None:
        self.give(at, "left_out", reason)

    def apply(self, entries: Sequence[LayoutEntry], positions: Ints, count: int, field: str) -> None:
        """`positions` are these lines', ascending, among the `count` that the table has."""
        for number, entry in enumerate(entries):
            last = entry.at if entry.through is None else entry.through
            if last >= count:
                message = f"There is no position {last:,}: the table's run from 0 to {count - 1:,}."
                raise InvalidInput(message, field=f"{field}[{number}]", code="layout_mismatch")
            run = slice(*np.searchsorted(positions, [entry.at, last + 1]))
            given = vars(entry)
            self["role"][run], self["reason"][run] = given["role"], entry.reason
            for name in _NAMES:
                if given.get(name) is not None:
                    self[name][run] = given[name].strip() or None

    def entries(self, positions: Ints, count: int) -> list[dict[str, Any]]:
        """An entry for each run of like lines. Positions that are not among `positions` were not chosen."""
        whole = Lines(count, "left_out")
        whole["reason"][:] = "not_chosen"
        for name, values in self.fields.items():
            whole[name][positions] = values
        outer, section = whole.fields.pop("outer"), whole["section"]
        for at in np.flatnonzero(np.not_equal(outer, np.array(None))):
            section[at] = " / ".join(filter(None, (outer[at], section[at])))
        changes = np.any([values[1:] != values[:-1] for values in whole.fields.values()], axis=0)
        starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
        return [
            {name: values[start] for name, values in whole.fields.items() if values[start] is not None}
            | {"at": start, "through": end - 1 if end - start > 1 else None}
            for start, end in zip(starts, [*starts[1:], count], strict=True)
        ]


class Roles:
    """At first every row holds counts, and no column is used."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.rows = Lines(grid.height, "counts")
        self.columns = Lines(len(grid.names), "left_out")
        self.rows.leave_out(np.arange(grid.frame.height, grid.height), "total")

    @classmethod
    def of(cls, layout: Layout, grid: Grid, field: str) -> "Roles":
        height, width = grid.shape
        if layout.shape not in (None, grid.shape):
            raise InvalidInput(
                f"The layout was made for a table of {layout.shape[0]:,} rows and {layout.shape[1]:,} "
                f"columns, but this one has {height:,} and {width:,}. Preview this table for its own.",
                field=f"{field}.layout.shape",
                code="layout_mismatch",
            )
        roles = cls(grid)
        roles.rows.apply(layout.rows, grid.positions, height, f"{field}.layout.rows")
        roles.columns.apply(layout.columns, np.arange(width), width, f"{field}.layout.columns")
        return roles

    def layout(self) -> Layout:
        height, width = self._grid.shape
        rows = self.rows.entries(self._grid.positions, height)
        columns = self.columns.entries(np.arange(width), width)
        for entry in (*rows, *columns):
            entry.update({name: entry[name][:1000] for name in _NAMES if name in entry})
        return Layout.model_validate({"shape": (height, width), "columns": columns, "rows": rows})
