"""A census as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evenhand.solvers.base import Floats, Ints


@dataclass(frozen=True, eq=False)
class CensusTables:
    """Tables of cells by groups, stacked. A cell may be empty, as is the one for rows that fit no other."""

    mass: Floats
    """Shape (cells, groups). Within each table, a group's column sums to its share."""
    starts: Ints
    """Where each table begins, and where the last one ends."""
    sizes: Floats
    """For each table, the number of people behind it."""

    @classmethod
    def of(cls, tables: Sequence[Floats], shares: Floats, sizes: Sequence[float]) -> "CensusTables":
        """Tables in any units, each group's column scaled to its share."""
        mass = np.vstack([table / table.sum(axis=0) * (shares / shares.sum()) for table in tables])
        return cls(mass, np.cumsum([0, *map(len, tables)]), np.array(sizes, dtype=np.float64))

    @property
    def spans(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.starts.tolist())]

    @property
    def shares(self) -> Floats:
        return self.mass[: self.starts[1]].sum(axis=0)

    def by_table(self, values: Floats) -> Floats:
        """Sums over each table's cells."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    def by_cell(self, values: Floats) -> Floats:
        """Each table's value, repeated for its cells."""
        return np.repeat(values, np.diff(self.starts), axis=0)

    def distances(self, cell_mass: Floats) -> Floats:
        """For each table, the total variation distance to people spread over the cells by `cell_mass`.

        Those in cells that are empty in the census are left out, unless that is everyone.
        """
        own = self.mass.sum(axis=1)
        other = np.where(own > 0, cell_mass, 0)
        totals = self.by_table(other)
        distances = self.by_table(np.abs(other / self.by_cell(np.maximum(totals, 1e-300)) - own)) / 2
        return np.where(totals > 0, distances, 1.0)

    def distances_by_chance(self, rows: float) -> Floats:
        """The mean of `distances` for so many people drawn from the census's own population."""
        own = self.mass.sum(axis=1)
        variance = own * (1 - own).clip(0) * self.by_cell(1 / rows + 1 / self.sizes)
        return self.by_table(np.minimum(np.sqrt(2 / np.pi * variance), 2 * own)) / 2
