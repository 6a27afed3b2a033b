"""The source that a map starts from and the target that it ends at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.features.repair.model.source_grid import Space
from evenhand.app.features.repair.request import Source, Target
from evenhand.app.marginals.axis import Axis
from evenhand.app.marginals.axis_choice import MAX_DISCRETE_VALUES
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.listed_support import (
    listed_mass,
    require_distinct,
    support_columns,
    too_many_points,
)
from evenhand.app.marginals.population import GroupRows, left_out, read_features
from evenhand.app.marginals.request import RepairFeature
from evenhand.app.marginals.support import Support, occupied_points
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_numbers
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.names import loose
from evenhand.app.tables.table import Tables
from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.transport.binning import POOL_SIZE, bin_pools, quantile_edges, tally
from evenhand.solvers.transport.sampling_noise import drift_by_chance, tv_to_mixtures

_TOLERATED_TV = 0.05


@dataclass(frozen=True)
class SourceEnd:
    mass: Floats
    size: float | None
    """The number of people it was counted from, where that is known."""
    warnings: list[Notice]


@dataclass(frozen=True)
class TargetEnd:
    axes: list[Axis]
    """The source's axes, with the target's own categories and its values inside each bin."""
    points: Floats
    mass: Floats
    warnings: list[Notice]


def read_source(
    source: Source | None,
    features: Sequence[RepairFeature],
    grouped: GroupRows,
    support: Support,
    space: Space,
    tables: Tables,
) -> SourceEnd:
    mixture = grouped.shares @ support.group_mass
    census_size = None if grouped.sizes is None else float(1 / (grouped.shares**2 / grouped.sizes).sum())
    if source is None:
        return SourceEnd(mixture, census_size, [])
    size, warnings = None, []
    if source.data is None:
        listed = len(grouped.group) // len(grouped.names)
        points = np.arange(len(mixture)) if grouped.rows else support.point_of_row[:listed]
        people = totals_by(points, listed_mass(source.mass or [], len(points), "source.mass"), len(mixture))
    else:
        table = tables.open(source.data, "source.data")
        placed = space.place(read_features(table, features)[0], table.field)
        people = listed_mass(space.count(placed)[0], len(mixture), table.field)
        size = float(people.sum())
        warnings += left_out(int((~placed.is_usable).sum()), table)
        # A point that the groups have and this sample lacks keeps up to half a row, or moving from it is
        # free.
        people = np.where(people > 0, people, np.minimum(mixture * size, 0.5))
    mass = people / people.sum()

    noise = sum(drift_by_chance(mixture, known)[1] for known in (size, census_size) if known is not None)
    if (distance := tv_to_mixtures(mass, support.group_mass)) > max(noise, _TOLERATED_TV):
        message = (
            f"The source is {distance:.2f} in TV from any mixture of the groups, so the marginals may not "
            "describe its people. Parity is guaranteed only for the marginals."
        )
        warnings.append(Notice(code="source_differs", message=message))
    return SourceEnd(mass, size, warnings)


def read_target(
    target: Target, features: Sequence[RepairFeature], axes: Sequence[Axis], tables: Tables
) -> TargetEnd:
    """`features` have their kinds filled in."""
    warnings = []
    if target.data is None:
        field = "target.support"
        columns = support_columns(target.support or [], features, field)
        require_distinct(columns, field)
        weights = listed_mass(target.mass or [], len(columns[0]), "target.mass")
    else:
        field = "target.data"
        table = tables.open(target.data, field)
        columns, is_complete = read_features(table, features)
        columns, weights = [column.filter(is_complete) for column in columns], np.ones(is_complete.sum())
        warnings += left_out(table.row_count - len(weights), table)

    shared, own = zip(
        *(
            _target_axes(axis, column, weights, field, may_bin=target.data is not None)
            for axis, column in zip(axes, columns, strict=True)
        ),
        strict=True,
    )
    points, point_of_row = occupied_points(own, columns)
    if len(points) > MAX_POINTS:
        raise too_many_points(len(points), field)
    mass = totals_by(point_of_row, weights / weights.sum())
    if target.data is None and len(points) == len(weights):
        points, mass = points[point_of_row], mass[point_of_row]
    return TargetEnd(list(shared), points, mass, warnings)


def _target_axes(
    axis: Axis, column: pl.Series, weights: Floats, field: str, *, may_bin: bool
) -> tuple[Axis, Axis]:
    """The map's axis once it knows the target, and the axis that places the target's own rows."""
    if axis.labels is not None:
        known = {loose(label) for label in axis.labels}
        labels = axis.labels + [label for label in encode_labels(column).names if loose(label) not in known]
        axis = replace(axis, labels=labels, values=np.arange(len(labels), dtype=np.float64))
        return axis, axis
    values = to_numbers(column, field)
    if axis.edges is not None:
        axis = replace(axis, pools=bin_pools(axis.edges, *tally(values, weights), fallback=axis.pools))
        return axis, axis
    distinct, most = np.unique(values), max(MAX_DISCRETE_VALUES, len(axis.values))
    if len(distinct) <= most or not may_bin:
        return axis, replace(axis, values=distinct)
    tallied = tally(values, weights)
    edges = quantile_edges(*tallied, most)
    return axis, replace(axis, values=bin_pools(edges, *tallied)[:, POOL_SIZE // 2], edges=edges)
