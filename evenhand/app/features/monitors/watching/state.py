"""All that a monitor remembers, and how it is stored."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import Alert
from evenhand.app.features.monitors.watching.blind import Calibration
from evenhand.app.features.monitors.watching.counts import Tally
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.names import normalise
from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.monitoring.detector import Detector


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

    @property
    def alert(self) -> Alert | None:
        return self.alerts[-1] if self.alerts and self.alerts[-1].acknowledgement is None else None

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
        meta: dict[str, Any] = {
            "plain": {name: getattr(self, name) for name in _PLAIN},
            "alerts": [alert.model_dump(mode="json") for alert in self.alerts],
            "periods": [[p.start, p.end, p.batch_count, p.row_count] for p in self.periods],
        }
        arrays = {name: np.array([getattr(p, name) for p in self.periods]) for name in ("sums", "cells")}
        for name in ("detector", "calibration"):
            parts = vars(part) if (part := getattr(self, name)) else {}
            arrays |= {
                f"{name}.{key}": value for key, value in parts.items() if isinstance(value, np.ndarray)
            }
            meta[name] = {key: value for key, value in parts.items() if not isinstance(value, np.ndarray)}
        return Bundle(meta, arrays).to_bytes()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        bundle = Bundle.from_bytes(content)
        meta, arrays = bundle.meta, bundle.arrays

        def parts(name: str) -> dict[str, Any]:
            own = {
                key.partition(".")[2]: value for key, value in arrays.items() if key.startswith(f"{name}.")
            }
            return own | meta[name]

        periods = zip(meta["periods"], arrays["sums"], arrays["cells"], strict=True)
        return cls(
            **meta["plain"],
            alerts=[Alert.model_validate(alert) for alert in meta["alerts"]],
            periods=[
                Tally(start, end, batches, rows, *sums) for (start, end, batches, rows), *sums in periods
            ],
            detector=Detector(**parts("detector")),
            calibration=Calibration(**parts("calibration")) if meta["calibration"] else None,
        )


_PLAIN = ("groups", "batch_count", "row_count", "last_batch_at", "tables", "inherited")
