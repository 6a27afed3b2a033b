"""How many people to ask, and a random draw of their rows."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from evenhand.app.schema import ResponseModel
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.partial import Criterion
from evenhand.solvers.membership.sample_size import MOST_ASKED, SampleSize, SamplingFrame, plan_sample

# Keeps the draw apart from whatever a user made with the same small seed.
_STREAM = 0x61736B


class Ask(ResponseModel):
    people: int
    """How many to ask for their group, among those whose group is unknown."""
    selected: int
    """How many of them have a positive decision."""
    rest: int
    probability: float
    """About how likely the verdict is then `below` or `meets`, over the ratios that may be true."""


class WayForward(Ask):
    """Ask the people in `/rows-to-ask`, fill in their groups, and audit with `disclosure: "sampled"`."""

    has_rows: bool
    """Whether there is such a list. There is none where a row counts several people."""
    other_sizes: list[Ask]
    """What smaller and larger samples would give. The last is everyone, or the most that can be listed."""


@dataclass(eq=False)
class Shortlist:
    """For each decision, a random sample of the rows that could be asked, in random order.

    It is kept by giving every row a random key and holding the least, so memory does not grow with the rows.
    """

    seed: int = 0
    rows: list[Ints] = field(default_factory=lambda: [np.empty(0, np.int64)] * 2)
    """Counted from 0."""

    def __post_init__(self) -> None:
        self._random, self._keys = np.random.default_rng([_STREAM, self.seed]), [np.empty(0)] * 2

    def add(self, rows: Ints, is_selected: Bools) -> None:
        """Some more of the table's rows, in order."""
        keys = self._random.random(len(rows))
        for decision in (0, 1):
            is_own = is_selected == decision
            own = np.concatenate([self._keys[decision], keys[is_own]])
            kept = (
                np.argpartition(own, MOST_ASKED)[:MOST_ASKED]
                if len(own) > MOST_ASKED
                else np.arange(len(own))
            )
            kept = kept[np.argsort(own[kept])]
            self._keys[decision] = own[kept]
            self.rows[decision] = np.concatenate([self.rows[decision], rows[is_own]])[kept]

    def to_arrays(self) -> dict[str, Ints]:
        return {f"shortlist_{decision}": rows for decision, rows in enumerate(self.rows)}

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> Self | None:
        names = ["shortlist_0", "shortlist_1"]
        return cls(rows=[bundle.arrays[name] for name in names]) if names[0] in bundle.arrays else None


def plan_way_forward(
    frame: SamplingFrame, scenarios: Floats, criterion: Criterion, shortlist: Shortlist | None
) -> tuple[WayForward, Bundle | None]:
    """The plan, for the result; and its rows, for the job's `model`, since an auditor's key reads results."""
    advised, tried = plan_sample(frame, scenarios, criterion)
    way = WayForward(**dict(_ask(advised)), has_rows=shortlist is not None, other_sizes=[*map(_ask, tried)])
    if shortlist is None:
        return way, None
    rows = np.concatenate([shortlist.rows[0][: advised.rest], shortlist.rows[1][: advised.selected]])
    return way, Bundle(arrays={"rows_to_ask": np.sort(rows)})


def _ask(size: SampleSize) -> Ask:
    return Ask(people=size.rest + size.selected, **vars(size))
