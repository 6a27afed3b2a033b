"""The points that a map is defined on, and each group's mass at them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from evenhand.app.marginals.axis import Axis
from evenhand.app.marginals.axis_choice import Levels, default_bin_count
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.listed_support import too_many_points
from evenhand.app.marginals.population import GroupRows
from evenhand.app.marginals.request import RepairFeature
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.names import quoted
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.projection import distinct_cells

# Where the bins are ours to choose, a support of this size still solves in seconds.
_CHOSEN_POINTS = 1500
_COARSENING = 0.7
_FEW_PEOPLE = 5
_THIN_SHARE = 0.1


@dataclass(frozen=True)
class Support:
    axes: list[Axis]
    points: Floats
    group_mass: Floats
    point_of_row: Ints
    """For each of the groups' rows, its point."""
    warnings: list[Notice]


def fit_support(features: Sequence[RepairFeature], grouped: GroupRows) -> Support:
    levels = [
        Levels(feature, column, grouped.weights, f"features[{at}]")
        for at, (feature, column) in enumerate(zip(features, grouped.columns, strict=True))
    ]
    axes = [level.axis() for level in levels]
    if grouped.rows is not None and grouped.sizes is not None:
        axes = _choose_bins(levels, axes, grouped.columns, grouped.sizes.min())
    points, point_of_row = occupied_points(axes, grouped.columns)
    if len(points) > MAX_POINTS:
        raise too_many_points(len(points), "features" if grouped.rows else "marginals.support")
    if grouped.rows is None and all(axis.edges is None for axis in axes):
        # Listed marginals keep their order, which `source.mass`, `per_bin` and the coupling follow.
        points = points[point_of_row[: len(points)]]
        point_of_row = np.tile(np.arange(len(points)), len(grouped.names))

    cell = grouped.group * len(points) + point_of_row
    mass = totals_by(cell, grouped.weights, len(grouped.names) * len(points)).reshape(-1, len(points))
    mass /= mass.sum(axis=1, keepdims=True)
    warnings = _merged_categories(axes, grouped.columns) + _thin_support(mass, grouped)
    return Support(axes, points, mass, point_of_row, warnings)


def occupied_points(axes: Sequence[Axis], columns: Sequence[pl.Series]) -> tuple[Floats, Ints]:
    """The sorted points that rows occupy on axes that were drawn from them, and each row's point."""
    located = [
        axis.locate(column, "features").position.lower for axis, column in zip(axes, columns, strict=True)
    ]
    cells, point_of_row = distinct_cells(located)
    return np.column_stack([axis.values[cell] for axis, cell in zip(axes, cells, strict=True)]), point_of_row


def _choose_bins(
    levels: Sequence[Levels], axes: list[Axis], columns: Sequence[pl.Series], smallest_group: float
) -> list[Axis]:
    """Bin the continuous features, then coarsen those without `bins` until the support is modest."""
    if continuous := [at for at, level in enumerate(levels) if level.is_continuous]:
        others = math.prod(len(axis.values) for at, axis in enumerate(axes) if at not in continuous)
        bins = default_bin_count(smallest_group, len(continuous), others)
        axes = [levels[at].axis(bins) if at in continuous else axis for at, axis in enumerate(axes)]
    while len(occupied_points(axes, columns)[0]) > _CHOSEN_POINTS:
        sizes = [len(axis.values) * level.may_be_binned for axis, level in zip(axes, levels, strict=True)]
        finest = int(np.argmax(sizes))
        if sizes[finest] <= 3:
            break
        axes[finest] = levels[finest].axis(max(3, int(sizes[finest] * _COARSENING)))
    return axes


def _merged_categories(axes: Sequence[Axis], columns: Sequence[pl.Series]) -> list[Notice]:
    return [
        Notice(
            code="labels_merged",
            message=f"In {axis.name!r}, labels that differ only in case or spaces are one: "
            f"{quoted(merged[0])}.",
        )
        for axis, column in zip(axes, columns, strict=True)
        if axis.labels is not None and (merged := encode_labels(column).merged)
    ]


def _thin_support(group_mass: Floats, grouped: GroupRows) -> list[Notice]:
    if grouped.sizes is None:
        return []
    thin = (group_mass * (group_mass * grouped.sizes[:, None] < _FEW_PEOPLE - 1e-9)).sum(axis=1)
    worst = int(np.argmax(thin))
    message = (
        f"{thin[worst]:.0%} of the group {grouped.names[worst]!r} is at points with fewer than "
        f"{_FEW_PEOPLE} of its people, so the map partly fits noise and parity will be looser on new "
        "people. Use fewer bins or features."
    )
    return [Notice(code="thin_support", message=message)] if thin[worst] > _THIN_SHARE else []
