"""Serves each request whose cost its input decides in a child process, with limits on time and memory.

The API process only moves the bytes. It keeps the requests that are sure to be light: deletions, reads of
lists and of stored JSON, and small bodies that name no dataset. Work stops when its caller has gone.
"""

import asyncio
import json
import logging
import os
import re
import signal
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import IO, Any, cast

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand.app.errors import InvalidInput, ServiceError, TooLarge, Unavailable
from evenhand.app.jobs import protocol
from evenhand.app.jobs.children import ChildPool, Closed, Died, Limits, Overran
from evenhand.app.jobs.protocol import Tag
from evenhand.app.settings import MEGABYTE
from evenhand.app.storage.database import CONNECTION_ERRORS
from evenhand.app.storage.room import NoRoom, Room, is_out_of_room
from evenhand.app.storage.scratch import unnamed_memory
from evenhand.app.web.caller import Caller
from evenhand.app.web.endpoints.resources import answer_queued
from evenhand.app.web.isolation.child import describe_request, raw_headers
from evenhand.app.web.isolation.lanes import SMALL_BYTES, is_small
from evenhand.app.web.isolation.single_rows import SingleRows
from evenhand.app.web.problems import problem_for
from evenhand.app.web.routing import BODY_ADVICE, bounded_body
from evenhand.app.web.services import Services

logger = logging.getLogger("evenhand.http")

SMALL_BODY_BYTES = 32 << 10

# The memory that an upload needs, as a multiple of its size. A table is read a part at a time.
_UPLOADS_SIZES = {"/v1/datasets": 0, "/v1/models": 4}
_UPLOADS = tuple(_UPLOADS_SIZES)
_UPLOAD_ADVICE = "Split the file, or raise EVENHAND_MAX_UPLOAD_MB."
_LIGHT_READ = re.compile(r"/[^/]*|/v1/[^/]+(/[^/]+)?|/(static|docs)/.*")
# The name can also be spelled in UTF-16, or with its letters escaped.
_NAMES_DATASET = re.compile(rb"dataset_id|\x00|\\u00[5-7]")
# An answer is held back up to this size, so that a failure within it still gets a problem document.
_HELD_BYTES = 8 * MEGABYTE
# Short rows of JSON take about this many times their size once they are parsed.
_PARSED_SIZE = 12
_MOST_ANSWER_IN_MEMORY = 256 * MEGABYTE
# Work whose caller has gone gets this long to end, since a new child takes longer to load.
_GRACE_SECONDS = 0.5


class _Failed(Exception):
    """The route raised in the child, which has logged it."""


