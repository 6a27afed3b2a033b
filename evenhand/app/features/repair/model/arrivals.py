"""Repaired values, in the column's own units and type."""

from collections.abc import Callable

import numpy as np
import polars as pl

from evenhand.app.marginals.axis import Axis, is_whole
from evenhand.app.tables.columns import to_labels, to_numbers
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.transport.binning import POOL_SIZE


class Arrivals:
    """What one feature's value becomes at each target point."""

    def __init__(self, axis: Axis, coordinates: Floats) -> None:
        self._axis = axis
        self.bins = None if axis.edges is None else np.searchsorted(axis.edges, coordinates, side="right")
        self._choices = coordinates[:, None] if axis.pools is None else axis.pools[self.bins]
        self._is_whole = is_whole(self._choices)
        self.typical = self._choices[:, self._choices.shape[1] // 2]
        """The value at each target point, or the median there if the feature is binned."""

    def column(
        self,
        original: pl.Series,
        level: Ints,
        target: Ints,
        is_usable: Bools,
        uniforms: Callable[[], Floats] | None,
    ) -> pl.Series:
        """The column once rows at `level` on the axis have gone to the points `target`.

        A row that stays in its bin keeps its value. One that changes bin takes a value from the new bin:
        a draw from its quantiles if there are `uniforms`, and its median otherwise.
        """
        is_changed = is_usable if self.bins is None else is_usable & (self.bins[target] != level)
        if self._axis.labels is not None:
            categories = _typed(pl.Series(self._axis.labels, dtype=pl.String), original.dtype)
            kept = original if categories.dtype == original.dtype else to_labels(original)
            return _merge(categories.gather(self.typical.astype(np.int64)[target]), kept, is_changed)
        if self.bins is None or uniforms is None:
            values = self.typical.take(target)
        else:
            values = self._choices.ravel().take(
                target * POOL_SIZE + (uniforms() * POOL_SIZE).astype(np.int64)
            )
        if self._is_whole and original.dtype in (pl.Int64, pl.Boolean):
            return _merge(pl.Series(values.astype(np.int64)), original.cast(pl.Int64), is_changed)
        return number_column(values, original, is_changed)


def number_column(values: Floats, original: pl.Series, is_changed: Bools) -> pl.Series:
    kept = pl.Series(original.name, to_numbers(original, "data"), nan_to_null=True)
    return _merge(pl.Series(values), kept, is_changed)


def _merge(new: pl.Series, original: pl.Series, is_changed: Bools) -> pl.Series:
    return (new if is_changed.all() else new.zip_with(pl.Series(is_changed), original)).rename(original.name)


def _typed(labels: pl.Series, dtype: pl.DataType) -> pl.Series:
    """The labels in a column's type, unless that would change how one of them reads."""
    if dtype == pl.String:
        return labels
    if dtype == pl.Boolean:
        typed = labels == "true"
    elif dtype.is_temporal():
        typed = labels.str.strptime(dtype, "%F" if dtype == pl.Date else "%F %T%.f", strict=False)  # type: ignore[arg-type]
    else:
        typed = labels.cast(dtype, strict=False)
    return typed if to_labels(typed).eq_missing(labels).all() else labels
