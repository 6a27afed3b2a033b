"""Columns of any type as a few levels each, for a model of the rows' groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.app.tables.table import Table
from evenhand.models.tables.labels import encode_labels
from evenhand.solvers.base import Ints

MAX_FEATURES = 20

_BINS, _MOST_CATEGORIES = 16, 30


@dataclass(frozen=True, eq=False)
class FeatureLevels:
    levels: list[NDArray[np.uint8]]
    """Each row's level, from 0. A column of numbers with blanks gives a second entry, which marks those."""
    is_ordered: list[bool]


def read_levels(table: Table, columns: Sequence[str]) -> FeatureLevels:
    """Numbers and times with many values are cut at quantiles. Of other values, the rare ones are pooled."""
    found = FeatureLevels([], [])
    for column in columns:
        series = table.read([column]).to_series()
        is_quantity = series.dtype.is_numeric() or series.dtype.is_temporal()
        if not is_quantity or (series.head(1000).n_unique() <= _BINS and series.n_unique() <= _BINS):
            found.levels.append(commonest(encode_labels(series).codes + 1))
            found.is_ordered.append(False)
            continue
        values = series.to_physical().cast(pl.Float64).to_numpy()
        is_blank = ~np.isfinite(values)
        edges = np.unique(np.quantile(values[~is_blank], np.arange(1, _BINS) / _BINS, method="lower"))
        levels = np.where(is_blank, len(edges) // 2, np.searchsorted(edges, values))
        found.levels.extend(each.astype(np.uint8) for each in (levels, is_blank)[: 1 + int(is_blank.any())])
        found.is_ordered.extend((True, False)[: 1 + int(is_blank.any())])
    return found


def commonest(codes: Ints) -> NDArray[np.uint8]:
    """Codes renumbered from the commonest, with all after the first few as one."""
    order = np.argsort(-np.bincount(codes), kind="stable")
    return np.minimum(np.argsort(order), _MOST_CATEGORIES).astype(np.uint8)[codes]
