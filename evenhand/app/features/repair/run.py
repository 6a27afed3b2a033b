"""The work of a map's job and of a frontier's."""

import time
from dataclasses import replace

import numpy as np

from evenhand.app.features.repair.result import (
    FrontierPoint,
    FrontierResult,
    MapResult,
    Residuals,
    SolverReport,
    TVInterval,
)
from evenhand.app.features.repair.solving import report
from evenhand.app.features.repair.solving.out_of_sample import OutOfSample
from evenhand.app.features.repair.solving.posing import (
    Posed,
    attainable,
    barycentre_of,
    explaining_caps,
    missed,
    proven,
)
from evenhand.app.features.repair.solving.sensitivity import with_measured_kappa
from evenhand.app.jobs.kind import Outcome
from evenhand.models.bundle import Bundle
from evenhand.models.maps.repair_map import People, RepairMap
from evenhand.solvers.base import Progress
from evenhand.solvers.transport.proof import MARGINAL_TOLERANCE, PARITY_TOLERANCE, pairwise_tv
from evenhand.solvers.transport.solve import OutOfReach, frontier_limits, least_tv, solve, solve_frontier


def run_map(inputs: Bundle, progress: Progress) -> Outcome:
    people, inputs, doubts = with_measured_kappa(inputs)
    if inputs.meta["group_aware"]:
        repair_map, solver = _group_aware_map(people, inputs)
        cost = people.space.cost(people.source_mass, repair_map.target_points, repair_map.target_mass)
        objective, transport_cost = None, float(np.vdot(repair_map.coupling(), cost))
    else:
        posed = Posed.of(people, inputs)
        with explaining_caps():
            solution = solve(posed.problem, inputs.meta["method"], progress)
        solver, repair_map = proven(solution), posed.map_of(solution)
        objective, transport_cost = solution.proof.objective, solution.proof.transport_cost

    pairs, out_of_sample = report.pairs(repair_map), OutOfSample(people, inputs)
    simulation = out_of_sample.simulation(repair_map)
    result = MapResult(
        **dict(report.basis(people, inputs, len(repair_map.target_points))),
        objective=objective,
        transport_cost=transport_cost,
        tv_after=max(pair.tv_after for pair in pairs),
        tv_allowance=None if people.context is None else simulation.sensitivity_bound,
        pairs=pairs,
        tv_new_people=out_of_sample.new_people(simulation, repair_map.target_mass),
        solver=solver,
        distortion=report.distortion(repair_map),
    )
    model = replace(repair_map, outlook=simulation.predictive_intervals(people.shares))
    return Outcome(result, report.map_warnings(result, people) + doubts, model.to_bundle())


def run_frontier(inputs: Bundle, progress: Progress) -> Outcome:
    people, inputs, doubts = with_measured_kappa(inputs)
    asked = inputs.meta["limits"]
    posed, out_of_sample, points = Posed.of(people, inputs), OutOfSample(people, inputs), []
    with explaining_caps():
        least = None if posed.plain.forbidden is None else _least_limit(posed)
        if inputs.meta.get("is_unspaced"):
            asked = [*asked, *frontier_limits(people.group_mass, least or 0.0)]
        descending = sorted({max(limit, least or 0.0) for limit in asked}, reverse=True)
        for limit, solution in zip(
            descending, solve_frontier(posed.problem, descending, progress), strict=True
        ):
            solver, repair_map = proven(solution), posed.map_of(solution)
            simulation, sizes = out_of_sample.simulation(repair_map), out_of_sample.sizes
            points.append(
                FrontierPoint(
                    max_tv=limit,
                    solver=solver,
                    tv_after=solution.proof.tv_after.max(),
                    tv_allowance=None if people.context is None else simulation.sensitivity_bound,
                    tv_new_people=None
                    if sizes is None
                    else TVInterval.of(simulation.interval(sizes, "sample")),
                    objective=solution.proof.objective,
                    transport_cost=solution.proof.transport_cost,
                    distortion=report.distortion(repair_map),
                )
            )
    result = FrontierResult(
        **dict(report.basis(people, inputs, len(posed.target_points))),
        points=points,
        least_tv=least,
        chance_floor=out_of_sample.chance_floor(posed.plain.target_mass),
    )
    return Outcome(result, report.frontier_warnings(result, people) + doubts)


def _least_limit(posed: Posed) -> float:
    if (least := least_tv(posed.problem)) is None:
        raise OutOfReach(None)
    return attainable(least)


def _group_aware_map(people: People, inputs: Bundle) -> tuple[RepairMap, SolverReport]:
    started = time.perf_counter()
    centre = barycentre_of(people, inputs.meta["epsilon"])
    repair_map = RepairMap(people, centre.points, centre.transitions, inputs.meta["group_by"])
    residuals = Residuals(
        source=np.abs(repair_map.coupling().sum(axis=1) - people.source_mass).sum(),
        target=np.abs(people.shares @ repair_map.repaired_mass - centre.mass).sum(),
        parity=pairwise_tv(repair_map.repaired_mass).max(),
    )
    if max(residuals.source, residuals.target) >= MARGINAL_TOLERANCE or residuals.parity > PARITY_TOLERANCE:
        raise missed(residuals, "Try a larger epsilon.")
    seconds = time.perf_counter() - started
    return repair_map, SolverReport(
        method="barycentre", iterations=None, seconds=seconds, residuals=residuals, duality_gap=None
    )
