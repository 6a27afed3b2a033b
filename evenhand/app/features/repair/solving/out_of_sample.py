"""Out-of-sample intervals: what a map can be expected to do for new people."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.app.features.repair.model.context import refit
from evenhand.app.features.repair.result import NewPeople
from evenhand.models.bundle import Bundle
from evenhand.models.maps.repair_map import People, RepairMap
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.uncertainty import Uncertainty
from evenhand.solvers.transport.context.sensitivity import membership_error
from evenhand.solvers.transport.new_people.populations import plausible_populations
from evenhand.solvers.transport.new_people.predictive import DRAWS, FEW_DRAWS, Simulation
from evenhand.solvers.transport.sampling_noise import LEVEL, tv_without_difference


@dataclass(frozen=True, eq=False)
class OutOfSample:
    """What is not known about one job's people, worked out once for all of its maps."""

    people: People
    inputs: Bundle

    @property
    def sizes(self) -> Floats | None:
        """The people behind each group. Without them, the marginals are taken as exact."""
        return self.inputs.arrays.get("sizes")

    def simulation(self, repair_map: RepairMap) -> Simulation:
        if self.people.context is None:
            return Simulation(self._populations, repair_map.transitions)
        uncertainty, row = self._membership
        error = membership_error(uncertainty, repair_map.stacked, row, self.people.context.kappa, DRAWS)
        return Simulation(self._populations, repair_map.stacked[None], error.draws, error.sensitivity_bound)

    def new_people(self, simulation: Simulation, target_mass: Floats) -> NewPeople | None:
        if self.sizes is None:
            return None
        lower, upper = simulation.interval(self.sizes, "sample")
        split_lower, split_upper = simulation.interval(self.sizes, "split")
        return NewPeople(
            level=LEVEL,
            lower=lower,
            upper=upper,
            split_lower=split_lower,
            split_upper=split_upper,
            population_upper=simulation.population_upper(),
            chance_floor=self.chance_floor(target_mass),
        )

    def chance_floor(self, target_mass: Floats) -> float | None:
        if self.sizes is None:
            return None
        return tv_without_difference(target_mass / target_mass.sum(), self.sizes, FEW_DRAWS)[0]

    @cached_property
    def _populations(self) -> Floats:
        people, space = self.people, self.people.space
        if people.context is not None:
            return people.context.group_mass[:, None]
        if self.sizes is None:
            return people.group_mass[:, None]
        counts = people.group_mass * np.clip(self.sizes, 1, 1e15)[:, None]
        return plausible_populations(counts, space.points, space.categorical, DRAWS, np.random.default_rng(0))

    @cached_property
    def _membership(self) -> tuple[Uncertainty, Ints]:
        return refit(self.inputs)
