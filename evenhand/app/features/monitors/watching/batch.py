"""A batch, reduced to all that it adds to a monitor."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from evenhand.app.features.monitors.watching.blind import Measurement
from evenhand.app.features.monitors.watching.likeness import Words
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.rows import Cells
from evenhand.solvers.monitoring.changes import Scale


@dataclass(frozen=True)
class Facts:
    """The part of a batch that is stored as JSON."""

    sent: int
    counted: int
    is_outcomes: bool
    """Whether it adds to error rates alone."""
    groups: list[str]
    words: dict[str, Words]
    scale: Scale | None = None
    measurement: Measurement | None = None
    # The rest is known once the monitor is locked.
    number: int = 0
    at: float = 0.0
    arrived_at: float = 0.0
    repeat_of: int | None = None


@dataclass(frozen=True)
class Batch:
    """It owes nothing to the monitor's state, so rows are read before that is locked."""

    facts: Facts
    sums: Floats
    """A row for each of the groups. A blind batch is read with one for each of `cells`, but not stored so."""
    units: Floats
    """For each row of `sums`, the most that one decision weighs."""
    known: Floats = field(default_factory=lambda: np.zeros((2, 2, 2)))
    """Weights, and then their squares, by whether the group is unknown and the decision positive."""
    cells: Cells = field(default_factory=lambda: np.empty((0, 0), np.uint16))
    """A blind batch's distinct rows. They are stored only while the monitor is still learning from them."""
    weights: Floats = field(default_factory=lambda: np.empty(0))
    """Of `cells`."""
    by_cell: Floats = field(default_factory=lambda: np.empty(0))
    """The weight in each cell of the census."""

    def to_bytes(self) -> bytes:
        arrays = {name: value for name, value in vars(self).items() if name != "facts"}
        return Bundle(_FACTS.dump_python(self.facts, mode="json"), arrays).to_bytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        bundle = Bundle.from_bytes(content)
        return cls(_FACTS.validate_python(bundle.meta), **bundle.arrays)


_FACTS = TypeAdapter(Facts)
