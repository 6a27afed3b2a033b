"""The distinct values of some columns, found a batch at a time. Rules then run on those, not on rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

import polars as pl

from evenhand.solvers.base import Ints

Batches = Callable[[], Iterator[pl.DataFrame]]
"""Reads the same columns of a table afresh on each call."""


@dataclass(frozen=True)
class Tally:
    values: pl.DataFrame
    """One row for each distinct combination, blanks included, sorted."""
    rows: Ints
    """How many rows have each."""
    _batches: Batches
    _only: list[Ints] = field(default_factory=list)
    """The positions of a table that is all one batch, once they are found."""

    @classmethod
    def of(cls, batches: Batches, most: int) -> Self | None:
        """None as soon as there are more than `most`, which for an identifier is in the first batch."""
        found, names = pl.DataFrame(), []
        for batch in batches():
            names, numbered = batch.columns, _numbered(batch)
            counted = numbered.group_by(numbered.columns).agg(rows=pl.len().cast(pl.Int64))
            if found.height:
                counted = pl.concat([found, counted]).group_by(numbered.columns).sum()
            if counted.height > most:
                return None
            found = counted
        found = found.sort(found.columns[:-1])
        values = found.drop("rows")
        values.columns = names
        return cls(values, found["rows"].to_numpy(), batches)

    def positions(self) -> Iterator[Ints]:
        """For each of the table's batches, the row of `values` that each of its rows has."""
        if self._only:
            yield self._only[0]
            return
        known = _numbered(self.values).with_row_index("at")
        for batch in map(_numbered, self._batches()):
            joined = batch.join(known, batch.columns, "left", nulls_equal=True, maintain_order="left")
            positions = joined["at"].cast(pl.Int64).to_numpy()
            if len(positions) == self.rows.sum():
                self._only.append(positions)
            yield positions


def _numbered(frame: pl.DataFrame) -> pl.DataFrame:
    """A user's name for a column might clash with ours, or be read as a pattern."""
    return pl.DataFrame({str(at): series for at, series in enumerate(frame.get_columns())})
