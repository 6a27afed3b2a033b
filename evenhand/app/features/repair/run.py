"""The work of a map's job and of a frontier's."""

import time
from typing import Any

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.repair import report as reports
from evenhand.app.features.repair.model.repair_map import People, RepairMap
from evenhand.app.features.repair.result import (
    FrontierPoint,
    FrontierResult,
    MapResult,
    Residuals,
    SolverReport,
)
from evenhand.app.jobs.kind import Outcome
from evenhand.app.marginals.axis import is_whole
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.transport.barycentre import Barycentre, barycentre
from evenhand.solvers.transport.costs import ground_cost
from evenhand.solvers.transport.problem import MaxTV, Parity, PerBin, RepairProblem
from evenhand.solvers.transport.proof import MARGINAL_TOLERANCE, PARITY_TOLERANCE, pairwise_tv
from evenhand.solvers.transport.solve import Solution, solve, solve_frontier


def run_map(inputs: Bundle, progress: Progress) -> Outcome:
    people = People.from_bundle(inputs)
    if inputs.meta["group_aware"]:
        repair_map, solver = _group_aware_map(people, inputs)
        objective, transport_cost = (
            None,
            float(np.vdot(repair_map.coupling(), _cost(people, repair_map.target_points))),
        )
    else:
        target_points, problem = _problem(people, inputs, _parity(inputs.meta["parity"]))
        solution = solve(problem, inputs.meta["method"], progress)
        repair_map, solver = (
            RepairMap(people, target_points, solution.transition[None], None),
            _proven(solution),
        )
        objective, transport_cost = solution.proof.objective, solution.proof.transport_cost

    pairs = reports.pairs(repair_map)
    result = MapResult(
        **dict(reports.basis(people, inputs, len(repair_map.target_points))),
        objective=objective,
        transport_cost=transport_cost,
        tv_after=max(pair.tv_after for pair in pairs),
        pairs=pairs,
        tv_new_people=reports.new_people(repair_map, inputs.arrays.get("sizes")),
        solver=solver,
        distortion=reports.distortion(repair_map),
    )
    return Outcome(result, reports.map_warnings(result), repair_map.to_bundle())


def run_frontier(inputs: Bundle, progress: Progress) -> Outcome:
    people, limits = People.from_bundle(inputs), inputs.meta["limits"]
    target_points, problem = _problem(people, inputs, None)
    points = [
        FrontierPoint(
            max_tv=limit,
            solver=_proven(solution),
            tv_after=solution.proof.tv_after.max(),
            objective=solution.proof.objective,
            transport_cost=solution.proof.transport_cost,
            distortion=reports.distortion(RepairMap(people, target_points, solution.transition[None], None)),
        )
        for limit, solution in zip(limits, solve_frontier(problem, limits, progress), strict=True)
    ]
    result = FrontierResult(**dict(reports.basis(people, inputs, len(target_points))), points=points)
    return Outcome(result, reports.frontier_warnings(result))


def _parity(bound: dict[str, Any] | str) -> Parity:
    if isinstance(bound, str):
        return None
    return (
        MaxTV(bound["max_tv"])
        if bound["per_bin"] is None
        else PerBin(np.asarray(bound["per_bin"], dtype=float))
    )


def _cost(people: People, target_points: Floats) -> Floats:
    space = people.space
    return ground_cost(space.points, target_points, space.weights, space.categorical, space.scale)


def _problem(people: People, inputs: Bundle, parity: Parity) -> tuple[Floats, RepairProblem]:
    if "target_points" in inputs.arrays:
        points, mass = inputs.arrays["target_points"], inputs.arrays["target_mass"]
    else:
        centre = _barycentre(people, inputs.meta["epsilon"])
        points, mass = centre.points, centre.mass
    cost = _cost(people, points)
    return points, RepairProblem(
        cost, people.source_mass, mass, people.group_mass, parity, inputs.meta["epsilon"]
    )


def _barycentre(people: People, epsilon: float) -> Barycentre:
    space = people.space
    # Bins and whole numbers have nothing between them to come back as.
    is_discrete = any(
        axis.edges is not None or is_whole(axis.values) for axis in space.axes if axis.labels is None
    )
    most_points = min(2 * len(space.points), MAX_POINTS)
    masses = people.group_mass, people.shares
    return barycentre(
        space.points,
        *masses,
        space.weights,
        space.categorical,
        space.scale,
        epsilon,
        most_points,
        is_discrete,
    )


def _group_aware_map(people: People, inputs: Bundle) -> tuple[RepairMap, SolverReport]:
    started = time.perf_counter()
    centre = _barycentre(people, inputs.meta["epsilon"])
    repair_map = RepairMap(people, centre.points, centre.transitions, inputs.meta["group_by"])
    residuals = Residuals(
        source=np.abs(repair_map.coupling().sum(axis=1) - people.source_mass).sum(),
        target=np.abs(people.shares @ repair_map.repaired_mass - centre.mass).sum(),
        parity=pairwise_tv(repair_map.repaired_mass).max(),
    )
    if max(residuals.source, residuals.target) >= MARGINAL_TOLERANCE or residuals.parity > PARITY_TOLERANCE:
        raise _missed(residuals, "Try a larger epsilon.")
    seconds = time.perf_counter() - started
    return repair_map, SolverReport(
        method="barycentre", iterations=None, seconds=seconds, residuals=residuals, duality_gap=None
    )


def _proven(solution: Solution) -> SolverReport:
    proof = solution.proof
    residuals = Residuals(
        source=proof.source_residual, target=proof.target_residual, parity=proof.parity_excess
    )
    if not solution.converged:
        advice = 'Try "method": "newton".' if solution.method == "dykstra" else "Try a larger epsilon."
        raise _missed(residuals, f"The duality gap was {proof.duality_gap:.1e}. {advice}")
    return SolverReport(
        method=solution.method,
        iterations=solution.iterations,
        seconds=solution.seconds,
        residuals=residuals,
        duality_gap=proof.duality_gap,
    )


def _missed(residuals: Residuals, advice: str) -> JobFailed:
    return JobFailed(
        "The solve did not reach its guarantee: the marginals were off by "
        f"{max(residuals.source, residuals.target):.1e} and parity by {residuals.parity:.1e}. {advice}",
        code="not_converged",
    )
