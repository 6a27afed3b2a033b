"""The points that a map is defined on, and each group's mass at them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import polars as pl

from evenhand.app.errors import ServiceError
from evenhand.app.marginals.axis_choice import Levels, default_bin_count
from evenhand.app.marginals.codes import settle_kind
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.listed_support import listed_mass, too_many_points
from evenhand.app.marginals.masses import read_marginals
from evenhand.app.marginals.population import GroupRows, read_population
from evenhand.app.marginals.request import FeatureSpec, Marginals, Population
from evenhand.app.marginals.result import UnderstoodTable
from evenhand.app.marginals.understood import understood_table
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.projection import distinct_cells

# Where the bins are ours to choose, a support of this size still solves in seconds.
_CHOSEN_POINTS = 1500
_COARSENING = 0.7
_FEW_PEOPLE = 5
_THIN_SHARE = 0.1
_LARGE_TABLE = 10_000


@dataclass(frozen=True)
class Support:
    axes: list[Axis]
    points: Floats
    group_mass: Floats
    point_of_row: Ints
    """For each of the groups' rows, its point."""
    warnings: list[Notice]
    table: UnderstoodTable


def settle_kinds(
    features: Sequence[FeatureSpec], grouped: GroupRows, aliases: Sequence[str] | None = None
) -> tuple[list[FeatureSpec], list[Notice]]:
    """The features, as categorical where their numbers are codes. A census's tables give `aliases`."""
    sizes = _LARGE_TABLE * grouped.shares if grouped.sizes is None else grouped.sizes
    people = grouped.weights * (sizes / grouped.shares)[grouped.group]
    settled = [
        settle_kind(feature, column, grouped.group, people, alias, is_repaired=aliases is None)
        for feature, column, alias in zip(
            features, grouped.columns, aliases or [""] * len(features), strict=True
        )
    ]
    return [feature for feature, _ in settled], [notice for _, notices in settled for notice in notices]


def fit_support(features: Sequence[FeatureSpec], grouped: GroupRows) -> Support:
    features, assumed = settle_kinds(features, grouped)
    levels = [
        Levels(
            feature, column, grouped.weights, f"features[{at}]", grouped.rows.used if grouped.rows else None
        )
        for at, (feature, column) in enumerate(zip(features, grouped.columns, strict=True))
    ]
    axes = [level.axis() for level in levels]
    if grouped.rows is not None and grouped.sizes is not None:
        axes = choose_bins(levels, grouped.columns, grouped.sizes.min())
    points, point_of_row = occupied_points(axes, grouped.columns)
    if len(points) > MAX_POINTS:
        raise too_many_points(len(points), "features" if grouped.rows else "marginals.support")
    if grouped.rows is None and all(
        axis.edges is None or feature.bins is None for axis, feature in zip(axes, features, strict=True)
    ):
        # Listed marginals keep their order, which `source.mass`, `per_bin` and the coupling follow.
        points = points[point_of_row[: len(points)]]
        point_of_row = np.tile(np.arange(len(points)), len(grouped.names))

    cell = grouped.group * len(points) + point_of_row
    mass = totals_by(cell, grouped.weights, len(grouped.names) * len(points)).reshape(-1, len(points))
    mass /= mass.sum(axis=1, keepdims=True)
    warnings = _merged_categories(axes, grouped.columns) + _thin_support(mass, grouped)
    warnings += [notice for level in levels for notice in level.warnings] + assumed
    return Support(axes, points, mass, point_of_row, warnings, understood_table(axes, points, mass, grouped))


def read_support(
    features: Sequence[FeatureSpec],
    marginals: Marginals | None,
    population: Population | None,
    tables: Tables,
    prefix: str = "",
) -> tuple[GroupRows, Support]:
    """From one of `marginals` and `population`. `prefix` is their path in the request, as "tables[2]."."""
    try:
        if population is not None:
            grouped = read_population(population, features, tables, prefix)
        else:
            grouped = read_marginals(cast(Marginals, marginals), features, tables, prefix)
        return grouped, fit_support(features, grouped)
    except ServiceError as error:
        if error.field and not error.field.startswith(prefix):
            error.field = prefix + error.field
        raise


def listed_source(mass: Sequence[float], grouped: GroupRows, support: Support, field: str) -> Floats:
    """A figure for each listed point, summed at the support's points. Totals may be listed here too."""
    listed = len(grouped.group) // len(grouped.names)
    points = np.arange(len(support.points)) if grouped.rows else support.point_of_row[:listed]
    if grouped.is_used is not None and len(mass) == len(grouped.is_used):
        mass = np.compress(grouped.is_used, mass).tolist()
    return totals_by(points, listed_mass(mass, len(points), field), len(support.points))


def occupied_points(axes: Sequence[Axis], columns: Sequence[pl.Series]) -> tuple[Floats, Ints]:
    """The sorted points that rows occupy on axes that were drawn from them, and each row's point."""
    located = [
        axis.locate(column, "features").position.lower for axis, column in zip(axes, columns, strict=True)
    ]
    cells, point_of_row = distinct_cells(located)
    return np.column_stack([axis.values[cell] for axis, cell in zip(axes, cells, strict=True)]), point_of_row


def choose_bins(
    levels: Sequence[Levels], columns: Sequence[pl.Series], smallest_group: float, most: int = _CHOSEN_POINTS
) -> list[Axis]:
    """Bin the continuous features, then coarsen those without `bins` until at most `most` points are left."""
    axes = [level.axis() for level in levels]
    if continuous := [at for at, level in enumerate(levels) if level.is_continuous]:
        others = math.prod(len(axis.values) for at, axis in enumerate(axes) if at not in continuous)
        bins = default_bin_count(smallest_group, len(continuous), others)
        axes = [levels[at].axis(bins) if at in continuous else axis for at, axis in enumerate(axes)]
    while len(occupied_points(axes, columns)[0]) > most:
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
