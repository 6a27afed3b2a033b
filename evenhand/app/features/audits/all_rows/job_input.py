"""What the job is given about unknown groups: counts, and the rows only if there are features."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from evenhand.app.features.audits.asking.plan import Shortlist
from evenhand.app.features.censuses import Census
from evenhand.app.tables.unknown import Disclosure
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.rows import Cells

SILENT = -1
"""The group of a row whose group is unknown."""
VOLUNTEERED = 2
"""The origin of a known row that was not drawn, and so stands for itself alone. Any other row's origin is its
past decision, or 0 where there is none."""


class UnknownSettings(BaseModel):
    disclosure: Disclosure
    gamma: float | None
    is_counts: bool
    is_ordered: list[bool] = []
    """For each feature."""
    unanswered: float = 0
    """The share of those marked as asked whose group is still unknown."""


@dataclass(frozen=True, eq=False)
class Tallies:
    """Shape (combinations of the group columns' labels, 3, 2): then by origin, and by decision."""

    mass: Floats
    square: Floats
    rows: Floats


@dataclass(frozen=True, eq=False)
class Coding:
    """One view's groups, by combination. After the view's own comes one for all other groups, if any."""

    groups: Ints
    strata: Ints
    """The combinations of those group columns that are never blank."""
    reach: Floats
    """By decision and group, the silent weight whose other group columns allow that group."""


@dataclass(frozen=True, eq=False)
class FeatureRows:
    """The rows that have a decision and a weight above 0."""

    combinations: NDArray[np.int32]
    decisions: NDArray[np.int8]
    origins: NDArray[np.int8]
    weights: Floats
    levels: NDArray[np.uint8]
    """Shape (rows, features)."""
    census_cells: Cells
    """Shape (rows, the census's tables), with no column where there is no census."""


@dataclass(frozen=True, eq=False)
class UnknownInputs:
    settings: UnknownSettings
    tallies: Tallies
    codings: list[Coding]
    """For each view."""
    shortlist: Shortlist | None
    rows: FeatureRows | None = None
    census: Census | None = None

    def add_to(self, bundle: Bundle) -> None:
        parts = {
            "tallies": self.tallies,
            "rows": self.rows,
            **{f"{at}": own for at, own in enumerate(self.codings)},
        }
        bundle.meta["unknown"] = self.settings.model_dump()
        for name, part in parts.items():
            bundle.arrays.update(
                {f"unknown_{name}_{key}": array for key, array in vars(part).items()} if part else {}
            )
        if self.shortlist is not None:
            bundle.arrays.update(self.shortlist.to_arrays())
        if self.census is not None:
            census = self.census.to_bundle()
            bundle.meta.update(census.meta)
            bundle.arrays.update(census.arrays)

    @classmethod
    def from_bundle(cls, bundle: Bundle, view_count: int) -> Self | None:
        if "unknown" not in bundle.meta:
            return None

        def arrays(name: str, kind: type[Tallies | Coding | FeatureRows]) -> list[np.ndarray]:
            return [bundle.arrays[f"unknown_{name}_{field.name}"] for field in fields(kind)]

        return cls(
            UnknownSettings.model_validate(bundle.meta["unknown"]),
            Tallies(*arrays("tallies", Tallies)),
            [Coding(*arrays(f"{at}", Coding)) for at in range(view_count)],
            Shortlist.from_bundle(bundle),
            FeatureRows(*arrays("rows", FeatureRows)) if "unknown_rows_weights" in bundle.arrays else None,
            Census.from_bundle(bundle) if "census" in bundle.meta else None,
        )
