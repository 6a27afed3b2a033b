"""Each batch counts exactly once, though it is sent to two servers at once, and servers are killed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import pytest

from tests.harness import free_port, wait_until

pytestmark = pytest.mark.slow

SENDERS = 4


@pytest.mark.parametrize("store", ["deployment", "postgres_deployment"])
def test_batches_count_once_through_kills(request, store):
    deployment = request.getfixturevalue(store)
    ports = [free_port(), free_port(), deployment.port]
    servers = [
        deployment.ready(deployment.start("serve", "--no-worker", "--port", str(port))) for port in ports
    ]
    settings = {"group_by": ["sex"], "prediction": "hired", "weight": "n", "weight_kind": "count"}
    path = deployment.client.post("/v1/monitors", json=settings).headers["location"]
    numbers, faults, is_over = {}, set(), threading.Event()

    def send(client, size, order):
        """The batch's number, from the first server to answer. Sizes differ, so errors cannot cancel out."""
        rows = [{"sex": "F", "hired": True, "n": size}, {"sex": "M", "hired": True, "n": size**2}]
        for port in order:
            url, headers = f"http://127.0.0.1:{port}{path}/observations", {"Idempotency-Key": str(size)}
            try:
                answer = client.post(url, json={"data": {"rows": rows}}, headers=headers)
                return answer.raise_for_status().json()["batch"]
            except httpx.TransportError as error:
                faults.add(type(error))
        return None

    def feed(sender):
        # Two senders have each size, and begin at different servers.
        with httpx.Client(timeout=120) as client:
            size, order = 1 + sender // 2, ports[:: 1 if sender % 2 else -1]
            while not is_over.is_set():
                number = wait_until(partial(send, client, size, order), "a server")
                assert numbers.setdefault(size, number) == number
                size += SENDERS // 2

    def wait_for_batches():
        enough = len(numbers) + 30
        wait_until(lambda: len(numbers) >= enough or any(feeder.done() for feeder in feeding), "batches")

    with ThreadPoolExecutor(SENDERS) as pool:
        feeding = [pool.submit(feed, sender) for sender in range(SENDERS)]
        try:
            for server in servers[:-1]:
                wait_for_batches()
                server.kill()
            wait_for_batches()
        finally:
            is_over.set()
        for feeder in feeding:
            feeder.result()

    watched = deployment.client.get(path).json()
    assert faults - {httpx.ConnectError}, "no request was cut off"
    assert sorted(numbers.values()) == [*range(1, watched["batch_count"] + 1)]
    assert watched["groups"]["F"]["count"] == sum(numbers)
    assert watched["groups"]["M"]["count"] == sum(size**2 for size in numbers)
