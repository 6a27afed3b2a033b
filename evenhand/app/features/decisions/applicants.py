"""The rows that a rule is made from, and the rules that were found for them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evenhand.app.schema import Notice
from evenhand.models.census import Discretiser
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.assurance import Candidate
from evenhand.solvers.membership.rows import CellRows, Cells


@dataclass(frozen=True, eq=False)
class Applicants:
    """The rows that have a score and a weight above 0."""

    groups: list[str]
    compared: Ints
    """The groups that take part in ratios."""
    grid: Discretiser
    cells: Cells
    weights: Floats
    is_counts: bool
    labels: Ints
    scores: Floats

    @cached_property
    def rows(self) -> CellRows:
        return CellRows.of(self.cells, self.grid.width, self.weights, is_counts=self.is_counts)

    @property
    def heads(self) -> Floats:
        """The people seen in each row."""
        return self.weights if self.is_counts else np.ones(len(self.weights))


@dataclass(frozen=True, eq=False)
class Found:
    """What a search gives, whatever it knew of the groups. Each rule is as it will be applied."""

    applicants: Applicants
    chosen: Candidate
    frontier: list[Candidate]
    draws: Floats
    """Each row's, in [0, 1)."""
    probabilities: Floats
    """Each row's membership, which the rules steer by."""
    is_assured: bool
    model: dict[str, Any]
    """The stored rule's fields that give the membership."""
    result: dict[str, Any]
    """The result's fields that say what the assurance rests on."""
    lasting: list[Notice]
    """To repeat with every use of the rule."""
    warnings: list[Notice]
    kappa: float = 0.0
    known: list[int] | None = None
    """Rows of each group."""
