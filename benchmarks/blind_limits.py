"""Where a blind audit's intervals fail, on simulated people, and a million rows beside the last release.

Name `coverage` or `speed` to run only that.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import httpx
import numpy as np
import polars as pl
import psutil

from benchmarks.measure import empty_deployment, heading, released_deployment, row
from evenhand.solvers.membership.uncertainty import DEFAULT_KAPPA
from tests.harness import make, upload
from tests.solvers.membership.populations import draw

SAMPLES, PEOPLE, FEATURES = 200, 10_000, 10
FROM_SAMPLE = "Rule from 1,000 known groups"
# The model that census and applicants share, and how the applicants differ.
CASES = {
    "Nothing unseen": ({}, {}),
    "Nothing unseen, four groups": ({"groups": 4}, {}),
    **{f"Two features interact, by {size}": ({"interaction": size}, {}) for size in (0.2, 0.4, 0.8)},
    **{f"The score sees more of the group, by {size}": ({"hidden": size}, {}) for size in (0.1, 0.2, 0.4)},
    **{f"Applicants' features are {size} deviations higher": ({}, {"shift": size}) for size in (0.5, 1.5)},
    **{f"Who applies depends on the group, by {size}": ({}, {"lean": size}) for size in (0.1, 0.3)},
}


def coverage() -> None:
    heading(
        "200 samples, census and applicants of 10,000",
        "Mean error of a rate",
        "Covered at κ = 0.2",
        "Covered at κ = 0",
    )
    for name, (model, difference) in CASES.items():
        random, found = np.random.default_rng(0), []
        for _ in range(SAMPLES):
            applicants = draw(random, PEOPLE, **model, **difference)
            decisions = applicants.score > 0.5
            uncertainty, rows = applicants.fitted(draw(random, PEOPLE, **model).census(), decisions)
            rates, truth = uncertainty.rates(rows.marks * 1.0), applicants.rates(decisions)
            limits = (rates.limits(0.025, kappa) for kappa in (DEFAULT_KAPPA, 0))
            found.append(
                [
                    np.abs(rates.value - truth),
                    *((lower <= truth) & (truth <= upper) for lower, upper in limits),
                ]
            )
        error, *covered = np.mean(found, axis=(0, 2))
        row(name, f"{error:.3f}", *(f"{share:.0%}" for share in covered))


def applicants(count: int) -> pl.DataFrame:
    """Half the features are numbers and half text. Nearly every row is in cells of its own."""
    random = np.random.default_rng(count)
    group = random.random(count) < 0.3
    values = random.normal(size=(FEATURES, count)) + 0.3 * group + 0.5 * random.normal(size=count)
    bands = pl.Series(list("abcdefgh"))
    columns = {
        f"x{at}": own.round(2) if at % 2 else bands.gather(np.digitize(own, np.linspace(-1.3, 1.5, 7)))
        for at, own in enumerate(values)
    }
    score = values[:3].sum(axis=0) + random.normal(size=count)
    return pl.DataFrame(
        columns | {"score": score.round(4), "good": score + random.normal(size=count) > 1, "group": group}
    )


def works(client: httpx.Client, rows: pl.DataFrame) -> dict[str, Callable[[], object]]:
    population = {"data": upload(client, applicants(50_000).write_csv()), "group_by": ["group"]}
    tables = [
        {"features": [{"name": f"x{at}"} | ({"bins": 8} if at % 2 else {})], "population": population}
        for at in range(FEATURES)
    ]
    census = {"census_id": make(client, "censuses", {"tables": tables})["id"]}
    data = {"data": upload(client, rows.write_csv())}
    asked = data | {"score": "score", "threshold": 1.5, "label": "good"}
    known = {"group_by": ["asked"], "features": [f"x{at}" for at in range(FEATURES)], "disclosure": "sampled"}
    rules = []
    return {
        "Blind audit": partial(make, client, "blind-audits", asked | census),
        "Ordinary audit": partial(make, client, "audits", asked | {"group_by": ["group"]}),
        "Rule from a census": lambda: rules.append(make(client, "decision-rules", asked | census)),
        "Deciding, to CSV": lambda: client.post(
            f"/v1/decision-rules/{rules[0]['id']}/decisions", json=data, headers={"Accept": "text/csv"}
        ).raise_for_status(),
        FROM_SAMPLE: partial(make, client, "decision-rules", asked | known),
    }


def clocks(work: Callable[[], object], server: psutil.Process) -> tuple[float, float]:
    """Seconds by the clock, and of the processor in the server and its children, living or ended."""

    def used() -> float:
        return sum(sum(process.cpu_times()[:4]) for process in (server, *server.children(recursive=True)))

    before, started = used(), time.perf_counter()
    work()
    return time.perf_counter() - started, used() - before


def speed() -> None:
    rows = applicants(1_000_000).with_columns(asked=pl.when(pl.int_range(pl.len()) < 1000).then("group"))
    with empty_deployment() as new, released_deployment() as old:
        sides = [(psutil.Process(side.serve().pid), works(side.client, rows)) for side in (new, old)]
        heading("A million rows", "CPU seconds", "In 0.2.0", "Times 0.2.0", "The same by the clock")
        for name in sides[0][1]:
            able = sides[:1] if name == FROM_SAMPLE else sides
            repeats = 3 if name == "Blind audit" else 1
            runs = [[clocks(own[name], server) for server, own in able] for _ in range(repeats)]
            now, *before = np.min(runs, axis=0)
            row(name, now[1], *((before[0][1], *(now / before[0])[::-1]) if before else [""] * 3))


if __name__ == "__main__":
    for part in [part for part in (coverage, speed) if part.__name__ in sys.argv] or (coverage, speed):
        part()
