"""Uploads a clean CSV beside Polars' conversion of it to Parquet, then files that are costly to read."""

import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.measure import empty_deployment, heading, row
from benchmarks.projection import MILLION, people
from tests.harness import upload
from tests.shelf import as_csv
from tests.uploads import SWOLLEN, parquet, repeated_text

REPEATS = 5
SHAPES = ((25, 1600), (125, 320), (625, 64), (2000, 20))

LARGE = {
    "JSON Lines with 15 KB lines": lambda: "".join(
        json.dumps({"id": at, "text": f"{at:05}" * 3000}) + "\n" for at in range(19_000)
    ),
    "Parquet of 400 MB of repeated text": lambda: parquet(repeated_text(20_000)),
}


def as_downloaded(width: int, height: int) -> bytes:
    """Counts, margins of error, percentages and marks, as the US Census Bureau writes them."""
    figures = np.random.default_rng(0).integers(1000, 900_000, (height, width)).tolist()
    forms = (lambda n: f"{n:,}", lambda n: f"±{n // 90:,}", lambda n: f"{n / 9000:.1f}%", lambda _: "(X)")
    rows = [
        [f"Line {at}", *(forms[k % 4](n) for k, n in enumerate(own[1:]))] for at, own in enumerate(figures)
    ]
    return as_csv([["Label", *(f"Area {at}!!Estimate" for at in range(1, width))], *rows]).encode()


def family(pid: int) -> list[psutil.Process]:
    return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]


def seconds(work: Callable[[], object], server: int) -> tuple[float, float]:
    """By the clock, and of processor time in this process and the server's."""

    def used() -> float:
        return time.process_time() + sum(sum(process.cpu_times()[:2]) for process in family(server))

    started, before = time.perf_counter(), used()
    work()
    return time.perf_counter() - started, used() - before


@contextmanager
def largest_process(server: int) -> Iterator[list[float]]:
    """The most memory that any one of the server's processes held, in MB."""
    peak, done, processes = [0.0], threading.Event(), family(server)

    def watch() -> None:
        while not done.wait(0.02):
            with suppress(psutil.NoSuchProcess):
                peak[0] = max(peak[0], *(process.memory_info().rss / 2**20 for process in processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def main(folder: Path) -> None:
    source, copy = folder / "in.csv", folder / "out.parquet"
    with empty_deployment() as deployment:
        server, client = deployment.serve("--no-worker").pid, deployment.client
        upload(client, parquet(people(10, 0)))

        heading(
            "A million rows", "Evenhand (s)", "Polars (s)", "Times Polars", "Times Polars, in processor time"
        )
        for name, quoting in (("Plain", "necessary"), ("Text in quotes", "non_numeric")):
            people(MILLION, 0).write_csv(source, quote_style=quoting)
            content = source.read_bytes()
            runs = [
                (
                    *seconds(lambda: upload(client, content), server),  # noqa: B023
                    *seconds(lambda: pl.read_csv(source).write_parquet(copy), server),
                )
                for _ in range(REPEATS)
            ]
            ours, our_work, peer, peer_work = map(min, zip(*runs, strict=True))
            row(name, ours, peer, ours / peer, our_work / peer_work)

        heading("Columns", "Rows", "Processor seconds")
        for width, height in SHAPES:
            content = as_downloaded(width, height)
            taken = min(seconds(lambda: upload(client, content), server)[1] for _ in range(3))  # noqa: B023
            row(width, height, taken)

        heading("File", "Size (KB)", "Answer", "Seconds", "Largest process (MB)")
        for name, build in (SWOLLEN | LARGE).items():
            content, started = build(), time.perf_counter()
            with largest_process(server) as peak:
                answer = client.post("/v1/datasets", content=content)
                taken = time.perf_counter() - started
                if answer.is_success:
                    path = f"{answer.headers['location']}/rows"
                    with client.stream("GET", path, headers={"Accept": "text/csv"}) as rows:
                        sum(map(len, rows.raise_for_status().iter_raw()))
            row(name, len(content) / 1024, answer.status_code, taken, peak[0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
