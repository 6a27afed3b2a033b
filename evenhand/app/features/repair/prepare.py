"""From a map or frontier request to its job's input."""

from dataclasses import replace

from evenhand.app.errors import InvalidInput
from evenhand.app.features.repair.inputs.origin import read_origin
from evenhand.app.features.repair.inputs.source_and_target import as_understood, read_target
from evenhand.app.features.repair.limits import MAX_CONTEXT_POINTS
from evenhand.app.features.repair.request import (
    FrontierRequest,
    MapRequest,
    ParityBound,
    RepairRequest,
    Target,
)
from evenhand.app.jobs.kind import Prepared
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.tables.table import Tables
from evenhand.solvers.transport.solve import frontier_limits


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
    extra = [] if request.parity is None else [request.parity.max_tv or 0.0]
    if request.max_tv is None and any(feature.max_shift is not None for feature in request.features):
        # The bounds run down to the least that the cap allows, which takes a solve to find.
        prepared.inputs.meta.update(limits=extra, is_unspaced=True)
        return prepared
    limits = sorted({*(request.max_tv or frontier_limits(prepared.inputs.arrays["group_mass"])), *extra})[
        ::-1
    ]
    prepared.inputs.meta["limits"] = limits
    return replace(prepared, request=(prepared.request or request).model_copy(update={"max_tv": limits}))


def _prepare(request: RepairRequest, tables: Tables) -> Prepared:
    origin = read_origin(request, tables)
    people, warnings = origin.people, origin.warnings
    features = as_understood(request.features, people.space.axes)

    arrays = origin.arrays | ({} if origin.sizes is None else {"sizes": origin.sizes})
    if isinstance(request.target, Target):
        target = read_target(request.target, features, people.space.axes, tables)
        if people.context is not None:
            _require_room(people.context.people[0].size, len(target.points))
        people = replace(people, space=replace(people.space, axes=target.axes))
        arrays |= {"target_points": target.points, "target_mass": target.mass}
        warnings += target.warnings
    elif request.target == "source":
        arrays |= {"target_points": people.space.points, "target_mass": people.source_mass}

    filled: dict[str, object] = {"features": features}
    if request.marginals is not None and request.marginals.shares is None:
        shares = dict(zip(people.groups, people.shares.tolist(), strict=True))
        filled["marginals"] = request.marginals.model_copy(update={"shares": shares})
    meta = request.model_dump(include={"epsilon", "method"}) | origin.meta
    return Prepared(people.to_bundle(meta, arrays), warnings, request.model_copy(update=filled))


def _require_room(layered_points: int, target_points: int) -> None:
    if target_points > (most := min(MAX_POINTS**2 // layered_points, MAX_CONTEXT_POINTS)):
        message = f"With this context the target may have {most:,} points, but it has {target_points:,}."
        raise InvalidInput(message, field="target", code="support_too_large")
