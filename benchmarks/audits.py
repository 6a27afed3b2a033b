"""Audits: speed beside Fairlearn, memory as rows grow, and how well intervals and tests hold."""

import io
import sys
import threading
import time
from contextlib import suppress
from functools import partial

import numpy as np
import polars as pl
import psutil

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from tests.harness import make, refusal, upload
from tests.solvers.scoring import simulation

RESAMPLES, PEER_RESAMPLES = 1000, 10
DECISIONS = {"group_by": ["group"], "prediction": "decision", "label": "label", "resamples": RESAMPLES}
SCORES = {"group_by": ["group"], "score": "score", "threshold": "median", "label": "label", "within": ["job"]}


def decisions(count: int) -> pl.DataFrame:
    random = np.random.default_rng(0)
    group, label = random.integers(0, 4, count), random.random(count) < 0.4
    decision = random.random(count) < 0.2 + 0.5 * label + 0.03 * group
    return pl.DataFrame(
        {"group": pl.Series(list("abcd")).gather(group), "label": label, "decision": decision}
    )


def fairlearn(table: pl.DataFrame) -> None:
    from fairlearn.metrics import MetricFrame, false_negative_rate, false_positive_rate, selection_rate

    MetricFrame(
        metrics={rate.__name__: rate for rate in (selection_rate, false_positive_rate, false_negative_rate)},
        y_true=table["label"].cast(int).to_numpy(),
        y_pred=table["decision"].cast(int).to_numpy(),
        sensitive_features=table["group"].to_numpy(),
        n_boot=PEER_RESAMPLES,
        ci_quantiles=[0.025, 0.975],
        random_state=0,
    )


def speed() -> None:
    with empty_deployment() as deployment:
        deployment.serve()
        small, large = (
            least_seconds(partial(make, deployment.client, "audits", DECISIONS | {"data": data}), 5)
            for data in [upload(deployment.client, decisions(count).write_csv()) for count in (10**5, 10**6)]
        )
    table = decisions(10**5)
    fairlearn(table.head(100))
    measured = least_seconds(partial(fairlearn, table), 1)
    # MetricFrame also computes the sample's own figures once.
    peer = measured * (RESAMPLES + 1) / (PEER_RESAMPLES + 1)
    heading("Audit with 1,000 resamples", "Seconds", "Against ours at 100,000 rows")
    row("Evenhand, 100,000 rows", small, 1.0)
    row("Evenhand, 1,000,000 rows", large, large / small)
    row(
        f"MetricFrame, 100,000 rows, three rates, as timed with {PEER_RESAMPLES} resamples",
        measured,
        measured / small,
    )
    row("The same, scaled to 1,000 resamples", peer, peer / small)


def scored(count: int) -> bytes:
    """As Parquet, with every score distinct."""
    random, file = np.random.default_rng(1), io.BytesIO()
    more = {
        "score": random.standard_normal(count),
        "job": random.integers(0, 20, count),
        "id": np.arange(count),
    }
    decisions(count).with_columns(**more).write_parquet(file, compression="lz4", row_group_size=1 << 18)
    return file.getvalue()


def peak_megabytes(pid: int, work) -> tuple[float, float, float]:
    """The most that a server's processes hold during `work`, together and singly; and its seconds."""
    server, samples, is_done = psutil.Process(pid), [], threading.Event()
    processes = [server, *server.children(recursive=True)]

    def watch() -> None:
        while not is_done.wait(0.01):
            with suppress(psutil.NoSuchProcess):
                if len(samples) % 20 == 0:
                    processes[1:] = server.children(recursive=True)
                samples.append([process.memory_info().rss / 1e6 for process in processes])

    watcher, started = threading.Thread(target=watch), time.perf_counter()
    watcher.start()
    try:
        work()
    finally:
        is_done.set()
        watcher.join()
    return max(map(sum, samples)), max(map(max, samples)), time.perf_counter() - started


def memory() -> None:
    with empty_deployment() as deployment:
        client, uploader = deployment.client, deployment.serve()
        client.timeout = 900
        tables = {count: {"data": upload(client, scored(count))} for count in (10**6, 10**7)}
        # A fresh server, so that nothing is left of the uploads.
        uploader.terminate()
        uploader.wait()
        pid = deployment.serve().pid
        make(client, "audits", DECISIONS | tables[10**6])
        heading("Rows", "Audit", "All processes, MB", "The largest, MB", "Seconds")
        for count, data in tables.items():
            for name, request in {
                "Decisions": DECISIONS,
                "Scores, at the median, within 20 jobs": SCORES,
            }.items():
                row(f"{count:,}", name, *peak_megabytes(pid, partial(make, client, "audits", request | data)))
        for count, data in tables.items():
            post = partial(client.post, "/v1/audits", json=DECISIONS | data | {"group_by": ["id"]})
            row(
                f"{count:,}",
                "By an identifier: refused",
                *peak_megabytes(pid, lambda post=post: refusal(post())),
            )


def accuracy() -> None:
    heading(
        "95% intervals, 2,000 samples of groups", "Selection rate", "Impact ratio", "The worst of all figures"
    )
    for name, population in simulation.POPULATIONS.items():
        held = simulation.coverage(population, 2000)
        row(
            name,
            *(f"{share:.1%}" for share in (held["selection_rate"], held["impact_ratio"], min(held.values()))),
        )
    heading("Survey test, 4,000 samples of groups treated alike", "p under 0.05")
    for name, survey in simulation.SURVEYS.items():
        row(name, f"{simulation.false_alarms(survey, 4000):.1%}")
    heading("95% intervals of pay gaps, 2,000 samples", "Raw", "Adjusted", "Adjusted, on logarithms")
    for name, workforce in simulation.WORKFORCES.items():
        row(name, *(f"{share:.1%}" for share in simulation.gap_coverage(workforce, 2000)))


if __name__ == "__main__":
    for part in (speed, memory, accuracy):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
