"""Applies model files in a process and on Spark, beside Polars and beside the same call over HTTP.

`python -m benchmarks.models [tables] [rows] [released] [spark]` runs only the parts that are named.
"""

import json
import os
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import polars as pl
import psutil

from benchmarks.measure import empty_deployment, heading, least_seconds, released_deployment, row
from benchmarks.projection import MILLION, people
from evenhand.client import Client, EvenhandWarning, Resource
from evenhand.client.local import Model
from tests.harness import ROOT

ACTIONS = {"repair-maps": "projections", "decision-rules": "decisions", "postprocessors": "scores"}
OPTIONS: dict[str, dict[str, Any]] = {"Map": {"key": "id"}}
Models = dict[str, tuple[Resource, Model, dict[str, Any]]]


def make_models(client: Client) -> dict[str, Resource]:
    sample = people(20_000, 99).with_columns(hired=pl.col("hours") + 2 * pl.col("education") > 62)
    population = {"data": sample, "group_by": ["group"]}
    tables = [{"features": [{"name": name}], "population": population} for name in ("education", "region")]
    return {
        "Map": client.repair_map(["education", {"name": "hours", "bins": 10}], population=population),
        "Rule": client.decision_rule(
            sample, census_id=client.census(tables), score="hours", selection_rate=0.4, min_impact_ratio=0.5
        ),
        "Post-processor": client.postprocessor(
            sample, features=["hours", "education", "sector"], label="hired", group_by=["group"]
        ),
    }


def both_clocks(work: Callable[[], object]) -> tuple[float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - processor


def tables(models: Models, folder: Path) -> None:
    frame = people(MILLION, 0)
    frame.write_csv(source := folder / "in.csv")
    cases = {name: partial(model.apply, frame, **options) for name, (_, model, options) in models.items()}
    repair = partial(models["Map"][1].apply, key="id")
    cases["Map, on a pandas frame"] = partial(repair, frame.to_pandas())
    cases["Map, with a text key"] = partial(repair, frame.with_columns(id="P" + pl.col("id").cast(pl.String)))
    heading("A million rows", "Evenhand (s)", "Polars CSV (s)", "Times Polars", "The same by CPU time")
    for name, work in cases.items():
        pairs = [
            (both_clocks(work), both_clocks(lambda: pl.read_csv(source).write_csv(folder / "out.csv")))
            for _ in range(5)
        ]
        (wall, processor), (peer_wall, peer_processor) = np.min(pairs, axis=0).tolist()
        row(name, wall, peer_wall, wall / peer_wall, processor / peer_processor)


def served_seconds(http: httpx.Client, made: Resource, bodies: list[dict[str, Any]]) -> list[float]:
    path = f"/v1/{made.kind}/{made.id}/{ACTIONS[made.kind]}"
    posts = [partial(http.post, path, content=json.dumps(body)) for body in bodies]
    return [least_seconds(lambda post=post: post().raise_for_status().json(), 1) for post in posts]


def rows(models: Models, http: httpx.Client, server: psutil.Process) -> None:
    columns = "In process (µs)", "Over HTTP (µs)", "Times quicker", "The same by the server's CPU time alone"
    heading("One row", *columns, "File (KB)")
    for name, (made, model, options) in models.items():
        bodies = [{"data": {"rows": [one]}, **options} for one in people(1000, 1).to_dicts()]
        local, served, our_processor, its_processor = [], [], 0.0, -processor_seconds(server)
        for start in range(0, len(bodies), 100):
            turn = bodies[start : start + 100]
            our_processor -= time.process_time()
            local += [
                least_seconds(partial(model.apply, body["data"]["rows"], **options), 1) for body in turn
            ]
            our_processor += time.process_time()
            served += served_seconds(http, made, turn)
        its_processor += processor_seconds(server)
        here, there = 1e6 * statistics.median(local), 1e6 * statistics.median(served)
        row(name, here, there, there / here, its_processor / our_processor, len(bytes(model)) / 1000)


def processor_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def beside_release() -> None:
    """Single rows sent in turns to this checkout's server and to the last release's."""
    with empty_deployment() as new, released_deployment() as old:
        sides = []
        for side in (new, old):
            process = psutil.Process(side.serve().pid)
            with Client(side.url, progress=False) as client:
                sides.append((side.client, process, make_models(client)))
        assert "/v1/models" not in old.client.get("/openapi.json").raise_for_status().json()["paths"]
        heading(
            "One row over HTTP", "Now (µs)", "0.2.0 (µs)", "Times 0.2.0", "The same by the server's CPU time"
        )
        for name in sides[0][2]:
            bodies = [
                {"data": {"rows": [one]}, **OPTIONS.get(name, {})} for one in people(2000, 1).to_dicts()
            ]
            times: list[list[float]] = [[], []]
            processor = np.zeros(2)
            for start in range(0, len(bodies), 100):
                for at, (http, process, made) in enumerate(sides):
                    processor[at] -= processor_seconds(process)
                    times[at] += served_seconds(http, made[name], bodies[start : start + 100])
                    processor[at] += processor_seconds(process)
            now, before = (1e6 * statistics.median(side) for side in times)
            row(name, now, before, now / before, float(processor[0] / processor[1]))


def on_spark(models: Models, folder: Path) -> None:
    from pyspark.sql import SparkSession

    from evenhand.spark import apply

    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    paths = [str(folder / f"{part}.parquet") for part in range(10)]
    for part, path in enumerate(paths):
        people(MILLION, part).write_parquet(path, row_group_size=MILLION // 4)
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.executorEnv.PYTHONPATH": str(ROOT),
        "spark.sql.files.maxPartitionBytes": str(os.path.getsize(paths[0]) // 2 + 1),
    }
    _, model, options = models["Map"]
    with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark:

        def drain(table: Any) -> None:
            table.write.format("noop").mode("overwrite").save()

        def repair(table: Any) -> None:
            drain(apply(model, table, **options).rows)

        def pass_through(table: Any) -> None:
            drain(table.mapInArrow(lambda batches: batches, table.schema))

        for _ in range(2):
            repair(spark.read.parquet(paths[0]))
        heading("Rows on Spark", "Report and rows (s)", "For a million (s)", "Times an empty `mapInArrow`")
        for millions in (1, 3, 10):
            table = spark.read.parquet(*paths[:millions])
            seconds, peer = (least_seconds(partial(work, table), 2) for work in (repair, pass_through))
            row(f"{millions * MILLION:,}", seconds, seconds / millions, seconds / peer)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["tables", "rows", "released", "spark"]
    warnings.simplefilter("ignore", EvenhandWarning)
    with tempfile.TemporaryDirectory() as scratch:
        with empty_deployment() as deployment:
            server = psutil.Process(deployment.serve().pid)
            with Client(deployment.url, progress=False) as client:
                stored = {
                    name: (made, client.download_model(made), OPTIONS.get(name, {}))
                    for name, made in make_models(client).items()
                }
            if "rows" in parts:
                rows(stored, deployment.client, server)
        if "tables" in parts:
            tables(stored, Path(scratch))
        if "released" in parts:
            beside_release()
        if "spark" in parts:
            on_spark(stored, Path(scratch))
