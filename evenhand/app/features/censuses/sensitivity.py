"""A blind result's sensitivity κ, which follows how much of the decision the features leave unexplained."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.app.features.censuses.model import Census
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.uncertainty import DEFAULT_KAPPA
from evenhand.solvers.membership.unexplained import (
    FeatureSample,
    default_kappa,
    is_contradicted,
    sample_rows,
    unexplained_share,
)

MOSTLY_UNEXPLAINED = 0.3
"""Decisions that a model of the features made have stayed under this."""
_MOST_HIDDEN = 0.1
"""Four equal bands hide less than this, and three more."""


@dataclass(frozen=True)
class Sensitivity:
    kappa: float
    unexplained: float | None
    """None for a job that a release queued which did not measure it."""
    warnings: list[Notice]


def sample_features(
    census: Census,
    table: Table,
    values: Floats,
    weights: Floats,
    is_kept: Bools,
    *,
    is_counts: bool = False,
    cut: float | None = None,
) -> FeatureSample:
    """Some of the kept rows, with the census's features as written. `values` and `weights` are the kept's.

    A number that the census has only in broad bands is given as its band: groups can differ inside one as
    much as in anything else that no table shows.
    """
    grid = census.grid
    sampled, sample_weights = sample_rows(values, weights, cut)
    names = grid.columns(table)
    frame = gather_rows(table, names, np.flatnonzero(is_kept)[sampled])
    features, is_categorical = [], []
    for name, column in zip(grid.names, names, strict=True):
        own = [at for at, axis in enumerate(grid.axes) if axis.name == name]
        finest = max(own, key=lambda at: len(grid.axes[at].values))
        axis, series = grid.axes[finest], frame[column]
        is_categorical.append(axis.is_categorical)
        levels = grid.levels(finest, series, table.field).astype(np.int64)
        features.append(np.where(levels == len(axis.values), np.nan, levels))
        if axis.labels is None and (axis.bands is None or series.dtype != pl.String):
            readable = series.str.strip_chars() if series.dtype == pl.String else series
            written = readable.cast(pl.Float64, strict=False).to_numpy()
            if _hidden_by_bands(written, levels, sample_weights) <= _MOST_HIDDEN:
                features[-1] = written
    return FeatureSample(
        np.column_stack(features), np.array(is_categorical), values[sampled], sample_weights, is_counts
    )


def _hidden_by_bands(numbers: Floats, levels: Ints, weights: Floats) -> float:
    """The share of the variance of the numbers' ranks that lies within bands: 1/k² for k equal ones."""
    is_known = ~np.isnan(numbers)
    distinct, at = np.unique(numbers[is_known], return_inverse=True)
    if len(distinct) < 2:
        return 0.0
    levels, weights = levels[is_known], weights[is_known] / weights[is_known].sum()
    mass = totals_by(at, weights)
    ranks = (np.cumsum(mass) - mass / 2 - 0.5)[at]
    between = totals_by(levels, weights * ranks) ** 2 / np.maximum(totals_by(levels, weights), 1e-300)
    return float(1 - between.sum() / max(weights @ ranks**2, 1e-300))


def gather_rows(table: Table, columns: list[str], rows: Ints) -> pl.DataFrame:
    """These rows of the table, whose numbers ascend."""
    parts, start = [], 0
    for batch in table.batches(list(dict.fromkeys(columns))):
        parts.append(batch[rows[(rows >= start) & (rows < start + batch.height)] - start])
        start += batch.height
    return pl.concat(parts)


def sensitivity(sample: FeatureSample | None, cut: float | None, asked: float | None) -> Sensitivity:
    """The κ that was asked for, or else what the rows call for. `cut` is as in `unexplained_share`."""
    if sample is None:
        return Sensitivity(DEFAULT_KAPPA if asked is None else asked, None, [])
    unexplained = unexplained_share(sample, cut)
    needed, warnings = default_kappa(unexplained), []
    found = f"The census's features leave {unexplained:.0%} of the variation in the decisions unexplained"
    if asked is not None and is_contradicted(asked, unexplained):
        message = (
            f"{found}, which calls for a kappa of {needed:g}. You gave {asked:g}, so intervals are narrower "
            "than these rows justify, and a finding that the ratio is met may be false."
        )
        warnings.append(Notice(code="kappa_contradicted", message=message))
    elif asked is None and unexplained > MOSTLY_UNEXPLAINED:
        message = (
            f"{found}. Estimates show only the gap that passes through the features, which is usually less "
            "than the whole. Intervals are widened to allow for the rest."
        )
        warnings.append(Notice(code="unexplained_decisions", message=message))
    return Sensitivity(needed if asked is None else asked, unexplained, warnings)


def sample_to_bundle(sample: FeatureSample) -> Bundle:
    """Under names of its own, so that it can be merged into another bundle."""
    arrays = {f"sample_{name}": getattr(sample, name) for name in _ARRAYS}
    return Bundle({"sample_is_counts": sample.is_counts}, arrays)


def sample_from_bundle(bundle: Bundle) -> FeatureSample | None:
    if "sample_is_counts" not in bundle.meta:
        return None
    features, is_categorical, values, weights = (bundle.arrays[f"sample_{name}"] for name in _ARRAYS)
    return FeatureSample(features, is_categorical, values, weights, bundle.meta["sample_is_counts"])


_ARRAYS = ("features", "is_categorical", "values", "weights")
