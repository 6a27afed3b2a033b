"""Fifty clients project single rows during a long solve, beside an empty FastAPI route."""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import numpy as np
from fastapi import FastAPI

from benchmarks.measure import empty_deployment, heading, row
from tests.harness import ROOT, free_port, make, wait_until
from tests.repairs import bell_request, slow_request

CLIENTS, WAITERS, SECONDS = 50, 100, 8

empty = FastAPI()


@empty.post("/")
def nothing() -> dict[str, int]:
    return {}


async def call(
    stream: tuple[asyncio.StreamReader, asyncio.StreamWriter], head: str, body: bytes = b""
) -> bool:
    """One request on an open connection. A full client would take more of the cores than the server does."""
    reader, writer = stream
    writer.write(f"{head} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)
    headers = await reader.readuntil(b"\r\n\r\n")
    await reader.readexactly(int(headers.partition(b"content-length: ")[2].partition(b"\r")[0]))
    return headers.startswith(b"HTTP/1.1 200")


async def load(title: str, port: int, path: str, held: str | None = None) -> None:
    times, errors, deadline = [], 0, time.monotonic() + SECONDS

    async def client(number: int) -> None:
        nonlocal errors
        stream = await asyncio.open_connection("127.0.0.1", port)
        body = json.dumps({"data": {"rows": [{"id": number, "score": number % 41}]}, "key": "id"}).encode()
        while (started := time.monotonic()) < deadline:
            is_answered = await call(stream, f"POST {path}", body)
            errors += not is_answered
            times.append(1000 * (time.monotonic() - started))

    async def waiter() -> None:
        await call(await asyncio.open_connection("127.0.0.1", port), f"GET {held}?wait={SECONDS}")

    await asyncio.gather(*map(client, range(CLIENTS)), *(waiter() for _ in range(WAITERS if held else 0)))
    row(title, len(times) / SECONDS, *np.quantile(times, [0.5, 0.99]), errors)


def answers(port: int) -> bool:
    with suppress(httpx.TransportError):
        return httpx.post(f"http://127.0.0.1:{port}/").is_success
    return False


if __name__ == "__main__":
    heading(f"{CLIENTS} clients for {SECONDS} s", "Requests a second", "p50 (ms)", "p99 (ms)", "Errors")
    with empty_deployment() as deployment:
        deployment.serve()
        client, port, peer_port = deployment.client, deployment.port, free_port()
        path = f"/v1/repair-maps/{make(client, 'repair-maps', bell_request(41))['id']}/projections"
        asyncio.run(load("One row projected, nothing else running", port, path))

        solve = client.post("/v1/repair-maps", json=slow_request()).headers["location"]
        asyncio.run(
            load(
                f"One row projected, during a solve with {WAITERS} requests waiting on it", port, path, solve
            )
        )
        command = [
            sys.executable,
            "-m",
            "uvicorn",
            "benchmarks.load:empty",
            f"--port={peer_port}",
            "--log-level=error",
        ]
        with subprocess.Popen(command, cwd=ROOT) as peer:
            try:
                wait_until(lambda: answers(peer_port), "the peer")
                asyncio.run(load("An empty FastAPI route, during the same solve", peer_port, "/"))
            finally:
                peer.kill()
        if client.get(solve).json()["status"] != "running":
            raise SystemExit("The solve ended before the load did.")