class Isolation:
    def __init__(self, app: ASGIApp, swelling: Collection[str]) -> None:
        """`swelling` are the paths under which even a small body can be costly."""
        self._app = app
        self._always = (*_UPLOADS, *swelling)
        self._single_rows = SingleRows()
        self._lanes: dict[bool, ThreadPoolExecutor] = {}
        """By whether the work is large. The threads of that lane are the slots."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method != "POST" and (method != "GET" or _LIGHT_READ.fullmatch(scope["path"])):
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            await self._serve(request, send)
        except (ServiceError, ClientDisconnect, OSError, *CONNECTION_ERRORS) as error:
            if isinstance(error, OSError) and not is_out_of_room(error):
                raise
            await problem_for(error)(scope, receive, send)

    async def _serve(self, request: Request, send: Send) -> None:
        settings = request.app.state.services.settings
        is_upload = request.scope["path"] in _UPLOADS
        limit = (settings.max_upload_mb, _UPLOAD_ADVICE) if is_upload else (settings.max_body_mb, BODY_ADVICE)
        chunks, start = bounded_body(request, *limit), b""
        async for chunk in chunks:
            start += chunk
            if len(start) > SMALL_BYTES:
                break
        is_light = len(start) <= SMALL_BODY_BYTES and not _NAMES_DATASET.search(start)
        if request.method == "POST" and is_light and not request.scope["path"].startswith(self._always):
            if response := await self._single_rows.answer(request, start):
                await response(request.scope, request.receive, send)
            else:
                await self._app(request.scope, _replaying(start, request.receive), send)
            return
        database = request.app.state.services.database
        is_whole = len(start) <= SMALL_BYTES
        is_large = not (
            is_whole and await asyncio.to_thread(is_small, database, request.scope["path"], start)
        )
        with _scratch_file(settings.scratch_dir, in_memory=is_whole) as body:
            await _spool(start, chunks, body, database.room)
            try:
                await self._serve_in_child(request, body, send, is_large, second_try=False)
            except (InvalidInput, TooLarge):
                if request.method != "GET" or request.scope["path"].startswith(_UPLOADS):
                    raise
                await self._serve_in_child(request, body, send, is_large, second_try=True)

    async def _serve_in_child(
        self, request: Request, body: IO[bytes], send: Send, is_large: bool, second_try: bool
    ) -> None:
        scope, loop = request.scope, asyncio.get_running_loop()
        services: Services = request.app.state.services
        pool = cast(ChildPool, services.children)
        if is_large not in self._lanes:
            self._lanes[is_large] = ThreadPoolExecutor(pool.most - is_large, thread_name_prefix="isolation")
        task = describe_request(scope, second_try)
        needs_mb = _UPLOADS_SIZES.get(scope["path"], _PARSED_SIZE) * body.tell() / MEGABYTE
        # On a disk that is nearly full, answers are kept in memory, so that reading still works.
        in_memory = services.database.room.free_bytes() < _MOST_ANSWER_IN_MEMORY
        reports: asyncio.Queue[tuple[Tag, bytes] | Exception] = asyncio.Queue()
        is_over = threading.Event()

        def converse(files: list[int]) -> None:
            try:
                if is_over.is_set():
                    return
                with pool.lease(needs_mb, is_large) as child:
                    if is_over.is_set():
                        return
                    protocol.send(child.connection, Tag.TASK, task)
                    protocol.send_files(child.connection, files)
                    wanted_at = time.monotonic()
                    for message in pool.follow(child):
                        if message is not None:
                            loop.call_soon_threadsafe(reports.put_nowait, message)
                            if message[0] in protocol.ENDINGS:
                                return
                        if not is_over.is_set():
                            wanted_at = time.monotonic()
                        elif time.monotonic() - wanted_at > _GRACE_SECONDS:
                            raise ClientDisconnect
                        if in_memory and os.fstat(files[1]).st_size > _MOST_ANSWER_IN_MEMORY:
                            raise NoRoom
            except Exception as error:
                # The child has been killed, and may have left files or half a transaction.
                services.database.needs_scrub.set()
                loop.call_soon_threadsafe(reports.put_nowait, error)
            finally:
                for descriptor in files:
                    os.close(descriptor)

        async def watch_caller() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            is_over.set()
            reports.put_nowait(ClientDisconnect())

        with _scratch_file(services.settings.scratch_dir, in_memory) as answer:
            # The thread has descriptors of its own, since it may outlast the request.
            self._lanes[is_large].submit(converse, [os.dup(body.fileno()), os.dup(answer.fileno())])
            watching = asyncio.create_task(watch_caller())
            try:
                queued = await _relay(reports, answer, scope, send, pool.limits)
            finally:
                is_over.set()
                watching.cancel()
        if queued:
            response = await answer_queued(Caller(services, request.state.actor), *queued)
            await response(scope, request.receive, send)


def _replaying(content: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": content}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


def _scratch_file(folder: os.PathLike[str], in_memory: bool) -> IO[bytes]:
    return open(unnamed_memory(), "w+b") if in_memory else tempfile.TemporaryFile(dir=folder)


async def _spool(start: bytes, chunks: AsyncIterator[bytes], file: IO[bytes], room: Room) -> None:
    """A long body is refused before it has filled the disk, on which others are writing."""
    file.write(start)
    async for chunk in chunks:
        if chunk:
            room.require(len(chunk))
            file.write(chunk)
    file.flush()


async def _relay(
    reports: asyncio.Queue[tuple[Tag, bytes] | Exception],
    answer: IO[bytes],
    scope: Scope,
    send: Send,
    limits: Limits,
) -> list[Any] | None:
    """Send the answer on as its file grows. For a queued job, return what `answer_queued` takes."""
    sent = 0
    while True:
        message = await reports.get()
        if isinstance(message, Exception):
            if sent and isinstance(message, ClientDisconnect):
                return None
            logger.warning("request stopped", extra={"fields": {"cause": repr(message)}})
            raise _Failed if sent else _refusal(message, limits)
        tag, report = message[0], json.loads(message[1])
        scope["route_path"] = report["route"]
        if tag is Tag.ERROR:
            if sent or not (report["is_memory"] or report["is_disk"]):
                raise _Failed
            raise NoRoom if report["is_disk"] else _refusal(Overran("memory"), limits)
        if report.get("queued"):
            return list(report["queued"])
        if tag is Tag.PROGRESS and report["size"] < _HELD_BYTES:
            continue
        if not sent:
            await send(
                {
                    "type": "http.response.start",
                    "status": report["status"],
                    "headers": raw_headers(report["headers"]),
                }
            )
        while sent < report["size"]:
            chunk = os.pread(answer.fileno(), min(MEGABYTE, report["size"] - sent), sent)
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
            sent += len(chunk)
            # Sending yields only when the client is behind.
            await asyncio.sleep(0)
        if tag is Tag.RESULT:
            await send({"type": "http.response.body"})
            return None


def _refusal(cause: Exception, limits: Limits) -> Exception:
    if isinstance(cause, Overran):
        limit, setting = f"memory limit of {limits.memory_mb:,g} MB", "MEMORY_MB"
        if cause.limit == "seconds":
            limit, setting = f"time limit of {limits.seconds:,g} s", "SECONDS"
        return TooLarge(
            f"This request passed its {limit}. Send fewer rows or columns, upload inline rows as a dataset, "
            f"or raise EVENHAND_REQUEST_{setting}.",
            code="out_of_memory" if cause.limit == "memory" else "time_limit",
        )
    if isinstance(cause, Died) and cause.had_loaded and cause.exit_status != -signal.SIGKILL:
        return InvalidInput(
            f"The process that read this input crashed (exit status {cause.exit_status}). If it is a file, "
            "it may be damaged: save it again, or as CSV. No other request is affected.",
            code="reader_crashed",
        )
    if isinstance(cause, Died | Closed):
        return Unavailable("The process that served this request was stopped. Try again shortly.")
    return cause
