"""A map with context on a million rows: its fit beside an audit, and its projection beside a plain map's."""

import time
from collections.abc import Callable

import httpx
import numpy as np
import polars as pl

from benchmarks.measure import empty_deployment, heading, row
from benchmarks.projection import MILLION, people
from tests.harness import make, upload

CONTEXT = {"age": 8, "education": 8, "hours": 8, "income": 8, "sector": None, "region": None}
REPEATS = 5


def scored(count: int, seed: int) -> pl.DataFrame:
    noise = np.random.default_rng(seed).normal(0, 0.5, count)
    return people(count, seed).with_columns(
        score=(pl.col("education") / 2 + pl.col("hours") / 11 + noise).round(3)
    )


def works(client: httpx.Client) -> dict[str, Callable[[], object]]:
    data = upload(client, scored(MILLION, 0).write_csv())
    population = {"data": upload(client, scored(50_000, 99).write_csv()), "group_by": ["group"]}
    tables = [
        {"features": [{"name": name, "bins": bins}], "population": population}
        for name, bins in CONTEXT.items()
    ]
    request = {"features": [{"name": "score", "bins": 20}], "cost": {"power": 2}, "epsilon": 0.003}
    steered = request | {
        "census_id": make(client, "censuses", {"tables": tables})["id"],
        "source": {"data": data},
    }
    audit = {"data": data, "group_by": ["group"], "score": "score", "threshold": 8}

    def projection(body: dict) -> Callable[[], object]:
        path, headers = (
            f"/v1/repair-maps/{make(client, 'repair-maps', body)['id']}/projections",
            {"Accept": "text/csv"},
        )
        return lambda: client.post(path, json={"data": data, "key": "id"}, headers=headers).raise_for_status()

    return {
        "An audit of the score": lambda: make(client, "audits", audit),
        "Making the map with context": lambda: make(client, "repair-maps", steered),
        "Projecting to CSV, without context": projection(request | {"population": population}),
        "Projecting to CSV, with context": projection(steered),
    }


if __name__ == "__main__":
    with empty_deployment() as deployment:
        deployment.serve()
        timed = works(deployment.client)
        seconds = dict.fromkeys(timed, float("inf"))
        for name, work in [*timed.items()] * REPEATS:
            started = time.perf_counter()
            work()
            seconds[name] = min(seconds[name], time.perf_counter() - started)
    heading("A million rows, six context columns", "Seconds", "Against the row above")
    times = list(seconds.values())
    for at, name in enumerate(seconds):
        row(name, times[at], times[at] / times[at - 1] if at % 2 else "")
