"""How long small requests take on an idle server, and while three large uploads are under way at once."""

import io
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.measure import empty_deployment, heading, least_seconds, row
from benchmarks.projection import MILLION, people
from tests.harness import make, upload

UPLOADS, ROWS, ROUNDS, IDLE_TURNS = 3, 2 * MILLION, 3, 10
FOUR_ROWS = "sex,hired\nF,yes\nF,no\nM,yes\nM,no\n"

Requests = dict[str, Callable[[], object]]


def small_requests(client: httpx.Client) -> Requests:
    """Each of them is served in a child process."""
    data, settings = upload(client, FOUR_ROWS), {"group_by": ["sex"], "prediction": "hired"}
    monitor = client.post("/v1/monitors", json=settings).headers["location"]
    batch, rows = {"data": data, "if_repeated": "count"}, f"/v1/datasets/{data['dataset_id']}/rows"
    return {
        "Uploaded": lambda: upload(client, FOUR_ROWS),
        "Downloaded": lambda: client.get(rows).raise_for_status(),
        "Audited, with `wait`": lambda: make(client, "audits", settings | {"data": data}),
        "Sent to a monitor": lambda: client.post(f"{monitor}/observations", json=batch).raise_for_status(),
    }


def take_turn(requests: Requests, times: dict[str, list[float]]) -> None:
    for name, request in requests.items():
        times.setdefault(name, []).append(1000 * least_seconds(request, 1))
        time.sleep(0.02)


def upload_large(url: str, content: bytes) -> float:
    with httpx.Client(base_url=url, timeout=600) as client:
        return least_seconds(lambda: upload(client, io.BytesIO(content)), 1)


if __name__ == "__main__":
    large = people(ROWS, 0).write_csv().encode()
    idle: dict[str, list[float]] = {}
    busy: dict[str, list[float]] = {}
    seconds: list[float] = []
    with empty_deployment() as deployment, ThreadPoolExecutor(UPLOADS) as senders:
        deployment.serve()
        requests = small_requests(deployment.client)
        take_turn(requests, {})
        # The two take turns, so that the machine's changes of speed fall on both.
        for _ in range(ROUNDS):
            for _ in range(IDLE_TURNS):
                take_turn(requests, idle)
            sent = [senders.submit(upload_large, deployment.url, large) for _ in range(UPLOADS)]
            while not all(one.done() for one in sent):
                take_turn(requests, busy)
            seconds += [one.result() for one in sent]
    print(f"Each upload has {len(large) / 2**20:.0f} MB, and takes {statistics.median(seconds):.1f} s.")
    tails = "95th percentile (ms)", "Slowest (ms)"
    heading("Four rows", "Idle (ms)", "Beside the uploads (ms)", "Times idle", *tails)
    for name in requests:
        quiet, (median, high, worst) = statistics.median(idle[name]), np.quantile(busy[name], [0.5, 0.95, 1])
        row(name, quiet, median, median / quiet, high, worst)
