"""Which cell of each table a row is in."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.axis import Axis
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import normalise
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Ints
from evenhand.solvers.membership.rows import Cells, hash_rows

_BLANK_LABELS = ("?", "", "n/a", "nan", "null", "<na>", "missing", "blank", "not stated", "unknown")


@dataclass(frozen=True, eq=False)
class Crossing:
    """A table of several features. Its cells are its points, then all other combinations, then the blank."""

    axes: list[int]
    points: Cells
    """Shape (points, features): a level on each of `axes`."""

    def find(self, levels: Cells) -> Ints:
        """Each combination's point, or the count of points if it is none of them."""
        known, order = self._keys
        keys = hash_rows(levels, np.zeros(len(levels), dtype=np.int64))
        at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[at] == keys, order[at], len(known))

    @cached_property
    def by_levels(self) -> dict[tuple[int, ...], int]:
        return {tuple(point): at for at, point in enumerate(self.points.tolist())}

    @cached_property
    def _keys(self) -> tuple[Any, Ints]:
        keys = hash_rows(self.points, np.zeros(len(self.points), dtype=np.int64))
        return np.sort(keys), np.argsort(keys)


@dataclass(frozen=True, eq=False)
class Discretiser:
    """A table for each axis, whose cells are its levels and then the blank; and then the crossed tables.

    Cells are numbered through all the tables. A blank cell also takes values that the table does not know.
    """

    axes: list[Axis]
    """A numeric axis always has edges. A feature that tables band differently has several."""
    crossings: list[Crossing]

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(axis.name for axis in self.axes))

    @cached_property
    def titles(self) -> list[str]:
        crossed = [" by ".join(self.axes[at].name for at in crossing.axes) for crossing in self.crossings]
        return [axis.name for axis in self.axes] + crossed

    @cached_property
    def starts(self) -> list[int]:
        widths = [len(axis.values) + 1 for axis in self.axes] + [
            len(one.points) + 2 for one in self.crossings
        ]
        return [0, *np.cumsum(widths).tolist()]

    @property
    def width(self) -> int:
        return self.starts[-1]

    def columns(self, table: Table) -> list[str]:
        """The table's column for each of `names`."""
        columns = [table.resolve(name, table.field) for name in self.names]
        for axis, at in zip(self.axes, self._column_of_axis, strict=True):
            if axis.labels is not None:
                table.keep_verbatim(columns[at])
        return columns

    def cells(self, columns: Sequence[pl.Series], field: str, first_row: int = 0) -> Cells:
        """`columns` go with `names`."""
        return self.from_levels(
            [
                self.levels(at, columns[column], field, first_row)
                for at, column in enumerate(self._column_of_axis)
            ]
        )

    def levels(self, at: int, column: pl.Series, field: str, first_row: int = 0) -> Cells:
        """A column on one axis. The level past the last is the blank."""
        axis = self.axes[at]
        located = axis.locate(column, field, first_row)
        levels = located.position.lower.astype(np.uint16)
        levels[located.is_unknown] = len(axis.values)
        levels[located.is_missing] = self._blank_levels[at]
        return levels

    def from_levels(self, levels: Sequence[Cells]) -> Cells:
        found = list(levels)
        for crossing in self.crossings:
            points = crossing.find(np.array([levels[at] for at in crossing.axes]).T).astype(np.uint16)
            for at in crossing.axes:
                points[levels[at] == len(self.axes[at].values)] = len(crossing.points) + 1
            found.append(points)
        return np.add(np.array(found).T, np.array(self.starts[:-1], dtype=np.uint16), order="C")

    def to_levels(self, cells: Cells) -> list[Cells]:
        return [cells[:, at] - np.uint16(self.starts[at]) for at in range(len(self.axes))]

    def cells_of(self, values: Sequence[object]) -> list[int] | None:
        """One row's cells, without Polars. None unless each value is a plain number or a known label."""
        levels = []
        for axis, at, edges in zip(self.axes, self._column_of_axis, self._edges, strict=True):
            value: Any = values[at]
            if edges is not None and type(value) in (int, float) and abs(value) < 2**53:
                levels.append(bisect_right(edges, value))
            elif edges is None and type(value) in (str, int, bool):
                known, label = (
                    self._label_levels[len(levels)],
                    value if type(value) is str else to_label(value),
                )
                levels.append(known.get(label.upper() if axis.is_pooled else label, -1))
            elif axis.bands is not None and type(value) is str:
                levels.append(self._label_levels[len(levels)].get(value, -1))
            else:
                return None
        if -1 in levels:
            return None
        levels += [
            one.by_levels.get(tuple(levels[at] for at in one.axes), len(one.points)) for one in self.crossings
        ]
        return [start + level for start, level in zip(self.starts, levels, strict=False)]

    def level_names(self, at: int) -> list[str]:
        axis = self.axes[at]
        if (labels := axis.labels or axis.band_labels) is not None:
            return labels
        if axis.pools is None or axis.edges is None or not len(axis.edges):
            return [f"{value:.10g}" for value in axis.values]
        edges = [f"{edge:.10g}" for edge in axis.edges]
        return [
            f"under {edges[0]}",
            *(f"{low} to under {high}" for low, high in pairwise(edges)),
            f"{edges[-1]} or more",
        ]

    def to_json(self) -> dict[str, Any]:
        crossings = [{"axes": one.axes, "points": one.points.tolist()} for one in self.crossings]
        return {"axes": [axis.to_json() for axis in self.axes], "crossings": crossings}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Discretiser":
        crossings = [Crossing(one["axes"], np.array(one["points"], np.uint16)) for one in stored["crossings"]]
        return cls([Axis.from_json(axis) for axis in stored["axes"]], crossings)

    @cached_property
    def _column_of_axis(self) -> list[int]:
        return [self.names.index(axis.name) for axis in self.axes]

    @cached_property
    def _edges(self) -> list[list[float] | None]:
        return [None if axis.edges is None else axis.edges.tolist() for axis in self.axes]

    @cached_property
    def _label_levels(self) -> list[dict[str, int]]:
        found = []
        for axis in self.axes:
            if axis.directory is not None and axis.is_pooled:
                listed = zip(axis.directory.keys.to_list(), axis.directory.levels.tolist(), strict=True)
                found.append(dict(listed))
            else:
                labels = axis.labels or axis.band_labels or []
                found.append({label: level for level, label in enumerate(labels) if label.strip()})
        return found

    @cached_property
    def _blank_levels(self) -> list[int]:
        """Where a table counts the people who gave no answer, a blank belongs with them."""
        found = []
        for axis in self.axes:
            # Blank and Null are surnames.
            is_personal = axis.directory is not None and axis.directory.listing == "names"
            labels = [] if is_personal else axis.labels or []
            levels = {normalise(label): level for level, label in enumerate(labels)}
            found.append(
                next(
                    (levels[key] for key in map(normalise, _BLANK_LABELS) if key in levels), len(axis.values)
                )
            )
        return found
