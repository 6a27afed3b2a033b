"""Every monitor's figures, for Prometheus."""

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, Gauge

from evenhand.app.features.monitors.result import MonitorSummary
from evenhand.app.features.monitors.store import NEWEST_FIRST


def add_gauges(connection: sa.Connection, registry: CollectorRegistry) -> None:
    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"evenhand_monitor_{name}", meaning, ["monitor", "name", *labels], registry=registry)

    alert = gauge("alert", "1 from an alert until it is acknowledged.")
    rows = gauge("rows", "The rows sent so far.")
    last_batch = gauge("last_batch_timestamp_seconds", "When the latest batch arrived, or else the monitor.")
    evidence = gauge("evidence", "The largest e-value against any pair of groups.")
    ratio = gauge("impact_ratio", "Among the recent batches.", "group")
    rate = gauge("selection_rate", "Among the recent batches.", "group")
    drift = gauge("drift", "How the recent batches differ from the first.", "measure")
    for content in connection.scalars(NEWEST_FIRST):
        monitor = MonitorSummary.model_validate_json(content)
        labels = monitor.id, monitor.name or ""
        alert.labels(*labels).set(monitor.alert is not None)
        rows.labels(*labels).set(monitor.row_count)
        last_batch.labels(*labels).set((monitor.last_batch_at or monitor.created_at).timestamp())
        evidence.labels(*labels).set(monitor.evidence.e_value if monitor.evidence else 0)
        if recent := monitor.recent:
            figures = [
                *((ratio, name, group.impact_ratio) for name, group in recent.groups.items()),
                *((rate, name, group.selection_rate) for name, group in recent.groups.items()),
                *((drift, name, value) for name, value in recent.drift if name != "features"),
                *((drift, f"feature:{name}", value) for name, value in recent.drift.features.items()),
            ]
            for family, name, value in figures:
                if value is not None:
                    family.labels(*labels, name).set(value)
