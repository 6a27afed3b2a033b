"""Supports and masses that are written out in a request."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.tables.groups import encode_labels
from evenhand.models.bands import has_range, read_label
from evenhand.models.tables.columns import to_label
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.projection import distinct_cells


def support_columns(
    support: Sequence[Any], features: Sequence[FeatureSpec], field: str, *, may_mix: bool = False
) -> list[pl.Series]:
    """A column for each feature: numbers, or text where it has labels. `may_mix` takes any words."""
    if len(support) > MAX_POINTS and all(feature.bins is None for feature in features):
        raise too_many_points(len(support), field)
    points = [point if isinstance(point, list) else [point] for point in support]
    for at, point in enumerate(points):
        if len(point) != len(features):
            message = (
                f"Each point needs one value for each of the {len(features)} features, but this has "
                f"{len(point)}."
            )
            raise InvalidInput(message, field=f"{field}[{at}]", code="ragged_support")
    return [
        _column(values, feature, field, may_mix)
        for values, feature in zip(zip(*points, strict=True), features, strict=True)
    ]


def require_distinct(columns: Sequence[pl.Series], field: str) -> None:
    cells = [encode_labels(column).codes for column in columns]
    if (is_blank := np.min(cells, axis=0) < 0).any():
        raise InvalidInput(f"The support point at {np.argmax(is_blank)} (from 0) has a blank.", field=field)
    _, point = distinct_cells(cells)
    if point.max() + 1 < len(point):
        first, second = np.flatnonzero(point == np.argmax(np.bincount(point)))[:2].tolist()
        values = ", ".join(to_label(column[first])[:80] for column in columns)
        message = (
            f"The support point {values} is repeated, at {first} and {second} (from 0). Add its masses "
            "together."
        )
        raise InvalidInput(message, field=field, code="repeated_point")


def listed_mass(mass: Sequence[float] | Floats, points: int, field: str) -> Floats:
    if len(mass) != points:
        message = (
            f"Its length is {len(mass):,}, but the support has {points:,} points. Give one figure for each."
        )
        raise InvalidInput(message, field=field, code="length_mismatch")
    if not np.sum(mass) > 1e-150:
        raise InvalidInput("Every mass is zero.", field=field, code="zero_mass")
    return np.asarray(mass, dtype=np.float64)


def too_many_points(points: int, field: str) -> InvalidInput:
    return InvalidInput(
        f"The support has {points:,} points, past the limit of {MAX_POINTS:,}. "
        "Give the features fewer bins, or repair fewer of them together.",
        field=field,
        code="support_too_large",
    )


def _column(values: Sequence[Any], feature: FeatureSpec, field: str, may_mix: bool) -> pl.Series:
    is_text = [isinstance(value, str | bool) for value in values]
    wants_numbers = feature.kind == "numeric" or feature.bins is not None
    words = [value for value in values if isinstance(value, str | bool)]
    are_bands = all(read_label(str(word)) for word in words) and has_range(map(str, words))
    if feature.is_labelled or are_bands or (may_mix and words) or (all(is_text) and not wants_numbers):
        return pl.Series(feature.name, [to_label(value) for value in values], dtype=pl.String)
    if any(is_text):
        at = is_text.index(True)
        message = (
            f'{feature.name!r} is numeric, but this value is {values[at]!r:.80}. Give a number, or "kind": '
            '"categorical".'
        )
        raise InvalidInput(message, field=f"{field}[{at}]", code="not_numeric")
    return pl.Series(feature.name, np.array(values, dtype=np.float64) + 0.0)
