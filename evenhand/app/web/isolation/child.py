"""A child's side of an isolated request. It runs the same routes as the API process, on files."""

import ctypes
import gc
import json
import logging
import os
import time
from contextlib import suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import IO, Any

from starlette.types import ASGIApp, Message, Scope

from evenhand.app.disclosure import begin_request
from evenhand.app.jobs.protocol import Tag, receive, receive_files, send
from evenhand.app.logs import request_id
from evenhand.app.settings import MEGABYTE
from evenhand.app.storage.keys import Actor
from evenhand.app.storage.room import is_out_of_room

logger = logging.getLogger("evenhand.http")

is_second_try: ContextVar[bool] = ContextVar("is_second_try", default=False)
"""The first try at this page killed its child, so what can be left out, such as charts, should be."""

_LONG_SECONDS = 1.0
_PLAIN = ("type", "http_version", "method", "scheme", "path", "root_path", "server")


def describe_request(scope: Scope, second_try: bool) -> bytes:
    task = {
        "scope": {name: scope.get(name) for name in _PLAIN},
        "query": scope["query_string"].decode("latin-1"),
        "headers": [[part.decode("latin-1") for part in header] for header in scope["headers"]],
        "actor": (actor := scope["state"]["actor"]) and vars(actor),
        "request_id": request_id.get(),
        "second_try": second_try,
    }
    return json.dumps(task).encode()


def raw_headers(headers: list[list[str]]) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]


async def answer_requests(app: ASGIApp, connection: Connection) -> None:
    """One request at a time. The answer goes to a file, so a slow client never holds a child."""
    send(connection, Tag.READY)
    while True:
        task = json.loads(receive(connection)[1])
        body, answer = receive_files(connection, 2)
        # Unbuffered, or on a full disk the closing of the file would fail as well.
        with open(body, "rb") as body_file, open(answer, "wb", buffering=0) as answer_file:
            await _answer(app, task, body_file, answer_file, connection)


async def _answer(
    app: ASGIApp, task: dict[str, Any], body: IO[bytes], answer: IO[bytes], connection: Connection
) -> None:
    request_id.set(task["request_id"])
    is_second_try.set(task["second_try"])
    state: dict[str, Any] = {"actor": task["actor"] and Actor(**task["actor"]), "body_file": body}
    begin_request(may_read_rows=state["actor"] is not None and state["actor"].role == "writer")
    scope = task["scope"] | {
        # From this version on, a stream does not listen for its client to leave.
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "query_string": task["query"].encode("latin-1"),
        "headers": raw_headers(task["headers"]),
        "state": state,
    }
    body_size = os.fstat(body.fileno()).st_size
    body.seek(0)
    head: dict[str, Any] = {}

    async def read() -> Message:
        return {"type": "http.request", "body": body.read(MEGABYTE), "more_body": body.tell() < body_size}

    async def write(message: Message) -> None:
        if message["type"] == "http.response.start":
            head["status"] = message["status"]
            head["headers"] = [[part.decode("latin-1") for part in header] for header in message["headers"]]
        else:
            rest = memoryview(message.get("body", b""))
            while rest:
                rest = rest[answer.write(rest) :]
            if message.get("more_body"):
                report(Tag.PROGRESS)

    def report(tag: Tag, **more: Any) -> None:
        route = getattr(scope.get("route"), "path", None)
        send(connection, tag, json.dumps(head | more | {"size": answer.tell(), "route": route}).encode())

    started = time.monotonic()
    try:
        await app(scope, read, write)
        if time.monotonic() - started > _LONG_SECONDS:
            _give_memory_back()
    except Exception as error:
        logger.error("request failed", exc_info=error)
        report(Tag.ERROR, is_memory=isinstance(error, MemoryError), is_disk=is_out_of_room(error))
    else:
        report(Tag.RESULT, queued=state.get("queued"))


def _give_memory_back() -> None:
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
