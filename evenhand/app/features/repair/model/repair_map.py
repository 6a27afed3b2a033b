"""A repair as it is stored: first as a job's input, then, with its transitions, as a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.app.features.repair.model.arrivals import Arrivals
from evenhand.app.features.repair.model.source_grid import Space
from evenhand.app.marginals.axis import Axis
from evenhand.app.storage.bundle import Bundle
from evenhand.app.web.caller import Caller
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.projection import Sampler

LEAST_SPLIT_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class People:
    """The groups and the source on one support. It holds no row of the tables that they came from."""

    space: Space
    groups: list[str]
    group_mass: Floats
    shares: Floats
    source_mass: Floats
    source_size: float | None

    def to_bundle(self, meta: dict[str, object], arrays: dict[str, Floats]) -> Bundle:
        own_meta = {
            "axes": [axis.to_json() for axis in self.space.axes],
            "scale": self.space.scale,
            "groups": self.groups,
            "source_size": self.source_size,
        }
        own_arrays = {
            "source_points": self.space.points,
            "group_mass": self.group_mass,
            "shares": self.shares,
            "source_mass": self.source_mass,
        }
        return Bundle(own_meta | meta, own_arrays | arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "People":
        meta, arrays = bundle.meta, bundle.arrays
        space = Space([Axis.from_json(axis) for axis in meta["axes"]], arrays["source_points"], meta["scale"])
        masses = arrays["group_mass"], arrays["shares"], arrays["source_mass"]
        return cls(space, meta["groups"], *masses, meta["source_size"])


@dataclass(frozen=True, eq=False)
class RepairMap:
    people: People
    target_points: Floats
    transitions: Floats
    """Row-stochastic (1, n, m) for a blind map, and (groups, n, m) for a group-aware one."""
    group_by: list[str] | None
    """For a group-aware map, the group columns of its population table, if it had one."""

    @property
    def is_group_aware(self) -> bool:
        return len(self.transitions) > 1

    @property
    def stacked(self) -> Floats:
        """The transitions as one matrix, whose row for a group and a point is `group * n + point`."""
        return self.transitions.reshape(-1, len(self.target_points))

    @cached_property
    def repaired_mass(self) -> Floats:
        """Each group's distribution (groups, m) over the target points."""
        return np.matmul(self.people.group_mass[:, None], self.transitions)[:, 0]

    def coupling(self) -> Floats:
        """The share of all people (n, m) that moves from each source point to each target point."""
        people = self.people
        starts = (
            people.shares[:, None] * people.group_mass if self.is_group_aware else people.source_mass[None]
        )
        return np.einsum("ki,kij->ij", starts, self.transitions)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.stacked)

    @cached_property
    def arrivals(self) -> list[Arrivals]:
        return list(map(Arrivals, self.people.space.axes, self.target_points.T))

    @cached_property
    def destination_counts(self) -> Ints:
        """For each row of `stacked`, how many rows `split` makes of it."""
        return (self.stacked > LEAST_SPLIT_WEIGHT).sum(axis=1)

    def to_bundle(self) -> Bundle:
        arrays = {"target_points": self.target_points, "transitions": self.transitions}
        return self.people.to_bundle({"group_by": self.group_by}, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "RepairMap":
        arrays = bundle.arrays
        return cls(
            People.from_bundle(bundle),
            arrays["target_points"],
            arrays["transitions"],
            bundle.meta["group_by"],
        )


def load_map(caller: Caller, map_id: str) -> RepairMap:
    return caller.load_model("repair-maps", map_id, RepairMap.from_bundle)
