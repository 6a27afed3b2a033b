"""A generated example: a fair forecast of a biased panel."""

import polars as pl

from evenhand.app.pages.site import Demo
from evenhand.solvers.dynamics.simulators import biased_panel

_COLUMNS = {"time": "time", "value": "value", "trajectory": "trajectory", "group_by": ["group"]}

PANEL = Demo(
    "panel",
    "A biased panel",
    "One group is smaller and loses observations. Compare a fair forecast with the pooled one.",
    lambda: pl.DataFrame(biased_panel(0.6, periods=24, trajectories=(8, 3)).rows()),
    {"forecast": ("/v1/forecasts", {"name": "A biased panel", "data": {"dataset_id": "@table"}, **_COLUMNS})},
    "/forecasts/@forecast",
)
