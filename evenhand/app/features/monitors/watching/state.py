"""All that a monitor remembers, and how it is stored."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import Acceptance, Alert, Withdrawal
from evenhand.app.features.monitors.watching.blind import Calibration, Measurement
from evenhand.app.features.monitors.watching.counts import Tally, total
from evenhand.app.features.monitors.watching.likeness import Likeness, Word
from evenhand.models.bundle import Bundle
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.monitoring.detector import Detector
from evenhand.solvers.monitoring.onset import Arrivals


@dataclass(frozen=True)
class State:
    groups: list[str] = field(default_factory=list)
    """In the order first seen, which is that of every array."""
    periods: list[Tally] = field(default_factory=list)
    detector: Detector = field(default_factory=Detector.start)
    alerts: list[Alert] = field(default_factory=list)
    batch_count: int = 0
    row_count: int = 0
    last_batch_at: float | None = None
    calibration: Calibration | None = None
    tables: dict[str, list[int]] = field(default_factory=dict)
    """For a blind monitor: where each census table's cells start and stop in a period's."""
    inherited: list[dict[str, str]] = field(default_factory=list)
    """The census's own warnings."""
    last_number: int = 0
    """Of the latest batch. Withdrawn ones keep their numbers."""
    outcomes: list[Tally] = field(default_factory=list)
    """As `periods`, of the batches that add to error rates alone."""
    arrivals: Arrivals = field(default_factory=Arrivals.start)
    known: Floats = field(default_factory=lambda: np.zeros((2, 2, 2)))
    """The sum of the batches' own."""
    likeness: Likeness = field(default_factory=Likeness)
    measurement: Measurement | None = None
    restarts: list[int] = field(default_factory=list)
    """The batches after which an alert was acknowledged."""
    withdrawals: list[Withdrawal] = field(default_factory=list)
    acceptances: list[Acceptance] = field(default_factory=list)

    @property
    def alert(self) -> Alert | None:
        return self.alerts[-1] if self.alerts and self.alerts[-1].is_open else None

    @property
    def doubtful_batches(self) -> list[int]:
        return sorted({doubt.batch for doubt in self.likeness.doubts.values()})

    def reference(self, settings: MonitorRequest) -> int | None:
        """The group that was named as the reference, once it has been seen."""
        key = None if settings.reference is None else normalise(to_label(settings.reference))
        return next((at for at, name in enumerate(self.groups) if normalise(name) == key), None)

    def compared(self, settings: MonitorRequest) -> Bools:
        people: Floats = sum((period.people for period in self.periods), np.zeros(len(self.groups)))
        is_compared = (people > 0) & (people >= settings.min_share * people.sum() * (1 - 1e-12))
        if settings.groups is not None:
            wanted = {normalise(to_label(group)) for group in settings.groups}
            is_compared &= np.array([normalise(name) in wanted for name in self.groups], dtype=bool)
        return is_compared

    def watched_pairs(self, settings: MonitorRequest) -> Bools:
        low = high = self.compared(settings)
        if settings.reference is not None:
            high = low & (np.arange(len(low)) == self.reference(settings))
        return np.outer(low, high) & ~np.eye(len(low), dtype=bool)

    def to_bytes(self) -> bytes:
        meta: dict[str, Any] = {"plain": {name: getattr(self, name) for name in _PLAIN}}
        meta |= {name: typed.dump_python(getattr(self, name), mode="json") for name, typed in _TYPED.items()}
        arrays = {"known": self.known}
        for name, prefix in _TALLIES.items():
            periods = getattr(self, name)
            meta[name] = [[p.start, p.end, p.batch_count, p.row_count] for p in periods]
            arrays |= {
                prefix + key: np.array([getattr(p, key) for p in periods]) for key in ("sums", "cells")
            }
        for name in _WITH_ARRAYS:
            parts = vars(part) if (part := getattr(self, name)) else {}
            arrays |= {
                f"{name}.{key}": value for key, value in parts.items() if isinstance(value, np.ndarray)
            }
            meta[name] = {key: value for key, value in parts.items() if not isinstance(value, np.ndarray)}
        return Bundle(meta, arrays).to_bytes()

    @classmethod
    def from_bytes(cls, content: bytes, favourable: str) -> Self:
        """What format 2 did not store is made up from its periods, for which `favourable` is needed."""
        bundle = Bundle.from_bytes(content)
        meta, arrays = bundle.meta, bundle.arrays
        fields = meta["plain"] | {
            name: typed.validate_python(meta[name]) for name, typed in _TYPED.items() if name in meta
        }
        for name, prefix in _TALLIES.items():
            if name in meta:
                periods = zip(meta[name], arrays[f"{prefix}sums"], arrays[f"{prefix}cells"], strict=True)
                fields[name] = [Tally(*extent, sums, cells) for extent, sums, cells in periods]  # type: ignore[call-arg]
        for name, kind in _WITH_ARRAYS.items():
            own = {
                key.partition(".")[2]: value for key, value in arrays.items() if key.startswith(f"{name}.")
            }
            if own:
                fields[name] = kind(**own, **meta[name])
        if "known" in arrays:
            return cls(**fields, known=arrays["known"])
        state = cls(**fields, last_number=fields["batch_count"])
        return cls(**vars(state) | _from_periods(state, favourable))


def _from_periods(state: State, favourable: str) -> dict[str, Any]:
    arrivals, number = Arrivals.start(), 1
    for period in state.periods:
        arrivals = arrivals.after(number, period.start, period.people, period.favoured(favourable))
        number += period.batch_count
    if not state.periods or state.calibration:
        return {"arrivals": arrivals}
    words = {normalise(name): Word(name, 1, 0.0) for name in state.groups}
    likeness = Likeness({"group_by": total(state.periods).size}, {"group_by": words})
    return {"arrivals": arrivals, "likeness": likeness}


_PLAIN = (
    "groups",
    "batch_count",
    "row_count",
    "last_batch_at",
    "tables",
    "inherited",
    "last_number",
    "restarts",
)
_TALLIES = {"periods": "", "outcomes": "outcome_"}
_WITH_ARRAYS = {"detector": Detector, "calibration": Calibration, "arrivals": Arrivals}
_TYPED: dict[str, TypeAdapter[Any]] = {
    "alerts": TypeAdapter(list[Alert]),
    "likeness": TypeAdapter(Likeness),
    "measurement": TypeAdapter(Measurement | None),
    "withdrawals": TypeAdapter(list[Withdrawal]),
    "acceptances": TypeAdapter(list[Acceptance]),
}
