"""Choosing a feature's axis from its column."""

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.axis import Axis
from evenhand.app.marginals.request import FeatureSpec, RepairFeature
from evenhand.app.tables.columns import to_numbers
from evenhand.app.tables.groups import encode_labels
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.binning import POOL_SIZE, bin_pools, quantile_edges, tally

MAX_DISCRETE_VALUES = 100

_ALWAYS_DISCRETE = 20
_PEOPLE_FOR_A_CELL = 20
_FEWEST_BINS, _MOST_BINS, _MOST_CELLS = 5, 50, 1000


class Levels:
    """One feature's column, tallied once so that axes of any fineness can be drawn from it."""

    def __init__(self, feature: FeatureSpec, column: pl.Series, weights: Floats, field: str) -> None:
        """`column` has no missing value."""
        self.feature = feature
        self._field = field
        self.labels: list[str] | None = None
        if is_categorical(feature, column):
            self.labels = encode_labels(column).names
            self.distinct = np.arange(len(self.labels), dtype=np.float64)
        else:
            values = to_numbers(column, field)
            self.distinct = np.unique(values)
            self._tally = tally(values, weights)
        recurs = len(self.distinct) <= min(MAX_DISCRETE_VALUES, len(column) // 2)
        self.may_be_binned = self.labels is None and feature.bins is None
        self.is_continuous = self.may_be_binned and len(self.distinct) > _ALWAYS_DISCRETE and not recurs

    def axis(self, default_bins: int | None = None) -> Axis:
        """The axis that the request asks for, with `default_bins` quantile bins if it names none."""
        name, bins = self.feature.name, self.feature.bins or default_bins
        weight = self.feature.weight if isinstance(self.feature, RepairFeature) else 1.0
        if self.labels is not None:
            return Axis(name, weight, self.distinct, labels=self.labels)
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


def is_categorical(feature: FeatureSpec, column: pl.Series) -> bool:
    """Text that is nearly all numbers counts as numeric, so that its stray values get an error."""
    if feature.kind is not None or feature.bins is not None:
        return feature.kind == "categorical"
    if column.dtype != pl.String:
        return column.dtype == pl.Boolean
    distinct = column.drop_nulls().unique()
    strays = distinct.cast(pl.Float64, strict=False).null_count()
    return not 0 < strays <= len(distinct) // 10


def default_bin_count(smallest_group: float, continuous_features: int, other_cells: int = 1) -> int:
    """As many quantile bins a feature as leave the smallest group about 20 people a cell, from 5 to 50."""
    cells = min(smallest_group / _PEOPLE_FOR_A_CELL, _MOST_CELLS) / other_cells
    return int(np.clip(cells ** (1 / continuous_features), _FEWEST_BINS, _MOST_BINS))
