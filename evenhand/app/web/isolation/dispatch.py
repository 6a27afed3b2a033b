"""Serves each request whose cost its input decides in a child process, with limits on time and memory.

The API process only moves the bytes. It keeps the requests that are sure to be light: deletions, reads of
lists and of stored JSON, and small bodies that name no dataset.
"""

import asyncio
import json
import logging
import os
import re
import signal
import tempfile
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
from evenhand.app.web.caller import Caller
from evenhand.app.web.endpoints.resources import answer_queued
from evenhand.app.web.isolation.child import describe_request, raw_headers
from evenhand.app.web.isolation.single_rows import SingleRows
from evenhand.app.web.problems import problem_for
from evenhand.app.web.routing import BODY_ADVICE, bounded_body
from evenhand.app.web.services import Services

logger = logging.getLogger("evenhand.http")

SMALL_BODY_BYTES = 32 << 10

_UPLOADS = "/v1/datasets"
_UPLOAD_ADVICE = "Split the file, or raise EVENHAND_MAX_UPLOAD_MB."
_LIGHT_READ = re.compile(r"/[^/]*|/v1/[^/]+(/[^/]+)?|/(static|docs)/.*")
# The name can also be spelled in UTF-16, or with its letters escaped.
_NAMES_DATASET = re.compile(rb"dataset_id|\x00|\\u00[5-7]")
# An answer is held back up to this size, so that a failure within it still gets a problem document.
_HELD_BYTES = 8 * MEGABYTE
# Short rows of JSON take about this many times their size once they are parsed.
_PARSED_SIZE = 12


class _Failed(Exception):
    """The route raised in the child, which has logged it."""


class Isolation:
    def __init__(self, app: ASGIApp, swelling: Collection[str]) -> None:
        """`swelling` are the paths under which even a small body can be costly."""
        self._app = app
        self._always = (_UPLOADS, *swelling)
        self._single_rows = SingleRows()
        self._threads: ThreadPoolExecutor | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        method = scope.get("method")
        if method != "POST" and (method != "GET" or _LIGHT_READ.fullmatch(scope["path"])):
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            await self._serve(request, send)
        except (ServiceError, ClientDisconnect, *CONNECTION_ERRORS) as error:
            await problem_for(error)(scope, receive, send)

    async def _serve(self, request: Request, send: Send) -> None:
        settings = request.app.state.services.settings
        is_upload = request.scope["path"] == _UPLOADS
        limit = (settings.max_upload_mb, _UPLOAD_ADVICE) if is_upload else (settings.max_body_mb, BODY_ADVICE)
        chunks, start = bounded_body(request, *limit), b""
        async for chunk in chunks:
            start += chunk
            if len(start) > SMALL_BODY_BYTES:
                break
        is_small = len(start) <= SMALL_BODY_BYTES and not _NAMES_DATASET.search(start)
        if request.method == "POST" and is_small and not request.scope["path"].startswith(self._always):
            if response := await self._single_rows.answer(request, start):
                await response(request.scope, request.receive, send)
            else:
                await self._app(request.scope, _replaying(start, request.receive), send)
            return
        with _scratch_file(settings.scratch_dir) as body:
            await _spool(start, chunks, body)
            try:
                await self._serve_in_child(request, body, send, second_try=False)
            except (InvalidInput, TooLarge):
                if request.method != "GET" or request.scope["path"].startswith(_UPLOADS):
                    raise
                await self._serve_in_child(request, body, send, second_try=True)

    async def _serve_in_child(self, request: Request, body: IO[bytes], send: Send, second_try: bool) -> None:
        scope, loop = request.scope, asyncio.get_running_loop()
        services: Services = request.app.state.services
        pool = cast(ChildPool, services.children)
        self._threads = self._threads or ThreadPoolExecutor(pool.most, thread_name_prefix="isolation")
        task = describe_request(scope, second_try)
        needs_mb = 0 if scope["path"] == _UPLOADS else _PARSED_SIZE * body.tell() / MEGABYTE
        reports: asyncio.Queue[tuple[Tag, bytes] | Exception] = asyncio.Queue()

        def converse() -> None:
            try:
                with pool.lease(needs_mb) as child:
                    protocol.send(child.connection, Tag.TASK, task)
                    protocol.send_files(child.connection, [body.fileno(), answer.fileno()])
                    for message in filter(None, pool.follow(child)):
                        loop.call_soon_threadsafe(reports.put_nowait, message)
            except Exception as error:
                loop.call_soon_threadsafe(reports.put_nowait, error)

        with _scratch_file(services.settings.scratch_dir) as answer:
            self._threads.submit(converse)
            queued = await _relay(reports, answer, scope, send, pool.limits)
        if queued:
            response = await answer_queued(Caller(services, request.state.actor), *queued)
            await response(scope, request.receive, send)


def _replaying(content: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": content}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay


def _scratch_file(folder: os.PathLike[str]) -> IO[bytes]:
    return tempfile.TemporaryFile(dir=folder)


async def _spool(start: bytes, chunks: AsyncIterator[bytes], file: IO[bytes]) -> None:
    try:
        file.write(start)
        async for chunk in chunks:
            file.write(chunk)
        file.flush()
    except OSError as error:
        raise Unavailable(f"The server cannot store the request's body: {error.strerror}.") from None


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
            logger.warning("request stopped", extra={"fields": {"cause": repr(message)}})
            raise _Failed if sent else _refusal(message, limits)
        tag, report = message[0], json.loads(message[1])
        scope["route_path"] = report["route"]
        if tag is Tag.ERROR:
            raise _refusal(Overran("memory"), limits) if report["is_memory"] and not sent else _Failed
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
