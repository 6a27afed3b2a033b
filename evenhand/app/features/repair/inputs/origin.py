"""Where a request's groups come from: marginals, a population, or a census."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses import (
    FEWEST_PEOPLE,
    Census,
    judge_fit,
    load_census,
    read_cells,
    sample_features,
    sample_to_bundle,
)
from evenhand.app.features.repair.inputs.source_and_target import complete_rows, read_source
from evenhand.app.features.repair.limits import CHOSEN_CONTEXT_POINTS, MAX_CONTEXT_POINTS
from evenhand.app.features.repair.model.context import fit_arrays
from evenhand.app.features.repair.model.profile import shown
from evenhand.app.features.repair.request import RepairRequest, Source
from evenhand.app.features.repair.result import ContextReport
from evenhand.app.marginals.axis_choice import Levels
from evenhand.app.marginals.codes import settle_kind
from evenhand.app.marginals.listed_support import listed_mass
from evenhand.app.marginals.request import RepairFeature
from evenhand.app.marginals.support import choose_bins, listed_source, occupied_points, read_support
from evenhand.app.marginals.weighted_rows import feature_names
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table, TableRef, Tables
from evenhand.models.axis import Axis
from evenhand.models.maps.context import Context
from evenhand.models.maps.repair_map import People
from evenhand.models.maps.space import Space
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import DEFAULT_KAPPA, Uncertainty
from evenhand.solvers.transport.blocks import cached_parts
from evenhand.solvers.transport.context.strata import Strata

_FITTED_ROWS = 200_000


@dataclass(frozen=True)
class Origin:
    people: People
    sizes: Floats | None
    """The number of people behind each group, where that is known."""
    warnings: list[Notice]
    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    """With `meta`, what else the job is given."""


def read_origin(request: RepairRequest, tables: Tables) -> Origin:
    if request.census_id is None:
        return _from_groups(request, tables)
    census = load_census(tables, request.census_id)
    if request.has_context:
        data = cast(TableRef, cast(Source, request.source).data)
        return _with_context(request, census, tables.open(data, "source.data"))
    return _from_census_table(request, census, tables)


def _from_groups(request: RepairRequest, tables: Tables) -> Origin:
    grouped, support = read_support(request.features, request.marginals, request.population, tables)
    space, source = _space(request, support.axes, support.points), request.source
    listed = None
    if source is not None and source.mass is not None:
        listed = listed_source(source.mass, grouped, support, "source.mass")
    groups = grouped.names, support.group_mass, grouped.shares
    people, warnings = read_source(request, space, *groups, grouped.sizes, listed, tables)
    meta = {
        "group_by": grouped.group_by,
        "population_rows": grouped.rows and grouped.rows.model_dump(),
        "table": support.table.model_dump(),
    }
    return Origin(people, grouped.sizes, grouped.warnings + support.warnings + warnings, meta)


def _from_census_table(request: RepairRequest, census: Census, tables: Tables) -> Origin:
    """With no rows to steer, a census serves as the marginals of its own features."""
    names = [feature.name for feature in request.features]
    if (found := census.marginals(names)) is None:
        message = (
            f"No table of the census has {quoted(names)}. Give the rows to be repaired as source.data, and "
            "the census's features will steer the repair."
        )
        raise InvalidInput(message, field="source.data")
    listed, coordinates, mass, size = found
    columns = [
        pl.Series(axis.name, shown(axis, own)) for axis, own in zip(listed, coordinates.T, strict=True)
    ]
    axes = [
        _as_asked(feature, axis, column, mass.sum(axis=1), f"features[{at}]")
        for at, (feature, axis, column) in enumerate(zip(request.features, listed, columns, strict=True))
    ]
    points, point = occupied_points(axes, columns)
    group_mass = np.array([totals_by(point, own / own.sum()) for own in mass.T])
    source = None
    if request.source is not None and request.source.mass is not None:
        source = listed_mass(request.source.mass, len(points), "source.mass")
    groups = census.groups, group_mass, census.shares, size * census.shares
    people, warnings = read_source(request, _space(request, axes, points), *groups, source, tables)
    return Origin(people, groups[-1], census.warnings + warnings, {"group_by": None, "population_rows": None})


def _as_asked(feature: RepairFeature, axis: Axis, column: pl.Series, weights: Floats, field: str) -> Axis:
    """A census's axis, with any order or bins that the request gives."""
    if feature.bins is None and feature.levels is None and feature.kind in (None, axis.kind):
        return replace(axis, name=feature.name, weight=feature.weight)
    if axis.pools is not None and axis.bands is None:
        raise InvalidInput(f"The census has already binned {axis.name!r}. Give only its name.", field=field)
    return Levels(feature, column, weights, field).axis()


