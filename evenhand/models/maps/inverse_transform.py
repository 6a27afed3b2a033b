"""Repaired values, in the column's own units and type."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.axis import Axis, is_whole
from evenhand.models.maps.caps import bin_limits, reach
from evenhand.models.tables.columns import to_labels, to_numbers
from evenhand.solvers.base import Bools, Floats, Ints


class InverseTransform:
    """Undoes one feature's discretisation: from a target point to a value, a band's label or a category."""

    def __init__(self, axis: Axis, coordinates: Floats, cap: float | None) -> None:
        self.axis = axis
        self.bins = None if axis.edges is None else np.searchsorted(axis.edges, coordinates, side="right")
        self._choices = coordinates[:, None] if axis.pools is None else axis.pools[self.bins]
        self._is_whole = is_whole(self._choices)
        self.typical = self._choices[:, self._choices.shape[1] // 2]
        """The value at each target point, or the median there if the feature is binned."""
        self.reach = math.inf if cap is None else reach(cap, self._choices)

    def column(
        self,
        original: pl.Series,
        level: Ints,
        target: Ints,
        is_usable: Bools,
        uniforms: Callable[[], Floats] | None,
        mixes_types: bool = False,
    ) -> pl.Series:
        """The column once rows at `level` on the axis have gone to the points `target`.

        A row that stays in its bin keeps its value. One that changes bin takes a value from the new bin:
        a draw from its quantiles if there are `uniforms`, and its median otherwise. Only with
        `mixes_types` can one column hold both numbers and labels; in a file they are all text.
        """
        is_changed = is_usable if self.bins is None else is_usable & (self.bins.take(target) != level)
        if self.bins is None or uniforms is None:
            values = self.typical.take(target)
        else:
            width = self._choices.shape[1]
            values = self._choices.ravel().take(target * width + (uniforms() * width).astype(np.int64))
        if self.axis.labels is not None:
            categories = self._categories(original.dtype)
            kept = original if categories.dtype == original.dtype else to_labels(original)
            codes = self._capped(values, lambda: level.astype(np.float64)).astype(np.int64)
            return _merge(categories.gather(codes), kept, is_changed)
        if self.axis.bands is not None and original.dtype == pl.String:
            return self._among_labels(original, level, values, is_changed, mixes_types)
        values = self._capped(values, lambda: to_numbers(original, "data"))
        if self._is_whole and original.dtype in (pl.Int64, pl.Boolean):
            return _merge(pl.Series(values.astype(np.int64)), original.cast(pl.Int64), is_changed)
        return number_column(values, original, is_changed)

    def one(self, original: Any, level: int, target: int, uniform: Callable[[], float]) -> Any:
        """What `column` gives for a single usable row, whose value is a JSON number or text."""
        axis, is_label = self.axis, isinstance(original, str)
        if self.bins is None:
            value = self.typical.item(target)
        elif self.bins.item(target) == level:
            return original if is_label or self._is_whole else float(original)
        else:
            value = self._choices.item(target, int(uniform() * self._choices.shape[1]))
        start = axis.values.item(level) if is_label or axis.labels is not None else original
        if abs(value - start) > self.reach:
            value = self._capped(np.array([value]), lambda: np.array([float(start)])).item()
        if axis.labels is not None:
            return (axis.labels if is_label else self._whole_categories)[int(value)]
        if axis.band_labels is not None and axis.edges is not None and is_label:
            return axis.band_labels[axis.edges.searchsorted(value, side="right")]
        return int(value) if self._is_whole and isinstance(original, int) else value

    def _capped(self, values: Floats, starts: Callable[[], Floats]) -> Floats:
        """A row that would pass the cap stops at the furthest value within it, or else stays where it was.

        The map forbids such moves between its points, but a row may lie between or beyond those.
        """
        if self.reach == math.inf:
            return values
        start = starts()
        rows = np.flatnonzero(np.abs(values - start) > self.reach)
        start, is_up, stops = start[rows], values[rows] > start[rows], self._stops
        above = stops.searchsorted(start + self.reach, side="right") - 1
        stop = stops.take(np.where(is_up, above, stops.searchsorted(start - self.reach)), mode="clip")
        values[rows] = np.where(((stop > start) == is_up) & (np.abs(stop - start) <= self.reach), stop, start)
        return values

    def _among_labels(
        self, original: pl.Series, level: Ints, values: Floats, is_changed: Bools, mixes_types: bool
    ) -> pl.Series:
        """A row that holds a band's label gets a label, and one that holds a number gets a number."""
        labels = pl.Series(self.axis.band_labels, dtype=pl.String)
        numbers = self.axis.numbers(original).to_numpy()
        is_number = ~np.isnan(numbers)
        values = self._capped(values, lambda: np.where(is_number, numbers, self.axis.values[level]))
        bands = labels.gather(self.axis.locate(pl.Series(values), "data").position.lower)
        column = _merge(_merge(to_labels(pl.Series(values)), bands, is_number), original, is_changed)
        if not mixes_types:
            return column
        figures = np.where(is_changed, values, numbers).tolist()
        cells = [
            (int(figure) if figure.is_integer() else figure) if is_figure else text
            for text, figure, is_figure in zip(column, figures, is_number, strict=True)
        ]
        return pl.Series(column.name, cells, dtype=pl.Object)

    @cached_property
    def plain_range(self) -> tuple[float, float]:
        """The numbers that lie neither beyond the map's range, nor where its cap may hold them back."""
        axis = self.axis
        if self.reach < math.inf and axis.edges is not None and axis.pools is not None:
            lowest, highest = bin_limits(axis, axis.edges, axis.pools)
            return lowest.item(0), highest.item(-1)
        return axis.span or (-math.inf, math.inf)

    @cached_property
    def _stops(self) -> Floats:
        return np.unique(self._choices)

    @cached_property
    def _whole_categories(self) -> list[Any]:
        return self._categories(pl.Int64()).to_list()

    def _categories(self, dtype: pl.DataType) -> pl.Series:
        """The labels in a column's type, unless that would change how one of them reads."""
        labels = pl.Series(self.axis.labels, dtype=pl.String)
        if dtype == pl.String:
            return labels
        if dtype == pl.Boolean:
            typed = labels == "true"
        elif dtype.is_temporal():
            typed = labels.str.strptime(dtype, "%F" if dtype == pl.Date else "%F %T%.f", strict=False)  # type: ignore[arg-type]
        else:
            typed = labels.cast(dtype, strict=False)
        return typed if to_labels(typed).eq_missing(labels).all() else labels


def number_column(values: Floats, original: pl.Series, is_changed: Bools) -> pl.Series:
    if original.dtype != pl.Float64:
        original = pl.Series(original.name, to_numbers(original, "data"), nan_to_null=True)
    return _merge(pl.Series(values), original, is_changed)


def _merge(new: pl.Series, original: pl.Series, is_changed: Bools) -> pl.Series:
    return (new if is_changed.all() else new.zip_with(pl.Series(is_changed), original)).rename(original.name)
