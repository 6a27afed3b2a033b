"""A repair as it is stored: first as a job's input, then, with its transitions, as a map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.maps.context import Context
from evenhand.models.maps.inverse_transform import InverseTransform
from evenhand.models.maps.space import Space
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.new_people.predictive import PredictiveIntervals
from evenhand.solvers.transport.projection import Sampler
from evenhand.solvers.transport.sampling_noise import drift_by_chance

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
    context: Context | None = None

    @cached_property
    def drift_of_one(self) -> float:
        return drift_by_chance(self.source_mass, 1)[0]

    def to_bundle(self, meta: dict[str, object], arrays: dict[str, Floats]) -> Bundle:
        own_meta = {
            "axes": [axis.to_json() for axis in self.space.axes],
            "scale": self.space.scale,
            "power": self.space.power,
            "caps": self.space.caps,
            "groups": self.groups,
            "source_size": self.source_size,
        }
        own_arrays = {
            "source_points": self.space.points,
            "group_mass": self.group_mass,
            "shares": self.shares,
            "source_mass": self.source_mass,
        }
        context = Bundle() if self.context is None else self.context.to_bundle()
        return Bundle(own_meta | context.meta | meta, own_arrays | context.arrays | arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "People":
        meta, arrays = bundle.meta, bundle.arrays
        axes = [Axis.from_json(axis) for axis in meta["axes"]]
        caps = meta.get("caps", [None] * len(axes))
        space = Space(axes, arrays["source_points"], meta["scale"], meta.get("power", 1), caps)
        masses = arrays["group_mass"], arrays["shares"], arrays["source_mass"]
        return cls(space, meta["groups"], *masses, meta["source_size"], Context.from_bundle(bundle))


@dataclass(frozen=True, eq=False)
class RepairMap:
    people: People
    target_points: Floats
    transitions: Floats
    """Row-stochastic layers (layers, n, m): one, or one for each stratum of the context, or for a group-aware
    map one for each group."""
    group_by: list[str] | None = None
    """For a group-aware map, the group columns of its population table, if it had one."""
    outlook: PredictiveIntervals | None = None
    """The TV to expect among any number of new rows. Maps from the first release lack it."""

    @property
    def is_group_aware(self) -> bool:
        return len(self.transitions) > 1 and self.people.context is None

    @property
    def stacked(self) -> Floats:
        """The transitions as one matrix, whose row for a layer and a point is `layer * n + point`."""
        return self.transitions.reshape(-1, len(self.target_points))

    @cached_property
    def repaired_mass(self) -> Floats:
        """Each group's distribution (groups, m) over the target points."""
        if self.people.context is not None:
            return self.people.context.group_mass @ self.stacked
        return np.matmul(self.people.group_mass[:, None], self.transitions)[:, 0]

    @property
    def target_mass(self) -> Floats:
        return np.einsum("ki,kij->j", self._starts, self.transitions, optimize=True)

    def coupling(self) -> Floats:
        """The share of all people (n, m) that moves from each source point to each target point."""
        return np.einsum("ki,kij->ij", self._starts, self.transitions)

    @property
    def _starts(self) -> Floats:
        """The share of all people (layers, n) that sets out from each point of each layer."""
        people = self.people
        if people.context is not None:
            return people.context.people.sum(axis=0)
        return people.shares[:, None] * people.group_mass if self.is_group_aware else people.source_mass[None]

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.stacked)

    @cached_property
    def inverse_transforms(self) -> list[InverseTransform]:
        return list(
            map(InverseTransform, self.people.space.axes, self.target_points.T, self.people.space.caps)
        )

    @cached_property
    def destination_counts(self) -> Ints:
        """For each row of `stacked`, how many rows `split` makes of it."""
        return (self.stacked > LEAST_SPLIT_WEIGHT).sum(axis=1)

    def to_bundle(self) -> Bundle:
        arrays = {"target_points": self.target_points, "transitions": self.transitions}
        if self.outlook is not None:
            arrays |= {"outlook_rows": self.outlook.rows, "outlook_limits": self.outlook.limits}
        return self.people.to_bundle({"group_by": self.group_by}, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "RepairMap":
        arrays = bundle.arrays
        return cls(
            People.from_bundle(bundle),
            arrays["target_points"],
            arrays["transitions"],
            bundle.meta["group_by"],
            PredictiveIntervals(arrays["outlook_rows"], arrays["outlook_limits"])
            if "outlook_rows" in arrays
            else None,
        )
