"""From a map or frontier request to its job's input."""

from dataclasses import replace
from typing import cast

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.model.repair_map import People
from evenhand.app.features.repair.model.source_grid import Space
from evenhand.app.features.repair.request import (
    FrontierRequest,
    MapRequest,
    ParityBound,
    RepairRequest,
    Target,
)
from evenhand.app.features.repair.source_and_target import read_source, read_target
from evenhand.app.jobs.kind import Prepared
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.masses import read_marginals
from evenhand.app.marginals.population import read_population
from evenhand.app.marginals.request import Marginals
from evenhand.app.marginals.support import fit_support
from evenhand.app.tables.table import Tables
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.proof import pairwise_tv

_DEFAULT_FRONTIER_POINTS = 10


def prepare_map(request: MapRequest, tables: Tables) -> Prepared:
    prepared = _prepare(request, tables)
    arrays = prepared.inputs.arrays
    groups, points = arrays["group_mass"].shape
    if request.group_aware and groups * points**2 > 2 * MAX_POINTS**2:
        most = int(MAX_POINTS * (2 / groups) ** 0.5)
        message = (
            f"With {groups} groups, a group-aware map may have {most:,} points, but this has {points:,}."
        )
        raise InvalidInput(message, field="features", code="support_too_large")
    if isinstance(request.parity, ParityBound) and isinstance(bounds := request.parity.per_bin, list):
        if request.target == "barycentre":
            message = "The barycentre's points are not known beforehand, so give one number for them all."
            raise InvalidInput(message, field="parity.per_bin")
        if len(bounds) != (targets := len(arrays["target_mass"])):
            message = (
                f"Its length is {len(bounds):,}, but the target has {targets:,} points. Give one for each."
            )
            raise InvalidInput(message, field="parity.per_bin", code="length_mismatch")
    prepared.inputs.meta.update(request.model_dump(include={"parity", "group_aware"}))
    return prepared


def prepare_frontier(request: FrontierRequest, tables: Tables) -> Prepared:
    prepared = _prepare(request, tables)
    tv_before = pairwise_tv(prepared.inputs.arrays["group_mass"]).max()
    evenly = [float(f"{limit:.3g}") for limit in np.linspace(0, tv_before, _DEFAULT_FRONTIER_POINTS)]
    extra = [] if request.parity is None else [request.parity.max_tv or 0.0]
    limits = sorted({*(request.max_tv or evenly), *extra}, reverse=True)
    prepared.inputs.meta["limits"] = limits
    return replace(prepared, request=(prepared.request or request).model_copy(update={"max_tv": limits}))


def _prepare(request: RepairRequest, tables: Tables) -> Prepared:
    if request.population is not None:
        grouped = read_population(request.population, request.features, tables)
    else:
        grouped = read_marginals(cast(Marginals, request.marginals), request.features, tables)
    support = fit_support(request.features, grouped)
    space = Space(support.axes, support.points, request.cost.scale)
    features = [
        feature.model_copy(update={"kind": axis.report().kind})
        for feature, axis in zip(request.features, space.axes, strict=True)
    ]
    source = read_source(request.source, features, grouped, support, space, tables)
    warnings = grouped.warnings + support.warnings + source.warnings

    arrays: dict[str, Floats] = {} if grouped.sizes is None else {"sizes": grouped.sizes}
    if isinstance(request.target, Target):
        target = read_target(request.target, features, space.axes, tables)
        space = replace(space, axes=target.axes)
        arrays |= {"target_points": target.points, "target_mass": target.mass}
        warnings += target.warnings
    elif request.target == "source":
        arrays |= {"target_points": space.points, "target_mass": source.mass}

    people = People(space, grouped.names, support.group_mass, grouped.shares, source.mass, source.size)
    meta = request.model_dump(include={"epsilon", "method"})
    meta |= {"group_by": grouped.group_by, "population_rows": grouped.rows and grouped.rows.model_dump()}
    filled: dict[str, object] = {"features": features}
    if request.marginals is not None and request.marginals.shares is None:
        shares = dict(zip(grouped.names, grouped.shares.tolist(), strict=True))
        filled["marginals"] = request.marginals.model_copy(update={"shares": shares})
    return Prepared(people.to_bundle(meta, arrays), warnings, request.model_copy(update=filled))
