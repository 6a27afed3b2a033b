"""Chapters 3 and 4: how a job's time grows with the window, for dense and for sparse relaxations."""

import time
from itertools import product
from typing import Any

import polars as pl

from evenhand.simulators import biased_panel, hazan_series
from examples.thesis.drawing import category, mark, number, panels
from examples.thesis.experiment import Figure, Outputs, Setup
from examples.thesis.fair_forecasts import COLUMNS

# Each with the windows tried. The engine refuses a dense relaxation of over 20 periods, and 8 at order 2.
METHODS: dict[str, tuple[dict[str, Any], list[int]]] = {
    "Dense, order 1": ({"engine": "moment", "sparsity": "dense"}, [5, 10, 15]),
    "Sparse, order 1": ({"engine": "moment", "sparsity": "term"}, [5, 10, 15, 20, 30]),
    "Sparse, order 2": ({"engine": "moment", "sparsity": "term", "order": 2}, [4, 5, 6]),
    "state-space": ({}, [5, 10, 15, 20, 30]),
}
PATIENCE = 15
"""After a job of this many seconds, longer windows are not tried."""


def _request(problem: str, periods: int) -> dict[str, Any]:
    if problem == "One series":
        data = [{"time": at, "value": value} for at, value in enumerate(hazan_series(periods).tolist())]
        return {"data": data, "time": "time", "value": "value"}
    return {"data": biased_panel(periods=periods).rows(), "objective": problem, **COLUMNS}


def run_time(setup: Setup) -> Outputs:
    """One job at a time, from request to answer. A job includes its backtest's fits."""
    records = []
    for problem, method in product(("One series", "subgroup", "instant"), METHODS):
        settings, windows = METHODS[method]
        if setup.is_quick and "order" in settings:
            continue
        for periods in setup.sweep(windows):
            started = time.perf_counter()
            setup.client.make("forecasts", horizon=1, **_request(problem, periods), **settings)
            seconds = time.perf_counter() - started
            records.append({"problem": problem, "method": method, "Periods": periods, "Seconds": seconds})
            if seconds > PATIENCE:
                break
    table = pl.DataFrame(records)
    encoding = {"x": number("Periods"), "y": number("Seconds", type="log"), "color": category("method")}
    yield Figure("run_time", panels(table, "problem", mark({"type": "line", "point": True}, **encoding)))
    yield table.pivot("Periods", index=["problem", "method"], values="Seconds")