def _with_context(request: RepairRequest, census: Census, table: Table) -> Origin:
    """Fit the membership on a sample of the rows, and then tally them all."""
    placed = read_cells(census, table)
    space, warnings = _space_of_rows(request, table, census.shares.min() * table.row_count)
    point = _points_of_rows(request, space, table)
    usable = np.flatnonzero(point >= 0)
    if len(usable) < FEWEST_PEOPLE:
        message = f"Context needs at least {FEWEST_PEOPLE} rows to learn from, but there are {len(usable)}."
        raise InvalidInput(message, field=table.field, code="too_few_rows")
    sample = usable
    if len(usable) > _FITTED_ROWS:
        sample = np.random.default_rng(0).choice(usable, _FITTED_ROWS, replace=False)
    rows = CellRows.of(placed.cells[sample], len(census.tables.mass), marks=point[sample].astype(np.int64))
    fit = fit_membership(census.tables, rows.distinct()[0])

    points = len(space.points)
    strata = Strata.fit(fit.probabilities, fit.rows.weights, points**2)
    tally = np.zeros((len(census.groups), len(strata), points))
    for part in (usable[rows] for rows in cached_parts(len(usable))):
        tally += strata.tally(fit.membership(placed.cells[part]), point[part], points)
    features = sample_to_bundle(
        sample_features(census, table, point[usable].astype(np.float64), np.ones(len(usable)), point >= 0)
    )
    # The job replaces a default with the κ that the rows call for.
    kappa = DEFAULT_KAPPA if request.kappa is None else request.kappa
    context = Context(census.grid, fit.membership, strata, tally / len(usable), kappa)
    by_point = context.people.sum(axis=1)
    shares = by_point.sum(axis=1)
    masses = by_point / shares[:, None], shares, by_point.sum(axis=0)
    people = People(space, census.groups, *masses, float(len(usable)), context)

    match, doubts = judge_fit(census, Uncertainty(fit), rows, np.arange(len(shares)))
    report = ContextReport(features=census.grid.names, strata=len(strata), kappa=kappa, match=match)
    return Origin(
        people,
        shares * len(usable),
        doubts + placed.warnings + warnings,
        {
            "group_by": None,
            "population_rows": None,
            "context_report": report.model_dump(),
            "kappa": request.kappa,
        }
        | features.meta,
        fit_arrays(fit, strata.of(fit.probabilities) * points + fit.rows.marks) | features.arrays,
    )


def _space_of_rows(request: RepairRequest, table: Table, smallest_group: float) -> tuple[Space, list[Notice]]:
    rows, warnings = complete_rows(table, request.features)
    levels, one_group = [], np.zeros(len(rows.weights), np.int64)
    for at, (feature, column) in enumerate(zip(request.features, rows.columns, strict=True)):
        settled, assumed = settle_kind(feature, column, one_group, rows.weights, is_repaired=True)
        levels.append(Levels(settled, column, rows.weights, f"features[{at}]", int(rows.rows.sum())))
        warnings += assumed
    axes = choose_bins(levels, rows.columns, smallest_group, CHOSEN_CONTEXT_POINTS)
    points = occupied_points(axes, rows.columns)[0]
    if len(points) > MAX_CONTEXT_POINTS:
        message = (
            f"A map with context may have {MAX_CONTEXT_POINTS:,} points, but this has {len(points):,}. "
            "Give the features fewer bins, or repair fewer of them together."
        )
        raise InvalidInput(message, field="features", code="support_too_large")
    return _space(request, axes, points), warnings


def _points_of_rows(request: RepairRequest, space: Space, table: Table) -> NDArray[np.int16]:
    """Each row's point in a space that was drawn from these rows, or -1."""
    names, written = feature_names(table, request.features)
    parts: list[NDArray[np.int16]] = []
    for batch in table.batches(names, written):
        placed = space.place([batch[name] for name in names], table.field)
        point = space.draw(placed, lambda _: np.full(1, 0.5))
        parts.append(np.where(placed.is_usable, point, -1).astype(np.int16))
    return np.concatenate(parts)


def _space(request: RepairRequest, axes: list[Axis], points: Floats) -> Space:
    for at, (feature, axis) in enumerate(zip(request.features, axes, strict=True)):
        if feature.max_shift is not None and axis.is_categorical:
            message = (
                f"{axis.name!r} has no order, so no move is further than another. Give its `levels` from "
                "lowest to highest, or leave out max_shift."
            )
            raise InvalidInput(message, field=f"features[{at}].max_shift")
    caps = [feature.max_shift for feature in request.features]
    return Space(axes, points, request.cost.scale, request.cost.power, caps)
