"""Single rows a second beside an empty FastAPI route, with keys on; and what an idle server uses."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import numpy as np
import psutil
from fastapi import FastAPI

from benchmarks.measure import empty_deployment, heading, row
from tests.harness import ROOT, free_port, make, wait_until
from tests.repairs import bell_request, slow_request

CLIENTS, WAITERS, SECONDS, ROUNDS, IDLE_SECONDS = 50, 100, 3, 3, 30

empty = FastAPI()


@empty.post("/")
async def nothing() -> dict[str, int]:
    """A plain `def` would be handed to a thread, and be no floor."""
    return {}


async def load(port: int, path: str, key: dict[str, str], held: str | None = None) -> list[float]:
    """Each request's milliseconds. A full HTTP client would take more of the cores than the server does."""
    times, deadline = [], time.monotonic() + SECONDS

    async def call(
        stream: tuple[asyncio.StreamReader, asyncio.StreamWriter], head: str, body: bytes = b""
    ) -> None:
        reader, writer = stream
        lines = [
            f"{head} HTTP/1.1",
            "Host: 127.0.0.1",
            f"Authorization: {key['Authorization']}",
            f"Content-Length: {len(body)}",
        ]
        writer.write("\r\n".join([*lines, "", ""]).encode() + body)
        headers = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readexactly(int(headers.partition(b"content-length: ")[2].partition(b"\r")[0]))
        if not headers.startswith(b"HTTP/1.1 200"):
            raise SystemExit(answer)

    async def client(number: int) -> None:
        stream = await asyncio.open_connection("127.0.0.1", port)
        options = {"key": "id"} if path.endswith("projections") else {}
        body = json.dumps({"data": {"rows": [person(number)]}} | options).encode()
        while (started := time.monotonic()) < deadline:
            await call(stream, f"POST {path}", body)
            times.append(1000 * (time.monotonic() - started))

    async def waiter() -> None:
        await call(await asyncio.open_connection("127.0.0.1", port), f"GET {held}?wait={SECONDS}")

    await asyncio.gather(*map(client, range(CLIENTS)), *(waiter() for _ in range(WAITERS if held else 0)))
    return times


def person(number: int) -> dict[str, object]:
    return {"id": number, "score": (7 * number + 9 * (number % 3)) % 41, "region": "abc"[number % 3]}


def make_rule(client: httpx.Client) -> str:
    marginals = {"support": ["a", "b", "c"], "groups": {"x": [700, 200, 100], "y": [100, 300, 600]}}
    census = make(
        client, "censuses", {"tables": [{"features": [{"name": "region"}], "marginals": marginals}]}
    )
    data = {"rows": [person(number) for number in range(3000)]}
    body = {"census_id": census["id"], "data": data, "score": "score", "selection_rate": 0.3}
    return str(make(client, "decision-rules", body)["id"])


def answers(port: int) -> bool:
    with suppress(httpx.TransportError):
        return httpx.post(f"http://127.0.0.1:{port}/").is_success
    return False


def processor_seconds(*processes: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def compare(
    title: str, routes: dict[str, tuple[int, str, int]], key: dict[str, str], held: str | None = None
) -> None:
    """The routes take turns, so that the machine's changes of speed fall on all. The first is the peer."""
    times: dict[str, list[float]] = {name: [] for name in routes}
    used = dict.fromkeys(routes, 0.0)
    for _ in range(ROUNDS):
        for name, (port, path, pid) in routes.items():
            used[name] -= processor_seconds(psutil.Process(pid))
            times[name] += asyncio.run(load(port, path, key, held if path.startswith("/v1") else None))
            used[name] += processor_seconds(psutil.Process(pid))
    heading(title, "Requests a second", "Of the empty route's", "Server µs a request", "p50 (ms)", "p99 (ms)")
    peer = len(next(iter(times.values())))
    for name, taken in times.items():
        rate, cost = len(taken) / (ROUNDS * SECONDS), 1e6 * used[name] / len(taken)
        row(name, rate, len(taken) / peer, cost, *np.quantile(taken, [0.5, 0.99]))


if __name__ == "__main__":
    peer_port = free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.load:empty",
        f"--port={peer_port}",
        "--log-level=error",
    ]
    with empty_deployment() as deployment, subprocess.Popen(command, cwd=ROOT) as peer:
        try:
            key, client = deployment.key("load"), deployment.client
            server = psutil.Process(deployment.serve().pid)
            client.headers.update(key)
            wait_until(lambda: answers(peer_port), "the peer")
            map_id, rule_id = make(client, "repair-maps", bell_request(41))["id"], make_rule(client)
            routes = {
                "An empty `async def` route": (peer_port, "/", peer.pid),
                "One row projected": (deployment.port, f"/v1/repair-maps/{map_id}/projections", server.pid),
                "One row decided": (deployment.port, f"/v1/decision-rules/{rule_id}/decisions", server.pid),
            }
            compare(f"{CLIENTS} clients", routes, key)

            time.sleep(3)
            before = processor_seconds(server, *server.children())
            time.sleep(IDLE_SECONDS)
            idle = (processor_seconds(server, *server.children()) - before) / IDLE_SECONDS
            print(f"\nIdle, the server and its children use {idle:.2%} of a core.")

            solve = client.post("/v1/repair-maps", json=slow_request()).headers["location"]
            del routes["One row decided"]
            compare(f"During a solve that {WAITERS} requests wait on", routes, key, solve)
            if client.get(solve).json()["status"] != "running":
                raise SystemExit("The solve ended before the load did.")
        finally:
            peer.kill()
