"""Warm solver children, each watched for time, memory and cancellation while it works."""

import json
import os
import queue
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import Any

import psutil

from evenhand.app.errors import JobFailed
from evenhand.app.jobs.protocol import Tag, receive, send
from evenhand.app.settings import MEGABYTE, Settings

_WATCH_SECONDS = 0.05
_CHECK_IN_SECONDS = 0.25
# A kill from outside says nothing about the job, so it is run again; a crash of its own would recur.
_TRIES_WHEN_KILLED = 5
# NumPy and SciPy each bring a thread pool, and on small problems the two fight for the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

CheckIn = Callable[[float], bool]
"""Told the job's progress a few times a second; answers whether the job is still wanted."""


class Abandoned(Exception):
    """The job was cancelled, deleted or given to another worker, or this worker is closing."""


@dataclass(frozen=True)
class Answer:
    result: bytes
    warnings: list[dict[str, Any]]
    model: bytes | None


class _Child:
    def __init__(self, program: str) -> None:
        self.connection, theirs = Pipe()
        arguments = ["-P", "-m", program, str(theirs.fileno()), str(os.getpid())]
        self.process = subprocess.Popen(
            [sys.executable, *arguments],
            pass_fds=[theirs.fileno()],
            env=os.environ | _ONE_THREAD,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        theirs.close()
        self.is_ready = False

    def wait_until_ready(self) -> None:
        if not self.is_ready:
            receive(self.connection)
            self.is_ready = True

    def resident_mb(self) -> float:
        try:
            return float(psutil.Process(self.process.pid).memory_info().rss) / MEGABYTE
        except psutil.Error:
            return 0.0

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class SolverPool:
    """One child for each job slot. They start to load as soon as the pool is made."""

    def __init__(self, settings: Settings, program: str) -> None:
        self._program = program
        self._settings = settings
        # Linux kills a child when the *thread* that started it ends, so one lasting thread starts them all.
        self._spawner = ThreadPoolExecutor(1, thread_name_prefix="spawner")
        self._children: set[_Child] = set()
        self._idle: queue.LifoQueue[_Child] = queue.LifoQueue()
        self._is_closed = False
        for _ in range(settings.job_slots):
            self._idle.put(self._spawn())

    def wait_until_warm(self) -> None:
        for child in list(self._children):
            try:
                child.wait_until_ready()
            except (EOFError, OSError):
                continue  # It is replaced when a job first needs it.

    def run(self, kind: str, inputs: bytes, check_in: CheckIn) -> Answer:
        """Run one job. Raises `JobFailed` or `Abandoned`."""
        child = self._idle.get()
        try:
            for _ in range(_TRIES_WHEN_KILLED):
                if child.process.poll() is not None:
                    child = self._replace(child)
                try:
                    return self._converse(child, kind, inputs, check_in)
                except (EOFError, OSError):
                    if (exit_code := child.process.wait()) != -signal.SIGKILL:
                        message = (
                            f"The solver process crashed (exit status {exit_code}). No other job is affected."
                        )
                        raise JobFailed(message, code="solver_crashed") from None
            raise JobFailed(
                f"The solver process was killed {_TRIES_WHEN_KILLED} times, most likely because the machine "
                "ran out of memory. Make the problem smaller, or give the worker more memory.",
                code="solver_killed",
            )
        finally:
            if child.process.poll() is not None and not self._is_closed:
                child = self._replace(child)
            self._idle.put(child)

    def close(self) -> None:
        self._is_closed = True
        for child in list(self._children):
            child.kill()

    def _spawn(self) -> _Child:
        if self._is_closed:
            raise Abandoned
        child = self._spawner.submit(_Child, self._program).result()
        self._children.add(child)
        return child

    def _replace(self, dead: _Child) -> _Child:
        self._children.discard(dead)
        dead.connection.close()
        return self._spawn()

    def _converse(self, child: _Child, kind: str, inputs: bytes, check_in: CheckIn) -> Answer:
        child.wait_until_ready()
        send(child.connection, Tag.KIND, kind.encode())
        send(child.connection, Tag.INPUT, inputs)
        received = {Tag.PROGRESS: b"0"}
        started = checked_in = time.monotonic()
        try:
            while True:
                if child.connection.poll(_WATCH_SECONDS):
                    tag, received[tag] = receive(child.connection)
                    if tag in (Tag.RESULT, Tag.ERROR):
                        break
                self._enforce_limits(child, time.monotonic() - started)
                if time.monotonic() - checked_in > _CHECK_IN_SECONDS:
                    if not check_in(float(received[Tag.PROGRESS])):
                        raise Abandoned
                    checked_in = time.monotonic()
        except (JobFailed, Abandoned):
            child.kill()
            raise
        if Tag.ERROR in received:
            raise JobFailed(**json.loads(received[Tag.ERROR]))
        return Answer(received[Tag.RESULT], json.loads(received[Tag.WARNINGS]), received.get(Tag.MODEL))

    def _enforce_limits(self, child: _Child, seconds: float) -> None:
        if seconds > self._settings.job_seconds:
            raise JobFailed(
                f"The job passed its time limit of {self._settings.job_seconds:g} s. "
                "Make the problem smaller, or raise EVENHAND_JOB_SECONDS.",
                code="time_limit",
            )
        if child.resident_mb() > self._settings.job_memory_mb:
            raise JobFailed(
                f"The job passed its memory limit of {self._settings.job_memory_mb:g} MB. "
                "Make the problem smaller, or raise EVENHAND_JOB_MEMORY_MB.",
                code="out_of_memory",
            )
