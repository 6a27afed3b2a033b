"""How long a user waits for a small map over HTTP, beside the solve alone and a probe's round trip."""

import json
import statistics
from functools import partial

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from tests.harness import SHARED, make

if __name__ == "__main__":
    reference = json.loads((SHARED / "reference" / "school-41.json").read_text())
    with empty_deployment() as deployment:
        deployment.serve()
        client = deployment.client
        probe = statistics.median(least_seconds(partial(client.get, "/healthz"), 1) for _ in range(50))
        heading("41-point map with `wait`", "Median (ms)", "Of which the solve (ms)", "`/healthz` (ms)")
        for parity in ({"max_tv": 0.02}, {"per_bin": 0.001}, {"per_bin": 0}):
            post = partial(make, client, "repair-maps", reference["request"] | {"parity": parity})
            solve = post()["result"]["solver"]["seconds"]
            whole = statistics.median(least_seconds(post, 1) for _ in range(40))
            row(f"`{json.dumps(parity)}`", 1000 * whole, 1000 * solve, 1000 * probe)
