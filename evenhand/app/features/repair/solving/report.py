"""What is said about a solved repair: its figures, and the warnings that they call for."""

from itertools import combinations

import numpy as np

from evenhand.app.features.repair.result import (
    Basis,
    Distortion,
    FrontierResult,
    GroupReport,
    MapResult,
    PairTV,
)
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.maps.repair_map import People, RepairMap
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.distortion import measure_distortion
from evenhand.solvers.transport.proof import pairwise_tv

ORDER_KEPT = 0.5
"""Under this rank correlation, people's order counts as lost."""

_MANY_MOVED = 0.05


def group_reports(names: list[str], shares: Floats, sizes: Floats | None) -> dict[str, GroupReport]:
    counts = [None] * len(names) if sizes is None else np.round(sizes, 1).tolist()
    return {
        name: GroupReport(share=share, count=count)
        for name, share, count in zip(names, shares, counts, strict=True)
    }


def basis(people: People, inputs: Bundle, target_points: int) -> Basis:
    return Basis(
        features=[axis.describe() for axis in people.space.axes],
        groups=group_reports(people.groups, people.shares, inputs.arrays.get("sizes")),
        population_rows=inputs.meta["population_rows"],
        source_points=len(people.space.points),
        target_points=target_points,
        tv_before=pairwise_tv(people.group_mass).max(),
        table=inputs.meta.get("table"),
        context=inputs.meta.get("context_report"),
    )


def pairs(repair_map: RepairMap) -> list[PairTV]:
    names = repair_map.people.groups
    before, after = pairwise_tv(repair_map.people.group_mass), pairwise_tv(repair_map.repaired_mass)
    return [
        PairTV(groups=(names[one], names[other]), tv_before=before[one, other], tv_after=after[one, other])
        for one, other in combinations(range(len(names)), 2)
    ]


def distortion(repair_map: RepairMap) -> Distortion:
    people, transition = repair_map.people, repair_map.transitions[0]
    if len(repair_map.transitions) > 1:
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


def map_warnings(result: MapResult, people: People) -> list[Notice]:
    warnings = [
        Notice(
            code="order_lost",
            message=f"The rank correlation between {name!r} and its repaired value is {correlation:.2f}, "
            f"so the repaired value says little about who ranked higher. {_remedy(result)}",
        )
        for name, correlation in _lost(result.distortion).items()
    ]
    if result.solver.method == "barycentre":
        message = (
            "This map uses each person's group to change their data, which is unlawful in some settings."
        )
        warnings.append(Notice(code="uses_group", message=message))
    return warnings + _common_warnings(result, result.distortion, result.tv_allowance, people)


def frontier_warnings(result: FrontierResult, people: People) -> list[Notice]:
    tightest = result.points[-1]
    warnings = _common_warnings(result, tightest.distortion, tightest.tv_allowance, people)
    if point := next((point for point in result.points if _lost(point.distortion)), None):
        message = (
            f"At a largest gap of {point.max_tv:g}, the rank correlation of "
            f"{quoted(list(_lost(point.distortion)))} with the repaired value falls under {ORDER_KEPT}. "
            "A map this tight largely loses people's order."
        )
        warnings.append(Notice(code="order_lost", message=message))
    if result.least_tv and tightest.max_tv == result.least_tv:
        message = (
            f"The cap on moves allows no TV under about {result.least_tv:g}, so the frontier ends there."
        )
        warnings.append(Notice(code="max_shift_conflict", message=message))
    return warnings


def _remedy(result: MapResult) -> str:
    looser = "A frontier shows what a looser bound would keep"
    return f"{looser}." if result.context else f"{looser}, and a census lets other columns steer the repair."


def _lost(price: Distortion) -> dict[str, float]:
    return {
        name: value
        for name, value in price.rank_correlation.items()
        if value is not None and value < ORDER_KEPT
    }


def _common_warnings(
    result: Basis, price: Distortion, sensitivity_bound: float | None, people: People
) -> list[Notice]:
    warnings = []
    if result.context is not None:
        message = (
            "Parity is for the groups as they are estimated from the census, which is taken to hold for "
            f"these people too. The true groups may end up to {sensitivity_bound:.3f} further apart in TV, "
            f"if what its tables do not show is no larger than κ = {result.context.kappa:g}."
        )
        warnings.append(Notice(code="estimated_membership", message=message))
    for axis, codes in zip(people.space.axes, people.space.points.T, strict=True):
        moved = price.mean_shift[axis.name]
        if axis.is_categorical and len(axis.values) > 2 and moved > _MANY_MOVED:
            message = (
                f"{axis.name!r} changes for {moved:.0%} of people, and any change counts as no further than "
                'another. If its categories have an order, make it "ordinal" and list its levels from lowest '
                f"to highest: {quoted(list(dict.fromkeys(axis.shown(codes))))}."
            )
            warnings.append(Notice(code="unordered_feature", message=message))
    if names := [name for name, value in price.rank_correlation.items() if value is None]:
        message = f"{quoted(names)} has no rank correlation: a categorical or constant feature has no order."
        warnings.append(Notice(code="no_rank_correlation", message=message))
    return warnings
