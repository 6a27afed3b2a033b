"""The columns that steer a map without being changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evenhand.app.features.censuses import Grid
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.raking import Fit, Membership, fit_membership
from evenhand.solvers.membership.rows import Cells, Rows
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.uncertainty import Uncertainty
from evenhand.solvers.transport.blocks import cached_parts
from evenhand.solvers.transport.context.strata import Strata


@dataclass(frozen=True, eq=False)
class Context:
    """A copy of what the map needs from its census, which may then be deleted."""

    grid: Grid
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
            Grid.from_json(meta["grid"]),
            Membership(arrays["context_coefficients"]),
            Strata(arrays["strata_group"], arrays["strata_threshold"], arrays["strata_leaves"]),
            arrays["context_people"],
            meta["kappa"],
        )


def fit_arrays(fit: Fit, stacked_rows: Ints) -> dict[str, NDArray[Any]]:
    """What a job needs to work out the membership's errors. It holds rows, so the map does not keep it."""
    return {
        "census_mass": fit.census.mass,
        "census_starts": fit.census.starts,
        "census_sizes": fit.census.sizes,
        "fit_cells": fit.rows.cells,
        "fit_weights": fit.rows.weights,
        "fit_squares": fit.rows.squares,
        "fit_marks": stacked_rows,
    }


def refit(inputs: Bundle) -> tuple[Uncertainty, Ints]:
    """From `fit_arrays`: the errors, and the row of the stacked layers that each of their rows takes."""
    arrays = inputs.arrays
    census = CensusTables(arrays["census_mass"], arrays["census_starts"], arrays["census_sizes"])
    weighting = arrays["fit_weights"], arrays["fit_squares"], arrays["fit_marks"]
    fit = fit_membership(census, Rows(arrays["fit_cells"], len(census.mass), *weighting))
    return Uncertainty(fit), fit.rows.marks
