"""The columns that steer a map without being changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evenhand.models.bundle import Bundle
from evenhand.models.census.discretiser import Discretiser
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.raking import Membership
from evenhand.solvers.membership.rows import Cells
from evenhand.solvers.transport.blocks import cached_parts
from evenhand.solvers.transport.context.strata import Strata


@dataclass(frozen=True, eq=False)
class Context:
    """A copy of what the map needs from its census, which may then be deleted."""

    grid: Discretiser
    membership: Membership
    strata: Strata
    people: Floats
    """The share of the source (K, strata, n) that is estimated to be of each group, in each stratum and
    at each point."""
    kappa: float

    @cached_property
    def group_mass(self) -> Floats:
        """Each group's distribution over the rows of the map's stacked layers."""
        people = self.people.reshape(len(self.people), -1)
        return people / people.sum(axis=1, keepdims=True)

    def strata_of(self, cells: Cells) -> Ints:
        parts = (cells[part] for part in cached_parts(len(cells)))
        return np.concatenate([self.strata.of(self.membership(part)) for part in parts])

    def unknown_rows(self, cells: Cells) -> int:
        """How many rows have a value that is blank, or that the census lacks."""
        blanks = [own == end - 1 for own, end in zip(cells.T, self.grid.starts[1:], strict=True)]
        return int(np.logical_or.reduce(blanks).sum())

    def stratum_of(self, cells: Sequence[int]) -> int:
        logits = self.membership.coefficients.take(cells, axis=0).sum(axis=0)
        odds = np.exp(logits - logits.max())
        return self.strata.of_one((odds / odds.sum()).tolist())

    def to_bundle(self) -> Bundle:
        arrays: dict[str, NDArray[Any]] = {
            "context_coefficients": self.membership.coefficients,
            "context_people": self.people,
            "strata_group": self.strata.group,
            "strata_threshold": self.strata.threshold,
            "strata_leaves": self.strata.leaves,
        }
        return Bundle({"context": {"grid": self.grid.to_json(), "kappa": self.kappa}}, arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "Context | None":
        if (meta := bundle.meta.get("context")) is None:
            return None
        arrays = bundle.arrays
        return cls(
            Discretiser.from_json(meta["grid"]),
            Membership(arrays["context_coefficients"]),
            Strata(arrays["strata_group"], arrays["strata_threshold"], arrays["strata_leaves"]),
            arrays["context_people"],
            meta["kappa"],
        )
