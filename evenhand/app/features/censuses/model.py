"""A census as it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.app.errors import Conflict, NotFound
from evenhand.app.jobs import store
from evenhand.app.schema import Notice
from evenhand.app.storage.blobs import read_blob
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.tables import CensusTables


@dataclass(frozen=True, eq=False)
class Census:
    groups: list[str]
    grid: Discretiser
    tables: CensusTables
    """In the grid's order."""
    given: list[int]
    """Those that were asked for. The others are the margins of crossed tables."""
    warnings: list[Notice]
    """What had to be assumed, which whatever is made from the census should repeat."""

    @property
    def shares(self) -> Floats:
        return self.tables.shares

    @property
    def titles(self) -> list[str]:
        return self.grid.titles

    def axes_of(self, table: int) -> list[int]:
        crossed = table - len(self.grid.axes)
        return [table] if crossed < 0 else self.grid.crossings[crossed].axes

    def marginals(self, names: Sequence[str]) -> tuple[list[Axis], Floats, Floats, float] | None:
        """From a table that has all these features, if one does: their axes, the points (in the axes'
        coordinates), the mass of points by groups, and the number of people behind it."""
        for table, span in enumerate(self.tables.spans):
            own = {normalise(self.grid.axes[at].name): place for place, at in enumerate(self.axes_of(table))}
            if not own.keys() >= set(map(normalise, names)):
                continue
            crossed, places = table - len(self.grid.axes), [own[normalise(name)] for name in names]
            levels = (
                np.arange(span.stop - span.start - 1)[:, None]
                if crossed < 0
                else self.grid.crossings[crossed].points
            )
            mass = self.tables.mass[span]
            if mass[len(levels) :].any():
                continue
            points, merged = np.unique(levels[:, places], axis=0, return_inverse=True)
            totals = np.zeros((len(points), len(self.groups)))
            np.add.at(totals, merged, mass[: len(levels)])
            axes = [self.grid.axes[self.axes_of(table)[place]] for place in places]
            axes = [replace(axis, edges=None) if axis.pools is None else axis for axis in axes]
            coordinates = np.column_stack(
                [axis.values[column] for axis, column in zip(axes, points.T, strict=True)]
            )
            is_occupied = totals.sum(axis=1) > 0
            return axes, coordinates[is_occupied], totals[is_occupied], float(self.tables.sizes[table])
        return None

    def to_bundle(self) -> Bundle:
        """All under the name `census`, so that it can be merged into another bundle."""
        meta = {
            "groups": self.groups,
            "grid": self.grid.to_json(),
            "sizes": self.tables.sizes.tolist(),
            "given": self.given,
            "warnings": [notice.to_json() for notice in self.warnings],
        }
        return Bundle({"census": meta}, {"census": self.tables.mass})

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "Census":
        meta = bundle.meta["census"]
        grid = Discretiser.from_json(meta["grid"])
        tables = CensusTables(bundle.arrays["census"], np.array(grid.starts), np.array(meta["sizes"]))
        return cls(meta["groups"], grid, tables, meta["given"], [Notice(**one) for one in meta["warnings"]])


def load_census(tables: Tables, census_id: str) -> Census:
    """For a request that names one in `census_id`."""
    with tables.database.read() as connection:
        try:
            row = store.find_row(connection, census_id, "censuses")
        except NotFound as error:
            raise NotFound(error.message, field="census_id") from None
        content = read_blob(connection, census_id, "model")
    if row.status != "succeeded" or content is None:
        advice = "Wait for it with ?wait=SECONDS." if row.finished_at is None else "Make a new one."
        message = f"The census {census_id} is not ready: its status is {row.status}. {advice}"
        raise Conflict(message, field="census_id", code="no_result")
    return Census.from_bundle(Bundle.from_bytes(content))
