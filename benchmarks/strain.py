"""Inputs that are small to send and costly to read, with `/healthz` and all the processes' memory watched."""

import io
import json
import sqlite3
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress

import httpx
import numpy as np
import polars as pl
import psutil
import xlsxwriter

from benchmarks.measure import empty_deployment, heading, row
from tests.harness import Deployment, make, upload

Case = tuple[str, Callable[[], httpx.Response]]


def parquet(frame: pl.DataFrame) -> bytes:
    frame.write_parquet(file := io.BytesIO(), row_group_size=frame.height)
    return file.getvalue()


def shared_string_workbook() -> bytes:
    with xlsxwriter.Workbook(small := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "b"])
        for at in range(1, 60_001):
            sheet.write_row(at, 0, ["PLACE"] * 2)
    with (
        zipfile.ZipFile(small) as source,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"PLACE", b"x" * 32_000))
    return file.getvalue()


def cases(deployment: Deployment) -> Iterator[Case]:
    """Each input is made before its case is timed."""
    client = deployment.client

    def post(path: str, content: bytes | str) -> Callable[[], httpx.Response]:
        return lambda: client.post(f"/v1/{path}", content=content)

    for label in ("a\x0bb", "a\x00b", "a\uffffb", "constructor", "a\u2028b"):
        rows = [{"g": [label, "c"][at % 2], "score": at % 7} for at in range(60)]
        body = {"features": [{"name": "score"}], "population": {"data": {"rows": rows}, "group_by": ["g"]}}
        path = f"/repair-maps/{make(client, 'repair-maps', body)['id']}"
        yield f"The page of a map with the group {label!a}", lambda path=path: client.get(path)

    repeated = pl.Series("a", ["x" * 20_000], pl.Categorical).gather(np.zeros(200_000, dtype=int))
    yield "Parquet: 200,000 rows of one 20 KB string", post("datasets", parquet(repeated.to_frame()))
    yield "Workbook: 120,000 cells share a 32 KB string", post("datasets", shared_string_workbook())
    keyed = json.dumps({f"c{at}": {f"k{at}": 1} for at in range(12_000)})
    yield "JSON: 12,000 columns, each with its own key", post("datasets", keyed)
    lines = "".join(json.dumps({"n": at, "text": f"{at:015}" * 1000}) + "\n" for at in range(19_000))
    yield "JSON Lines: 286 MB in 15 KB lines", post("datasets", lines.encode())
    del lines

    audit = {"group_by": ["group"], "prediction": "hired"}
    yield "5 MB of rows as lists", post("audits", json.dumps(audit | {"data": {"rows": [[1, 0]] * 650_000}}))
    rows = [{"group": "ab"[at % 2], "hired": at % 3 // 2} for at in range(2_100_000)]
    yield "A valid 59 MB body", post("audits?wait=120", json.dumps(audit | {"data": {"rows": rows}}).encode())
    del rows

    ids = pl.int_range(5_000_000, eager=True)
    data = upload(
        client, parquet(pl.DataFrame({"group": "id" + ids.cast(pl.String), "hired": ids % 2, "t": ids % 9}))
    )
    grouped = {"data": data, "group_by": ["group"]}
    for kind, body in {
        "audits": grouped | {"prediction": "hired"},
        "forecasts": grouped | {"time": "t", "value": "hired"},
        "repair-maps": {"features": [{"name": "t"}], "population": grouped},
    }.items():
        yield f"`{kind}` grouped by an identifier, 5 million rows", post(kind, json.dumps(body))

    with closing(sqlite3.connect(deployment.data_dir / "evenhand.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM dataset_parts").fetchall()
        yield (
            "Deleting that dataset during a long read",
            lambda: client.delete(f"/v1/datasets/{data['dataset_id']}"),
        )


def watch(deployment: Deployment, server: psutil.Process, stop: threading.Event, worst: list[float]) -> None:
    with httpx.Client(base_url=deployment.url, timeout=180) as probe:
        while True:
            seconds, resident = probe.get("/healthz").elapsed.total_seconds(), 0
            for process in (server, *server.children()):
                with suppress(psutil.NoSuchProcess):
                    resident += process.memory_info().rss
            worst[:] = max(worst[0], seconds), max(worst[1], resident / 2**20)
            if stop.wait(0.02):
                return


if __name__ == "__main__":
    with empty_deployment() as deployment:
        server = psutil.Process(deployment.serve().pid)
        heading("Case", "Answer", "Seconds", "Slowest `/healthz` (s)", "All processes (MB resident)")
        for title, call in cases(deployment):
            stop, worst = threading.Event(), [0.0, 0.0]
            watcher = threading.Thread(target=watch, args=[deployment, server, stop, worst])
            watcher.start()
            started, answer = time.perf_counter(), call()
            seconds = time.perf_counter() - started
            stop.set()
            watcher.join()
            code = f" `{answer.json()['code']}`" if answer.is_error else ""
            row(title, f"{answer.status_code}{code}", seconds, *worst)
