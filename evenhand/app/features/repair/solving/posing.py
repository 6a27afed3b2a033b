"""A job's input as a transport problem, and the solver's answer as a map."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.repair.result import Residuals, SolverReport
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.models.axis import is_whole
from evenhand.models.bundle import Bundle
from evenhand.models.maps.repair_map import People, RepairMap
from evenhand.solvers.base import Floats
from evenhand.solvers.transport.barycentre import Barycentre, barycentre
from evenhand.solvers.transport.context.layers import Layered
from evenhand.solvers.transport.problem import MaxTV, Parity, PerBin, RepairProblem
from evenhand.solvers.transport.proof import PARITY_TOLERANCE
from evenhand.solvers.transport.solve import OutOfReach, Solution


@dataclass(frozen=True, eq=False)
class Posed:
    people: People
    target_points: Floats
    plain: RepairProblem
    """The problem on the source's points, before any context tells their people apart."""

    @classmethod
    def of(cls, people: People, inputs: Bundle) -> "Posed":
        space, epsilon = people.space, inputs.meta["epsilon"]
        if "target_points" in inputs.arrays:
            points, mass = inputs.arrays["target_points"], inputs.arrays["target_mass"]
        else:
            centre = barycentre_of(people, epsilon)
            points, mass = centre.points, centre.mass
        problem = RepairProblem(
            space.cost(people.source_mass, points, mass),
            people.source_mass,
            mass,
            people.group_mass,
            _parity(inputs.meta.get("parity", "none")),
            epsilon,
            space.beyond_caps(points),
        )
        return cls(people, points, problem)

    @property
    def problem(self) -> RepairProblem:
        return self.plain if self._layered is None else self._layered.problem

    def map_of(self, solution: Solution) -> RepairMap:
        layers = solution.transition[None] if self._layered is None else self._layered.transitions(solution)
        return RepairMap(self.people, self.target_points, layers)

    @cached_property
    def _layered(self) -> Layered | None:
        return None if self.people.context is None else Layered(self.plain, self.people.context.people)


def barycentre_of(people: People, epsilon: float) -> Barycentre:
    space = people.space
    # Bins, levels and whole numbers have nothing between them to come back as.
    is_discrete = any(
        axis.edges is not None or is_whole(axis.values)
        for axis, is_categorical in zip(space.axes, space.categorical, strict=True)
        if not is_categorical
    )
    return barycentre(
        space.points,
        people.group_mass,
        people.shares,
        space.weights,
        space.categorical,
        space.distance_scale,
        epsilon,
        min(2 * len(space.points), MAX_POINTS),
        is_discrete,
    )


def proven(solution: Solution) -> SolverReport:
    proof = solution.proof
    residuals = Residuals(
        source=proof.source_residual, target=proof.target_residual, parity=proof.parity_excess
    )
    if not solution.converged:
        advice = 'Try "method": "newton".' if solution.method == "dykstra" else "Try a larger epsilon."
        raise missed(residuals, f"The duality gap was {proof.duality_gap:.1e}. {advice}")
    return SolverReport(
        method=solution.method,
        iterations=solution.iterations,
        seconds=solution.seconds,
        residuals=residuals,
        duality_gap=proof.duality_gap,
    )


def missed(residuals: Residuals, advice: str) -> JobFailed:
    return JobFailed(
        "The solve did not reach its guarantee: the marginals were off by "
        f"{max(residuals.source, residuals.target):.1e} and parity by {residuals.parity:.1e}. {advice}",
        code="not_converged",
    )


def attainable(least_tv: float) -> float:
    """The least TV, rounded up to a bound that can be asked for."""
    return 0.0 if least_tv < PARITY_TOLERANCE else min(math.ceil(least_tv * 1e4 + 0.1) / 1e4, 1.0)


@contextmanager
def explaining_caps() -> Iterator[None]:
    try:
        yield
    except OutOfReach as error:
        if error.least is None:
            message = (
                "Within max_shift, no map takes the source to the target, whatever the parity bound. "
                "Raise max_shift, or choose a target nearer the source."
            )
        else:
            message = (
                "max_shift and the parity bound conflict: the least TV that the cap allows is "
                f"{error.least:.4f}. Ask for a max_tv of {attainable(error.least):g} or more, or raise "
                "max_shift."
            )
        raise JobFailed(message, field="features", code="max_shift_conflict") from None


def _parity(bound: dict[str, Any] | str) -> Parity:
    if isinstance(bound, str):
        return None
    if bound["per_bin"] is None:
        return MaxTV(bound["max_tv"])
    return PerBin(np.asarray(bound["per_bin"], dtype=float))
