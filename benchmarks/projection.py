"""Projects a stored table to CSV over HTTP, beside Polars reading and writing the same file."""

import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from tests.harness import make, upload

MILLION = 1_000_000


def people(count: int, seed: int) -> pl.DataFrame:
    generator = np.random.default_rng(seed)
    is_b = generator.random(count) < 0.35
    return pl.DataFrame(
        {
            "id": np.arange(count) + seed * count,
            "age": generator.integers(18, 80, count),
            "education": generator.binomial(15, 0.62 - 0.04 * is_b) + 1,
            "hours": generator.normal(41 - 4 * is_b, 11).round(1),
            "income": generator.lognormal(10.5, 0.6, count).round(2),
            "sector": pl.Series(["private", "public", "self-employed"]).gather(
                generator.integers(0, 3, count)
            ),
            "region": pl.Series(["north", "south", "east", "west"]).gather(generator.integers(0, 4, count)),
            "group": pl.Series(["a", "b"]).gather(is_b.astype(int)),
        }
    )


def peak_megabytes(pid: int, work: Callable[[], object]) -> float:
    process, done, seen = psutil.Process(pid), threading.Event(), []

    def watch() -> None:
        while not done.wait(0.03):
            with suppress(psutil.NoSuchProcess):
                seen.extend(one.memory_info().rss for one in (process, *process.children(recursive=True)))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return max(seen) / 2**20


def measure(millions: int, folder: Path) -> None:
    source, copy = folder / "in.csv", folder / "out.csv"
    with source.open("wb") as file:
        for part in range(millions):
            people(MILLION, part).write_csv(file, include_header=part == 0)
    with empty_deployment() as deployment:
        server, client, data = deployment.serve(), deployment.client, {}
        population = {"data": upload(client, people(50_000, 99).write_csv()), "group_by": ["group"]}
        features = [{"name": "education"}, {"name": "hours", "bins": 10}]
        repair_map = make(client, "repair-maps", {"features": features, "population": population})

        def send() -> None:
            with source.open("rb") as file:
                data.update(upload(client, file))

        def project() -> None:
            path, body = f"/v1/repair-maps/{repair_map['id']}/projections", {"data": data, "key": "id"}
            with (
                client.stream("POST", path, json=body, headers={"Accept": "text/csv"}) as answer,
                copy.open("wb") as file,
            ):
                file.writelines(answer.raise_for_status().iter_raw())

        uploading = least_seconds(send, 1)
        memory = peak_megabytes(server.pid, project)
        pairs = [
            (least_seconds(lambda: pl.read_csv(source).write_csv(copy), 1), least_seconds(project, 1))
            for _ in range(7 if millions == 1 else 2)
        ]
        if pl.scan_csv(copy).select(pl.len()).collect().item() != millions * MILLION:
            raise SystemExit("Rows were lost.")
    peer, seconds = np.min(pairs, axis=0).tolist()
    row(f"{millions * MILLION:,}", seconds, peer, seconds / peer, memory, uploading)


if __name__ == "__main__":
    heading("Rows", "Evenhand (s)", "Polars (s)", "Times Polars", "Largest process (MB)", "Upload, once (s)")
    for millions in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            measure(millions, Path(folder))
