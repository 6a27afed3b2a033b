"""Request counts and times for Prometheus, in memory that a server's API processes share.

prometheus_client's own multiprocess mode keeps files, which outlive a kill, and never forgets a gauge's
labels. Here each process adds to its own slice of one unnamed array, and any of them can report the sum.
"""

import mmap
import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from http import HTTPStatus
from typing import Self

import numpy as np
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from evenhand.app.storage.scratch import unnamed_memory

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "other")
_BOUNDS = (0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, 300.0)
_STATUSES = {status: at for at, status in enumerate([*map(int, HTTPStatus), None])}
# A route's figures: a count for each status, a count for each bucket of time, and the seconds in all.
_BUCKETS, _SECONDS = len(_STATUSES), len(_STATUSES) + len(_BOUNDS) + 1
UNROUTED = "unrouted"


@dataclass(frozen=True)
class SharedMemory:
    descriptor: int
    processes: int
    own: int
    """Which slice this process writes."""

    @classmethod
    def create(cls, processes: int) -> Self:
        return cls(unnamed_memory(), processes, 0)


def method_label(method: str) -> str:
    return method if method in _METHODS else "other"


class RequestCounts(Collector):
    def __init__(self, routes: Iterable[str], shared: SharedMemory | None = None) -> None:
        self._routes = {route: at for at, route in enumerate(sorted({*routes, UNROUTED}))}
        shape = shared.processes if shared else 1, len(self._routes), len(_METHODS), _SECONDS + 1
        size = 8 * int(np.prod(shape))
        if shared:
            os.ftruncate(shared.descriptor, size)
        self._all = np.frombuffer(mmap.mmap(shared.descriptor if shared else -1, size)).reshape(shape)
        self._own = self._all[shared.own if shared else 0]

    def add(self, method: str, route: str, status: int | None, seconds: float) -> None:
        figures = self._own[self._routes.get(route, self._routes[UNROUTED]), _METHODS.index(method)]
        figures[_STATUSES.get(status, _STATUSES[None])] += 1
        figures[_BUCKETS + bisect_left(_BOUNDS, seconds)] += 1
        figures[_SECONDS] += seconds

    def collect(self) -> Iterator[Metric]:
        labels = ["method", "route"]
        requests = CounterMetricFamily("evenhand_requests", "Requests answered.", labels=[*labels, "status"])
        times = HistogramMetricFamily("evenhand_request_seconds", "Time to answer.", labels=labels)
        totals, routes = self._all.sum(0), list(self._routes)
        for route, method in np.argwhere(totals.any(-1)):
            figures, names = totals[route, method], [_METHODS[method], routes[route]]
            for status, at in _STATUSES.items():
                if figures[at]:
                    requests.add_metric([*names, str(status)], figures[at])
            buckets = zip([*map(str, _BOUNDS), "+Inf"], figures[_BUCKETS:_SECONDS].cumsum(), strict=True)
            times.add_metric(names, list(buckets), figures[_SECONDS])
        yield from (requests, times)
