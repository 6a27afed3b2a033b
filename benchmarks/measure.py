"""Timing and printing that the benchmarks share."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from evenhand.app.settings import Settings
from tests.harness import ROOT, Deployment

RELEASE = "942f744"
"""The commit of 0.2.0."""


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    shown = (f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}" for cell in cells if isinstance(cell, float))
    print(
        "|",
        " | ".join(next(shown) if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


@contextmanager
def empty_deployment() -> Iterator[Deployment]:
    """With the settings of a real server, and not those that make tests start sooner."""
    warm = Settings().request_warm
    with tempfile.TemporaryDirectory() as folder, Deployment(folder, request_warm=warm) as deployment:
        yield deployment


@contextmanager
def released_deployment() -> Iterator[Deployment]:
    """The last release's code, from this checkout's history."""
    archive = subprocess.check_output(["git", "archive", "--prefix=source/", RELEASE, "evenhand"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        command = ["env", f"PYTHONPATH={folder}/source", sys.executable, "-m", "evenhand"]
        with Deployment(folder, command=command) as deployment:
            yield deployment
