"""Choosing a feature's axis from its column."""

from itertools import pairwise

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.codes import are_whole_codes, listing_of
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.request import FeatureSpec, RepairFeature
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import encode_labels
from evenhand.models.axis import Axis
from evenhand.models.bands import Band, band_pools, joined, ordered_bands, why_unordered
from evenhand.models.directory import Directory
from evenhand.models.tables.columns import to_label, to_numbers
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.transport.binning import POOL_SIZE, bin_pools, quantile_edges, tally

MAX_DISCRETE_VALUES = 100

_ALWAYS_DISCRETE = 20
_PEOPLE_FOR_A_CELL = 20
_FEWEST_BINS, _MOST_BINS, _MOST_CELLS = 5, 50, 1000


class Levels:
    """One feature's column, tallied once so that axes of any fineness can be drawn from it."""

    def __init__(
        self, feature: FeatureSpec, column: pl.Series, weights: Floats, field: str, rows: int | None = None
    ) -> None:
        """`column` has no missing value. `rows` is how many rows it stands for, if it was condensed."""
        self.feature = feature
        self._field = field
        self.labels: list[str] | None = None
        self.bands = column_bands(feature, column)
        self.problem = None if self.bands or not _may_be_bands(feature, column) else _problem(column)
        """Why labels that are mostly bands have no order."""
        if self.bands is not None:
            self.distinct = np.arange(len(self.bands), dtype=np.float64)
            level = _band_axis(feature.name, 1.0, self.bands).locate(column, field).position.lower
            self._tally = self.distinct, totals_by(level, weights, len(self.bands))
        elif is_categorical(feature, column) or self.problem:
            if feature.kind == "numeric" or feature.bins is not None:
                message = f"{feature.name!r} cannot be numeric, since {self.problem}. Name it in `leave_out`."
                raise InvalidInput(message, field=field, code="not_numeric")
            self.labels = _categories(feature, column, field)
            self.distinct = np.arange(len(self.labels), dtype=np.float64)
        else:
            values = to_numbers(column, field)
            self.distinct = np.unique(values)
            self._tally = tally(values, weights)
        recurs = len(self.distinct) <= min(MAX_DISCRETE_VALUES, (rows or len(column)) // 2)
        self.may_be_binned = self.labels is None and self.bands is None and feature.bins is None
        self.is_continuous = self.may_be_binned and len(self.distinct) > _ALWAYS_DISCRETE and not recurs

    @property
    def warnings(self) -> list[Notice]:
        message = (
            f"The labels of {self.feature.name!r} are taken as categories with no order, since "
            f"{self.problem}. To have the rest read as numbers, name it in `leave_out`."
        )
        return [Notice(code="bands_not_ordered", message=message)] if self.problem else []

    def axis(self, default_bins: int | None = None, alias: str = "") -> Axis:
        """The axis that the request asks for, with `default_bins` quantile bins if it names none.

        `alias` is another name for the feature, which may show that its labels are codes or people's names.
        """
        name, bins = self.feature.name, self.feature.bins or default_bins
        weight = self.feature.weight if isinstance(self.feature, RepairFeature) else 1.0
        if self.labels is not None:
            is_ordered = self.feature.kind == "ordinal"
            listing = None if is_ordered else listing_of([name, alias], self.labels)
            directory = None if listing is None else Directory.of(listing, self.labels)
            return Axis(name, weight, self.distinct, self.labels, ordered=is_ordered, directory=directory)
        if self.bands is not None:
            return _band_axis(name, weight, self._joined(self.bands))
        span = float(self.distinct[0]), float(self.distinct[-1])
        if bins is None or (isinstance(bins, int) and bins >= len(self.distinct)):
            return Axis(name, weight, self.distinct, span=span)
        edges = quantile_edges(*self._tally, bins) if isinstance(bins, int) else np.array(bins, dtype=float)
        if (
            isinstance(bins, list)
            and span[0] < span[1]
            and not ((span[0] < edges) & (edges <= span[1])).any()
        ):
            raise InvalidInput(
                f"Every value of {name!r} falls in one bin: they run from {span[0]:g} to {span[1]:g}. "
                "Give edges in the feature's own units.",
                field=f"{self._field}.bins",
            )
        pools = bin_pools(edges, *self._tally)
        seen = span if isinstance(bins, int) else None
        return Axis(name, weight, pools[:, POOL_SIZE // 2], edges=edges, pools=pools, span=seen)

    def _joined(self, bands: list[Band]) -> list[Band]:
        """The bands, joined into the feature's `bins`."""
        bins, starts = self.feature.bins, [band.lower for band in bands]
        if bins is None:
            return bands
        if isinstance(bins, int):
            cuts = quantile_edges(*tally(*self._tally), bins).astype(int).tolist()
        elif inside := [edge for edge in bins if edge not in starts]:
            message = (
                f"{self.feature.name!r} comes in bands, which can be joined but not split, and none starts "
                f"at {inside[0]:g}. They are {quoted([band.label for band in bands])}."
            )
            raise InvalidInput(message, field=f"{self._field}.bins")
        else:
            cuts = [starts.index(edge) for edge in bins]
        return [joined(bands[start:end]) for start, end in pairwise([0, *cuts, len(bands)]) if start < end]


def _band_axis(name: str, weight: float, bands: list[Band]) -> Axis:
    pools, edges = band_pools(bands), np.array([band.lower for band in bands[1:]], dtype=np.float64)
    return Axis(name, weight, pools[:, POOL_SIZE // 2], edges=edges, pools=pools, bands=bands)


def column_bands(feature: FeatureSpec, column: pl.Series) -> list[Band] | None:
    """The column's labels in order, if they are bands and the feature is not said to be otherwise."""
    return ordered_bands(encode_labels(column).names) if _may_be_bands(feature, column) else None


def _may_be_bands(feature: FeatureSpec, column: pl.Series) -> bool:
    is_free = feature.kind != "categorical" and feature.levels is None
    return is_free and column.dtype == pl.String and column.n_unique() <= MAX_POINTS


def _problem(column: pl.Series) -> str | None:
    return why_unordered(encode_labels(column.unique()).names)


def _categories(feature: FeatureSpec, column: pl.Series, field: str) -> list[str]:
    found = encode_labels(column).names
    if feature.kind != "ordinal":
        return found
    if feature.levels is None:
        numbers = pl.Series(found).cast(pl.Float64, strict=False)
        if not numbers.has_nulls():
            return [found[at] for at in numbers.arg_sort()]
        message = f"Give the order of {feature.name!r} in `levels`, from lowest to highest: {quoted(found)}."
        raise InvalidInput(message, field=f"{field}.levels")
    levels = [to_label(level).strip() for level in feature.levels]
    axis = Axis(feature.name, 1.0, np.arange(len(levels), dtype=np.float64), levels)
    if lacking := [label for label in found if axis.level_of(label) is None]:
        message = f"{feature.name!r} also holds {quoted(lacking)}. Add to `levels`, or name in `leave_out`."
        raise InvalidInput(message, field=f"{field}.levels", code="unknown_level")
    spelling = {normalise(label): label for label in found}
    return [spelling.get(normalise(level), level) for level in levels]


def is_categorical(feature: FeatureSpec, column: pl.Series) -> bool:
    """Whether the values are labels. Text that is nearly all numbers is not, so that strays get an error."""
    if feature.kind is not None or feature.bins is not None:
        return feature.is_labelled
    if are_whole_codes(feature.name, column):
        return True
    if column.dtype != pl.String:
        return column.dtype == pl.Boolean
    distinct = column.drop_nulls().unique()
    strays = distinct.cast(pl.Float64, strict=False).null_count()
    return not 0 < strays <= len(distinct) // 10


def default_bin_count(smallest_group: float, continuous_features: int, other_cells: int = 1) -> int:
    """As many quantile bins a feature as leave the smallest group about 20 people a cell, from 5 to 50."""
    cells = min(smallest_group / _PEOPLE_FOR_A_CELL, _MOST_CELLS) / other_cells
    return int(np.clip(cells ** (1 / continuous_features), _FEWEST_BINS, _MOST_BINS))
