"""The rows to be projected, read against a map."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.models.axis import Axis
from evenhand.models.errors import InvalidInput
from evenhand.models.maps.repair_map import RepairMap
from evenhand.models.maps.space import Placed
from evenhand.models.model import Options
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.labels import SEPARATOR
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Ints
from evenhand.solvers.transport.draws import Counters, text_counters

# Where the first pass placed so many cells is kept for the second.
_REMEMBERED_CELLS = 1 << 22


@dataclass(frozen=True)
class Batch:
    columns: list[pl.Series]
    placed: Placed
    offsets: Ints
    """Where each row's layer begins in the map's stacked transitions."""


class BatchReader:
    def __init__(self, repair_map: RepairMap, table: Table, options: Options) -> None:
        self._people = repair_map.people
        axes = self._people.space.axes
        self.features = [table.resolve(axis.name, "data") for axis in axes]
        self.key = None if options.key is None else table.resolve(options.key, "key")
        self._group_by = [table.resolve(name, "group_by") for name in _group_columns(repair_map, options)]
        if self.key in self.features:
            message = (
                "The key must identify a person. A repaired feature would give equal values equal draws."
            )
            raise InvalidInput(message, field="key")
        labelled = [name for name, axis in zip(self.features, axes, strict=True) if axis.labels is not None]
        labelled += self._group_by + ([] if self.key is None else [self.key])
        for name in labelled:
            table.keep_verbatim(name)
        self.columns = list(dict.fromkeys(self.features + labelled))
        context = self._people.context
        self.context_columns = [] if context is None else context.grid.columns(table)
        self._strata = np.zeros(0 if context is None else table.row_count, dtype=np.uint8)
        self._placed: dict[tuple[int, int], Placed] = {}

    def steer(self, frame: pl.DataFrame, first_row: int) -> int:
        """Find the rows' strata, once for both passes, and count the rows with an unknown context value."""
        if (context := self._people.context) is None:
            return 0
        cells = context.grid.cells([frame[name] for name in self.context_columns], "data", first_row)
        self._strata[first_row : first_row + frame.height] = context.strata_of(cells)
        return context.unknown_rows(cells)

    def read(self, frame: pl.DataFrame, first_row: int) -> Batch:
        columns = [frame[name] for name in self.features]
        placed = self._placed.pop((first_row, frame.height), None)
        if placed is None:
            placed = self._people.space.place(columns, "data", first_row)
            if (first_row + frame.height) * len(columns) <= _REMEMBERED_CELLS:
                self._placed[first_row, frame.height] = placed
        if self._people.context is not None:
            strata = self._strata[first_row : first_row + frame.height].astype(np.int64)
            return Batch(columns, placed, strata * len(self._people.space.points))
        if not self._group_by:
            return Batch(columns, placed, np.zeros(frame.height, dtype=np.int64))
        names = to_labels(frame[self._group_by[0]])
        for name in self._group_by[1:]:
            names = names + SEPARATOR + to_labels(frame[name])
        groups = self._people.groups
        found = Axis("group", 1.0, np.arange(len(groups), dtype=float), groups).locate(names, "group_by")
        is_unknown = (placed.is_unknown | found.is_missing | found.is_unknown) & ~placed.is_missing
        offsets = found.position.lower * len(self._people.space.points)
        return Batch(columns, replace(placed, is_unknown=is_unknown), offsets)

    def counters(self, frame: pl.DataFrame, first_row: int) -> Counters:
        """What each row's draw depends on: its position, or its key, alike as a number or as text."""
        if self.key is None:
            return np.arange(first_row, first_row + frame.height, dtype=np.uint64)
        keys = frame[self.key]
        if keys.dtype == pl.Int64:
            return keys.to_numpy().view(np.uint64)
        labels = to_labels(keys)
        numbers = labels.cast(pl.Int64, strict=False)
        is_text = numbers.cast(pl.String).ne_missing(labels)
        counters = numbers.fill_null(0).to_numpy(writable=True).view(np.uint64)
        counters[is_text.to_numpy()] = text_counters(labels.filter(is_text).to_list())
        return counters


def _group_columns(repair_map: RepairMap, options: Options) -> list[str]:
    if not repair_map.is_group_aware:
        if options.group_by is not None:
            raise InvalidInput("This map is group-blind: it uses no group column.", field="group_by")
        return []
    if (columns := options.group_by or repair_map.group_by) is None:
        raise InvalidInput(
            "This map is group-aware: name the column that holds each row's group.", field="group_by"
        )
    return list(columns)
