"""How long a user waits for a small map over HTTP, beside the solve alone and the last release."""

import json
import time
from typing import Any

import httpx
import numpy as np

from benchmarks.measure import empty_deployment, heading, released_deployment, row
from tests.harness import SHARED, make

TURNS = 60


def milliseconds(client: httpx.Client, body: dict[str, Any]) -> tuple[float, float]:
    """Until the answer, and how many of them were not the solve."""
    # What a server does after answering should not fall on the other's turn.
    time.sleep(0.05)
    started = time.perf_counter()
    solve = make(client, "repair-maps", body)["result"]["solver"]["seconds"]
    whole = time.perf_counter() - started
    return 1000 * whole, 1000 * (whole - solve)


if __name__ == "__main__":
    request = json.loads((SHARED / "reference" / "school-41.json").read_text())["request"]
    with empty_deployment() as new, released_deployment() as old:
        for deployment in (new, old):
            deployment.serve()
        heading(
            "41-point map with `wait`", "Median (ms)", "Less the solve (ms)", "That, in 0.2.0 (ms)", "Ratio"
        )
        for parity in ({"max_tv": 0.02}, {"per_bin": 0.001}, {"per_bin": 0}):
            body = request | {"parity": parity}
            turns = [[milliseconds(one.client, body) for one in (new, old)] for _ in range(TURNS)]
            (whole, rest), (_, before) = np.median(turns, axis=0)
            row(f"`{json.dumps(parity)}`", whole, rest, before, rest / before)
