"""The values of many columns as one series.

A call into Polars costs a fraction of a millisecond however few the values, so a wide table is typed in time
that follows its cells only if each call serves all of its columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Pool:
    values: pl.Series
    sizes: NDArray[np.int64]
    """How many of the values, which come column after column, are each column's."""

    @classmethod
    def of(cls, columns: Sequence[pl.Series]) -> "Pool":
        values = columns[0] if len(columns) == 1 else pl.concat(columns, rechunk=True)
        return cls(values, np.array([len(column) for column in columns]))

    def split(self, series: pl.Series) -> list[pl.Series]:
        """Each column's part of a series that is in step with the values."""
        starts = (np.cumsum(self.sizes) - self.sizes).tolist()
        return [series.slice(start, size) for start, size in zip(starts, self.sizes.tolist(), strict=True)]

    def count(self, mask: pl.Series | Flags) -> NDArray[np.int64]:
        return np.diff(np.searchsorted(np.flatnonzero(_flags(mask)), np.cumsum(self.sizes)), prepend=0)

    def any(self, mask: pl.Series | Flags) -> Flags:
        return self.count(mask) > 0

    def matches(self, pattern: str) -> pl.Series:
        return self.values.str.contains(pattern)

    def filter(self, mask: pl.Series | Flags) -> "Pool":
        flags = _flags(mask)
        return self if flags.all() else Pool(self.values.filter(flags), self.count(flags))

    def only(self, columns: Sequence[bool] | Flags) -> "Pool":
        """The other columns are left with no values."""
        return self if np.all(columns) else self.filter(np.repeat(columns, self.sizes))

    def head(self, size: int) -> "Pool":
        return (
            self if self.sizes.max() <= size else Pool.of([at.head(size) for at in self.split(self.values)])
        )

    def lists(self) -> list[list[str]]:
        values, ends = self.values.to_list(), np.cumsum(self.sizes).tolist()
        return [values[end - size : end] for end, size in zip(ends, self.sizes.tolist(), strict=True)]

    def first(self, mask: pl.Series | Flags) -> list[str | None]:
        return [found[0] if found else None for found in self.filter(mask).head(1).lists()]

    def distinct(self, series: pl.Series | None = None) -> "Pool":
        """Each column's distinct values in order, or those of a series in step with them, without nulls."""
        series = self.values if series is None else series
        if len(self.sizes) == 1:
            return Pool.of([series.drop_nulls().unique(maintain_order=True)])
        column = np.repeat(np.arange(len(self.sizes)), self.sizes)
        frame = pl.DataFrame({"column": column, "value": series}).drop_nulls().unique(maintain_order=True)
        return Pool(frame["value"], np.bincount(frame["column"].to_numpy(), minlength=len(self.sizes)))


def _flags(mask: pl.Series | Flags) -> Flags:
    if isinstance(mask, pl.Series):
        return (mask.fill_null(value=False) if mask.has_nulls() else mask).to_numpy()
    return mask
