"""A job in a solver child: what the worker asks, and how the child answers."""

import json
import logging
import signal
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from pydantic_core import to_json

from evenhand.app.errors import JobFailed, ServiceError
from evenhand.app.jobs.children import ChildPool, Closed, Died, Limits, Overran
from evenhand.app.jobs.kind import JobKind
from evenhand.app.jobs.protocol import Tag, receive, send
from evenhand.app.jobs.resource import JobError
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import InvalidProblem

logger = logging.getLogger("evenhand.child")

_PROGRESS_SECONDS = 0.1
_CHECK_IN_SECONDS = 0.25
# A kill from outside says nothing about the job, so it is run again; a crash of its own would recur.
_TRIES_WHEN_KILLED = 5

CheckIn = Callable[[float], bool]
"""Told the job's progress a few times a second; answers whether the job is still wanted."""


class Abandoned(Exception):
    """The job was cancelled, deleted or given to another worker, or this worker is closing."""


@dataclass(frozen=True)
class Answer:
    result: bytes
    warnings: list[dict[str, Any]]
    model: bytes | None


def solve_in_child(pool: ChildPool, kind: str, inputs: bytes, check_in: CheckIn) -> Answer:
    """Run one job. Raises `JobFailed` or `Abandoned`."""
    for _ in range(_TRIES_WHEN_KILLED):
        try:
            received = _converse(pool, kind, inputs, check_in)
        except Closed:
            raise Abandoned from None
        except Overran as overran:
            raise _past_limit(overran, pool.limits) from None
        except Died as died:
            if died.exit_status == -signal.SIGKILL:
                continue
            message = (
                f"The solver process crashed (exit status {died.exit_status}). No other job is affected."
            )
            raise JobFailed(message, code="solver_crashed") from None
        if Tag.ERROR in received:
            raise JobFailed(**json.loads(received[Tag.ERROR]))
        return Answer(received[Tag.RESULT], json.loads(received[Tag.WARNINGS]), received.get(Tag.MODEL))
    raise JobFailed(
        f"The solver process was killed {_TRIES_WHEN_KILLED} times, most likely because the machine "
        "ran out of memory. Make the problem smaller, or give the worker more memory.",
        code="solver_killed",
    )


def _converse(pool: ChildPool, kind: str, inputs: bytes, check_in: CheckIn) -> dict[Tag, bytes]:
    received = {Tag.PROGRESS: b"0"}
    with pool.lease() as child:
        send(child.connection, Tag.TASK, kind.encode())
        send(child.connection, Tag.INPUT, inputs)
        checked_in = time.monotonic()
        for message in pool.follow(child):
            if message is not None:
                received[message[0]] = message[1]
            if time.monotonic() - checked_in > _CHECK_IN_SECONDS:
                if not check_in(float(received[Tag.PROGRESS])):
                    raise Abandoned
                checked_in = time.monotonic()
    return received


def _past_limit(overran: Overran, limits: Limits) -> JobFailed:
    if overran.limit == "seconds":
        limit, setting, code = f"time limit of {limits.seconds:g} s", "JOB_SECONDS", "time_limit"
    else:
        limit, setting, code = f"memory limit of {limits.memory_mb:g} MB", "JOB_MEMORY_MB", "out_of_memory"
    return JobFailed(
        f"The job passed its {limit}. Make the problem smaller, or raise EVENHAND_{setting}.", code=code
    )


def answer_jobs(kinds: Mapping[str, JobKind[Any]], connection: Connection) -> None:
    """The child's side."""
    for kind in kinds.values():
        if kind.warm_up is not None:
            kind.warm_up()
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
