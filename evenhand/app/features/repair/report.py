"""What is said about a solved repair: its figures, and the warnings that they call for."""

from dataclasses import asdict
from itertools import combinations

import numpy as np

from evenhand.app.features.repair.model.repair_map import People, RepairMap
from evenhand.app.features.repair.result import (
    Basis,
    Distortion,
    FrontierResult,
    GroupReport,
    MapResult,
    NewPeople,
    PairTV,
)
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.distortion import measure_distortion
from evenhand.solvers.transport.proof import pairwise_tv
from evenhand.solvers.transport.sampling_noise import LEVEL, tv_on_new_people

_ORDER_KEPT = 0.5


def group_reports(names: list[str], shares: Floats, sizes: Floats | None) -> dict[str, GroupReport]:
    counts = [None] * len(names) if sizes is None else np.round(sizes, 1).tolist()
    return {
        name: GroupReport(share=share, count=count)
        for name, share, count in zip(names, shares, counts, strict=True)
    }


def basis(people: People, inputs: Bundle, target_points: int) -> Basis:
    return Basis(
        features=[axis.report() for axis in people.space.axes],
        groups=group_reports(people.groups, people.shares, inputs.arrays.get("sizes")),
        population_rows=inputs.meta["population_rows"],
        source_points=len(people.space.points),
        target_points=target_points,
        tv_before=pairwise_tv(people.group_mass).max(),
    )


def pairs(repair_map: RepairMap) -> list[PairTV]:
    names = repair_map.people.groups
    before, after = pairwise_tv(repair_map.people.group_mass), pairwise_tv(repair_map.repaired_mass)
    return [
        PairTV(groups=(names[one], names[other]), tv_before=before[one, other], tv_after=after[one, other])
        for one, other in combinations(range(len(names)), 2)
    ]


def new_people(repair_map: RepairMap, sizes: Floats | None) -> NewPeople | None:
    if sizes is None:
        return None
    return NewPeople(
        level=LEVEL, **asdict(tv_on_new_people(repair_map.people.group_mass, sizes, repair_map.transitions))
    )


def distortion(repair_map: RepairMap) -> Distortion:
    people, transition = repair_map.people, repair_map.transitions[0]
    if repair_map.is_group_aware:
        transition = repair_map.coupling() / np.maximum(people.source_mass, 1e-300)[:, None]
    space = people.space
    measured = measure_distortion(
        transition, people.source_mass, space.points, repair_map.target_points, space.categorical
    )
    by_name = {axis.name: feature for axis, feature in zip(space.axes, measured.features, strict=True)}
    return Distortion(
        rank_correlation={name: feature.rank_correlation for name, feature in by_name.items()},
        mean_shift={name: feature.mean_shift for name, feature in by_name.items()},
        p95_shift={name: feature.p95_shift for name, feature in by_name.items()},
        share_unmoved={name: feature.share_unmoved for name, feature in by_name.items()},
        share_in_place=measured.share_unmoved,
    )


def map_warnings(result: MapResult) -> list[Notice]:
    warnings = [
        Notice(
            code="order_lost",
            message=f"The rank correlation between {name!r} and its repaired value is {correlation:.2f}, "
            "so the repaired value says little about who ranked higher. A frontier shows what a "
            "looser bound would keep.",
        )
        for name, correlation in _lost(result.distortion).items()
    ]
    if result.solver.method == "barycentre":
        message = (
            "This map uses each person's group to change their data, which is unlawful in some settings."
        )
        warnings.append(Notice(code="uses_group", message=message))
    return warnings + _undefined(result.distortion)


def frontier_warnings(result: FrontierResult) -> list[Notice]:
    warnings = _undefined(result.points[0].distortion)
    if point := next((point for point in result.points if _lost(point.distortion)), None):
        message = (
            f"At max_tv {point.max_tv:g}, the rank correlation of {quoted(list(_lost(point.distortion)))} "
            f"with the repaired value falls under {_ORDER_KEPT}. A map this tight largely loses people's "
            "order."
        )
        warnings.append(Notice(code="order_lost", message=message))
    return warnings


def _lost(price: Distortion) -> dict[str, float]:
    return {
        name: value
        for name, value in price.rank_correlation.items()
        if value is not None and value < _ORDER_KEPT
    }


def _undefined(price: Distortion) -> list[Notice]:
    names = [name for name, value in price.rank_correlation.items() if value is None]
    message = (
        f"The rank correlation of {quoted(names)} is null: a categorical or constant feature has no order."
    )
    return [Notice(code="no_rank_correlation", message=message)] if names else []
