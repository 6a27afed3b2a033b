"""Every monitor's figures, for Prometheus. Each scrape reads the database, so none is stale."""

from collections.abc import Iterator

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector, CollectorRegistry

from evenhand.app.features.monitors.result import MonitorSummary
from evenhand.app.features.monitors.store import NEWEST_FIRST, to_summary

# By name: the meaning, and the label that a monitor's series differ by.
_GAUGES = {
    "alert": ("1 from an alert until it is acknowledged.", None),
    "doubtful_batches": ("Batches that repeat others or are unlike them, until withdrawn or accepted.", None),
    "rows": ("The rows of decisions sent so far.", None),
    "last_batch_timestamp_seconds": ("When the latest decisions arrived, or else the monitor.", None),
    "evidence": ("The largest e-value against any pair of groups.", None),
    "impact_ratio": ("Among the recent batches.", "group"),
    "selection_rate": ("Among the recent batches.", "group"),
    "drift": ("How the recent batches differ from the first.", "measure"),
}


def add_gauges(connection: sa.Connection, registry: CollectorRegistry) -> None:
    registry.register(_Monitors([to_summary(row) for row in connection.execute(NEWEST_FIRST)]))


class _Monitors(Collector):
    def __init__(self, monitors: list[MonitorSummary]) -> None:
        self._monitors = monitors

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(
                f"evenhand_monitor_{name}", meaning, labels=["monitor", "name", *filter(None, [label])]
            )
            for name, (meaning, label) in _GAUGES.items()
        }
        for monitor in self._monitors:
            for name, labels, value in _figures(monitor):
                if value is not None:
                    families[name].add_metric([monitor.id, monitor.name or "", *labels], value)
        yield from families.values()


def _figures(monitor: MonitorSummary) -> Iterator[tuple[str, list[str], float | None]]:
    yield "alert", [], float(monitor.alert is not None)
    yield "doubtful_batches", [], len(monitor.doubtful_batches)
    yield "rows", [], monitor.row_count
    yield "last_batch_timestamp_seconds", [], (monitor.last_batch_at or monitor.created_at).timestamp()
    yield "evidence", [], monitor.evidence.e_value if monitor.evidence else 0
    if recent := monitor.recent:
        for name, group in recent.groups.items():
            yield "impact_ratio", [name], group.impact_ratio
            yield "selection_rate", [name], group.selection_rate
        yield from (("drift", [name], value) for name, value in recent.drift if name != "features")
        yield from (("drift", [f"feature:{name}"], value) for name, value in recent.drift.features.items())
