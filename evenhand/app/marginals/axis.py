"""An axis is a map's view of one feature: its values, its bins or its categories."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from evenhand.app.marginals.result import FeatureReport, Value
from evenhand.app.tables.columns import to_labels, to_numbers
from evenhand.app.tables.names import loose
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.transport.projection import Position, count_reached, place_between


@dataclass(frozen=True)
class Located:
    """A column on an axis. A row that is missing or unknown has some valid position, which means nothing."""

    position: Position
    is_missing: Bools
    is_unknown: Bools
    is_outside: Bools


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    weight: float
    values: Floats
    """Ascending coordinates: the values themselves, each bin's median, or each category's number."""
    labels: list[str] | None = None
    """The categories, for a categorical feature."""
    edges: Floats | None = None
    pools: Floats | None = None
    """For a binned feature, the values that a row arriving in each bin may take."""
    span: tuple[float, float] | None = None
    """The range that was seen. None for categories, and for given edges, whose end bins are open."""

    def locate(self, column: pl.Series, field: str, first_row: int = 0) -> Located:
        nowhere = np.zeros(len(column), dtype=bool)
        is_missing = column.is_null().to_numpy() if column.has_nulls() else nowhere
        if self.labels is not None:
            labels = to_labels(column)
            seen = labels.drop_nulls().unique()
            numbers = pl.Series(
                [self._category_numbers.get(loose(label), -1) for label in seen], dtype=pl.Int64
            )
            codes = labels.replace_strict(seen, numbers, default=-1).cast(pl.Int64).fill_null(-1).to_numpy()
            return Located(Position(np.maximum(codes, 0)), is_missing, (codes < 0) & ~is_missing, nowhere)
        values = to_numbers(column, field, first_row)
        is_outside = nowhere if self.span is None else (values < self.span[0]) | (values > self.span[1])
        if column.has_nulls():
            values = np.where(is_missing, self.values[0], values)
        if self.edges is None:
            return Located(place_between(self.values, values), is_missing, nowhere, is_outside)
        return Located(Position(count_reached(self.edges, values)), is_missing, nowhere, is_outside)

    def shown(self, coordinates: Floats) -> list[Value]:
        """Coordinates as the user knows them."""
        if self.labels is not None:
            return [self.labels[int(code)] for code in coordinates]
        return list((coordinates.astype(np.int64) if is_whole(coordinates) else coordinates).tolist())

    def report(self) -> FeatureReport:
        return FeatureReport(
            name=self.name,
            kind="numeric" if self.labels is None else "categorical",
            levels=len(self.values),
            edges=None if self.edges is None else self.edges.tolist(),
        )

    def to_json(self) -> dict[str, Any]:
        arrays = {"values": self.values, "edges": self.edges, "pools": self.pools}
        lists = {name: None if array is None else array.tolist() for name, array in arrays.items()}
        return {"name": self.name, "weight": self.weight, "labels": self.labels, "span": self.span, **lists}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Axis":
        edges, pools = (
            None if stored[name] is None else np.array(stored[name]) for name in ("edges", "pools")
        )
        values = np.array(stored["values"])
        return cls(stored["name"], stored["weight"], values, stored["labels"], edges, pools, stored["span"])

    @cached_property
    def _category_numbers(self) -> dict[str, int]:
        return {loose(label): number for number, label in enumerate(self.labels or [])}


def is_whole(values: Floats) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) <= 2.0**53)).all())
