"""The solver child's main program. Native code ignores cancellation, so jobs run where they can be killed."""

import ctypes
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from evenhand.app.errors import ServiceError
from evenhand.app.jobs.kind import JobKind
from evenhand.app.jobs.protocol import Tag, receive, send
from evenhand.app.jobs.resource import JobError
from evenhand.app.logs import configure_logging
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import InvalidProblem

logger = logging.getLogger("evenhand.child")

_PR_SET_PDEATHSIG = 1
_PROGRESS_SECONDS = 0.1


def main(kinds: Mapping[str, JobKind[Any]], descriptor: int, parent: int) -> None:
    _die_with(parent)
    # A service manager signals the whole group; the worker decides when its jobs stop.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    configure_logging("WARNING")
    connection = Connection(descriptor)
    for kind in kinds.values():
        if kind.warm_up is not None:
            kind.warm_up()
    with suppress(EOFError, ConnectionError):
        send(connection, Tag.READY)
        while True:
            _answer(kinds, connection)


def _answer(kinds: Mapping[str, JobKind[Any]], connection: Connection) -> None:
    name, inputs = receive(connection)[1].decode(), receive(connection)[1]
    reported = time.monotonic()

    def progress(done: float) -> None:
        nonlocal reported
        if time.monotonic() - reported > _PROGRESS_SECONDS and 0 <= done <= 1:
            reported = time.monotonic()
            send(connection, Tag.PROGRESS, repr(float(done)).encode())

    try:
        outcome = kinds[name].run(Bundle.from_bytes(inputs), progress)
        send(connection, Tag.WARNINGS, to_json(list(outcome.warnings)))
        if outcome.model is not None:
            send(connection, Tag.MODEL, outcome.model.to_bytes())
        send(connection, Tag.RESULT, to_json(outcome.result, by_alias=True))
    except Exception as error:
        send(connection, Tag.ERROR, to_json(_describe(error)))


def _describe(error: Exception) -> JobError:
    if isinstance(error, ServiceError):
        return JobError(code=error.code, message=error.message)
    if isinstance(error, InvalidProblem):
        return JobError(code="invalid_input", message=str(error))
    if isinstance(error, MemoryError):
        return JobError(
            code="out_of_memory", message="The solve ran out of memory. Make the problem smaller."
        )
    logger.error("job raised", exc_info=error)
    message = (
        f"The solve stopped on an internal error ({type(error).__name__}). The worker's log has the place."
    )
    return JobError(code="internal_error", message=message)


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        # If the machine runs short of memory, the kernel should take a solve and not the service.
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # For other systems, and for a parent that died before the call above.
    threading.Thread(target=watch, daemon=True).start()
