"""One table of a census request, as the mass of each group at each combination of levels."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from evenhand.app.errors import ServiceError
from evenhand.app.features.censuses.request import CensusTable
from evenhand.app.marginals.axis_choice import Levels, default_bin_count
from evenhand.app.marginals.masses import read_marginals
from evenhand.app.marginals.population import GroupRows, read_population
from evenhand.app.marginals.request import Marginals
from evenhand.app.marginals.result import FeatureReport, UnderstoodTable
from evenhand.app.marginals.understood import understood_table
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.transport.projection import distinct_cells

_MOST_BINS, _MOST_CROSSED_BINS = 20, 8


@dataclass(frozen=True)
class Counted:
    name: str
    """How messages refer to it."""
    field: str
    groups: list[str]
    axes: list[Axis]
    points: Ints
    """Shape (points, features)."""
    mass: Floats
    """Shape (points, groups). Each group's column sums to 1."""
    shares: Floats | None
    """None where the figures do not tell how large the groups are."""
    sizes: Floats | None
    """The people behind each group, where the figures tell."""
    is_survey: bool
    features: list[FeatureReport]
    understood: UnderstoodTable
    warnings: list[Notice]


def count_table(table: CensusTable, at: int, tables: Tables) -> Counted:
    field = f"tables[{at}]"
    name = f"{at + 1} ({' by '.join(feature.name[:80] for feature in table.features)})"
    try:
        if table.population is not None:
            grouped = read_population(table.population, table.features, tables, f"{field}.")
        else:
            grouped = read_marginals(cast(Marginals, table.marginals), table.features, tables, f"{field}.")
        axes = _axes(table, grouped)
    except ServiceError as error:
        inner = error.field or ""
        error.field = inner if inner.startswith(field) else f"{field}.{inner}".rstrip(".")
        raise
    located = [
        axis.locate(column, field).position.lower for axis, column in zip(axes, grouped.columns, strict=True)
    ]
    levels, point = distinct_cells(located)
    count = len(grouped.names)
    mass = totals_by(point * count + grouped.group, grouped.weights, len(levels[0]) * count).reshape(
        -1, count
    )
    mass /= mass.sum(axis=0)
    coordinates = np.column_stack([axis.values[level] for axis, level in zip(axes, levels, strict=True)])
    columns = table.columns or [axis.name for axis in axes]
    has_shares = all(notice.code != "equal_shares" for notice in grouped.warnings)
    return Counted(
        name=name,
        field=field,
        groups=grouped.names,
        axes=[replace(_with_edges(axis), name=column) for axis, column in zip(axes, columns, strict=True)],
        points=np.column_stack(levels),
        mass=mass,
        shares=grouped.shares if has_shares else None,
        sizes=grouped.sizes,
        is_survey=table.population is not None,
        features=[FeatureReport(**axis.describe()) for axis in axes],
        understood=understood_table(axes, coordinates, mass.T, grouped),
        warnings=[
            replace(notice, message=f"Table {name}: {notice.message}")
            for notice in grouped.warnings
            if notice.code != "equal_shares"
        ],
    )


def _axes(table: CensusTable, grouped: GroupRows) -> list[Axis]:
    """A survey's numbers are binned as finely as its smallest group bears."""
    bins = None
    if table.population is not None and grouped.sizes is not None:
        most = _MOST_BINS if len(table.features) == 1 else _MOST_CROSSED_BINS
        bins = min(default_bin_count(grouped.sizes.min(), 1), most)
    axes = []
    for at, (feature, column) in enumerate(zip(table.features, grouped.columns, strict=True)):
        levels = Levels(feature, column, grouped.weights, f"features[{at}]")
        # A few numbers may well be codes, which bins would run together.
        axes.append(levels.axis(bins if len(levels.distinct) > _MOST_BINS else None))
    return axes


def _with_edges(axis: Axis) -> Axis:
    """Where a table lists single values, a row goes to the nearest."""
    if axis.labels is not None or axis.edges is not None:
        return axis
    below, above = axis.values[:-1], axis.values[1:]
    return replace(axis, edges=np.maximum(below / 2 + above / 2, np.nextafter(below, np.inf)))
