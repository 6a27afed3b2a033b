"""A census as it is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.app.errors import Conflict, InvalidInput, NotFound
from evenhand.app.jobs import store
from evenhand.app.schema import Notice
from evenhand.app.storage.blobs import read_blob
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.membership.rows import Cells
from evenhand.solvers.membership.tables import CensusTables

_UNPLACED_ODDS, _ODDS_WITH_NOTHING_KNOWN = 7.0, 1000.0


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

    @property
    def is_listed(self) -> Bools:
        """Which cells have people, and are not for "all other names"."""
        is_listed: Bools = self.tables.mass.sum(axis=1) > 0
        for start, axis in zip(self.grid.starts, self.grid.axes, strict=False):
            if axis.directory is not None and axis.directory.remainder is not None:
                is_listed[start + axis.directory.levels[axis.directory.remainder]] = False
        return is_listed

    def unplaced(self, cells: Cells) -> list[tuple[Bools, float]]:
        """The rows that no table can place, and then those that each given one cannot, with how many times
        higher a group's odds may be among them."""
        is_empty, is_listed = self.tables.mass.sum(axis=1) == 0, self.is_listed
        by_table = [(~is_listed[cells[:, at]], _UNPLACED_ODDS) for at in self.given]
        return [(is_empty[cells].all(axis=1), _ODDS_WITH_NOTHING_KNOWN), *by_table]

    def axes_of(self, table: int) -> list[int]:
        crossed = table - len(self.grid.axes)
        return [table] if crossed < 0 else self.grid.crossings[crossed].axes

    def marginals(self, names: Sequence[str]) -> tuple[list[Axis], Floats, Floats, float] | None:
        """From a table that has all these features, if one does: their axes, the points (in the axes'
        coordinates), the mass of points by groups, and the number of people behind it."""
        for table, span in enumerate(self.tables.spans):
            own = {normalise(self.grid.axes[at].name): place for place, at in enumerate(self.axes_of(table))}
            if (
                not own.keys() >= set(map(normalise, names))
                or self.grid.axes[self.axes_of(table)[0]].is_pooled
            ):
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

    def to_bundle(self, name: str = "census") -> Bundle:
        """All under one name, so that it can be merged into another bundle."""
        meta = {
            "groups": self.groups,
            "grid": self.grid.to_json(),
            "sizes": self.tables.sizes.tolist(),
            "given": self.given,
            "warnings": [notice.to_json() for notice in self.warnings],
        }
        return Bundle({name: meta}, {name: self.tables.mass})

    @classmethod
    def from_bundle(cls, bundle: Bundle, name: str = "census") -> "Census":
        meta = bundle.meta[name]
        grid = Discretiser.from_json(meta["grid"])
        tables = CensusTables(bundle.arrays[name], np.array(grid.starts), np.array(meta["sizes"]))
        return cls(meta["groups"], grid, tables, meta["given"], [Notice(**one) for one in meta["warnings"]])


@dataclass(frozen=True, eq=False)
class FullTable:
    """A table of names or codes as it was published, neither shrunk nor pooled, for plain BISG."""

    is_instrument: bool
    axis: int
    mass: Floats
    """Shape (entries, groups), summing to 1."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is stored of a census. Only a blind audit gets more than `features`, so nothing that decides
    can lean on an instrument."""

    features: Census | None
    instruments: Census | None
    full_tables: list[FullTable]
    lacks_sizes: bool
    """Whether an instrument's table gives each row's make-up, but not the population that it is of."""

    @property
    def main(self) -> Census:
        census = self.features or self.instruments
        assert census is not None
        return census

    def to_bundle(self) -> Bundle:
        places = [[table.is_instrument, table.axis] for table in self.full_tables]
        bundle = Bundle(
            {"full_tables": places, "lacks_sizes": self.lacks_sizes},
            {f"full_table_{at}": table.mass for at, table in enumerate(self.full_tables)},
        )
        for name, census in (("census", self.features), ("instruments", self.instruments)):
            if census is not None:
                part = census.to_bundle(name)
                bundle.meta.update(part.meta)
                bundle.arrays.update(part.arrays)
        return bundle

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "Evidence":
        features, instruments = (
            Census.from_bundle(bundle, name) if name in bundle.meta else None
            for name in ("census", "instruments")
        )
        full_tables = [
            FullTable(is_instrument, axis, bundle.arrays[f"full_table_{at}"])
            for at, (is_instrument, axis) in enumerate(bundle.meta.get("full_tables", []))
        ]
        return cls(features, instruments, full_tables, bundle.meta.get("lacks_sizes", False))


def load_census(tables: Tables, census_id: str) -> Census:
    """For a request that names one in `census_id`, without its instruments."""
    evidence = load_evidence(tables, census_id)
    if evidence.instruments is None:
        return evidence.main
    names = quoted(evidence.instruments.grid.names)
    if evidence.features is None:
        message = (
            f"The census has only instruments ({names}), which serve a blind audit and nothing else. "
            "Make one with a table of a feature that the decider may use."
        )
        raise InvalidInput(message, field="census_id", code="only_instruments")
    message = (
        f"The census's instruments ({names}) are not used here. A blind audit can check the result by them."
    )
    unused = Notice(code="instruments_unused", message=message)
    return replace(evidence.features, warnings=[*evidence.features.warnings, unused])


def load_evidence(tables: Tables, census_id: str) -> Evidence:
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
    return Evidence.from_bundle(Bundle.from_bytes(content))
