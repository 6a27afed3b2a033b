"""Answers from the database that may be used again for a moment, so that a busy route need not ask each time.

A revoked key or a deleted model is still refused from the instant that the change is acknowledged, on every
machine: whoever makes such a change waits, after committing it, until all leases have run out.
"""

import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_LEASE_SECONDS = 0.05
_MOST_LEASES = 10_000


class Leases:
    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, ask: Callable[[], T]) -> T:
        # The time is taken before asking, so a lease cannot outlast an answer that was already stale.
        now = time.monotonic()
        held = self._held.get(key)
        if held is None or held[0] < now:
            if len(self._held) > _MOST_LEASES:
                self._held = {}
            held = self._held[key] = now + _LEASE_SECONDS, ask()
        answer: T = held[1]
        return answer


def outlast_leases() -> None:
    time.sleep(_LEASE_SECONDS)
