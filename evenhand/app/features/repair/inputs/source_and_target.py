"""The source that a map starts from and the target that it ends at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.request import RepairRequest, Target
from evenhand.app.marginals.axis_choice import MAX_DISCRETE_VALUES
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.listed_support import (
    listed_mass,
    require_distinct,
    support_columns,
    too_many_points,
)
from evenhand.app.marginals.population import left_out
from evenhand.app.marginals.request import RepairFeature
from evenhand.app.marginals.support import occupied_points
from evenhand.app.marginals.weighted_rows import WeightedRows, read_rows
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.table import Table, Tables
from evenhand.models.axis import Axis
from evenhand.models.maps.repair_map import People
from evenhand.models.maps.space import Space
from evenhand.models.tables.columns import to_labels, to_numbers
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.transport.binning import POOL_SIZE, bin_pools, quantile_edges, tally
from evenhand.solvers.transport.sampling_noise import drift_by_chance, tv_to_mixtures

_TOLERATED_TV = 0.05


@dataclass(frozen=True)
class TargetEnd:
    axes: list[Axis]
    """The source's axes, with the target's own categories and its values inside each bin."""
    points: Floats
    mass: Floats
    warnings: list[Notice]


def as_understood(features: Sequence[RepairFeature], axes: Sequence[Axis]) -> list[RepairFeature]:
    """The features with their kinds filled in, so that another table is read as the groups' was."""
    return [
        feature.model_copy(update={"kind": axis.kind}) for feature, axis in zip(features, axes, strict=True)
    ]


def complete_rows(table: Table, features: Sequence[RepairFeature]) -> tuple[WeightedRows, list[Notice]]:
    rows = read_rows(table, features)
    rows = rows.filter(rows.is_complete)
    if not len(rows.rows):
        names = quoted([column.name for column in rows.columns])
        raise InvalidInput(f"No row has a value in every one of {names}.", field=table.field)
    return rows, left_out(table.row_count - int(rows.rows.sum()), table)


def read_source(
    request: RepairRequest,
    space: Space,
    groups: list[str],
    group_mass: Floats,
    shares: Floats,
    sizes: Floats | None,
    listed: Floats | None,
    tables: Tables,
) -> tuple[People, list[Notice]]:
    """The groups with their source. `listed` is `source.mass` at the space's points, if it was given."""
    mixture = shares @ group_mass
    counted = None if sizes is None else float(1 / (shares**2 / sizes).sum())
    size, warnings = None, []
    if listed is not None:
        people = listed
    elif request.source is not None and request.source.data is not None:
        table = tables.open(request.source.data, "source.data")
        # The map's own edges, so that condensing a long table moves no row across one.
        features = [
            feature if axis.edges is None else feature.model_copy(update={"bins": axis.edges.tolist()})
            for feature, axis in zip(as_understood(request.features, space.axes), space.axes, strict=True)
        ]
        rows = complete_rows(table, features)[0]
        placed = space.place(rows.columns, table.field)
        people = listed_mass(space.count(placed, rows.weights)[0], len(mixture), table.field)
        size = float(people.sum())
        warnings += left_out(table.row_count - int(rows.rows @ placed.is_usable), table)
        # A point that the groups have and this sample lacks keeps up to half a row, or moving from it is
        # free.
        people = np.where(people > 0, people, np.minimum(mixture * size, 0.5))
    else:
        return People(space, groups, group_mass, shares, mixture, counted), []
    mass = people / people.sum()

    noise = sum(drift_by_chance(mixture, known)[1] for known in (size, counted) if known is not None)
    if (distance := tv_to_mixtures(mass, group_mass)) > max(noise, _TOLERATED_TV):
        message = (
            f"The source is {distance:.2f} in TV from any mixture of the groups, so the marginals may not "
            "describe its people. Parity is guaranteed only for the marginals."
        )
        warnings.append(Notice(code="source_differs", message=message))
    return People(space, groups, group_mass, shares, mass, size), warnings


def read_target(
    target: Target, features: Sequence[RepairFeature], axes: Sequence[Axis], tables: Tables
) -> TargetEnd:
    """`features` have their kinds filled in."""
    warnings: list[Notice] = []
    if target.data is None:
        field = "target.support"
        columns = support_columns(target.support or [], features, field)
        require_distinct(columns, field)
        weights = listed_mass(target.mass or [], len(columns[0]), "target.mass")
    else:
        field = "target.data"
        rows, warnings = complete_rows(tables.open(target.data, field), features)
        columns, weights = rows.columns, rows.weights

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
    if axis.labels is not None and axis.is_categorical:
        labels = axis.labels + [
            label for label in encode_labels(column).names if axis.level_of(label) is None
        ]
        axis = replace(axis, labels=labels, values=np.arange(len(labels), dtype=np.float64))
        return axis, axis
    if axis.ordered or (axis.bands is not None and column.dtype == pl.String):
        if (is_unknown := axis.locate(column, field).is_unknown).any():
            strays = to_labels(column).filter(is_unknown).unique(maintain_order=True).to_list()
            message = f"{quoted(strays)} is not among the ordered values of {axis.name!r}."
            raise InvalidInput(message, field=field, code="unknown_level")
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
