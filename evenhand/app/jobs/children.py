"""Warm child processes. Native code ignores cancellation, so costly work runs where it can be killed.

Children are started afresh and not forked, since Polars has threads from the moment that it is imported.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from typing import Literal

import psutil

from evenhand.app.jobs.protocol import ENDINGS, Tag, receive
from evenhand.app.settings import MEGABYTE

_WATCH_SECONDS = 0.02
_EXIT_SECONDS = 30
# Work that has taken this long is likely to keep others waiting for longer than a child takes to load.
_LONG_SECONDS = 1.0
# An allocator keeps much of what it has freed, so a child that ends its work this large is replaced.
_BLOATED_MB = 600
# NumPy and SciPy each bring a thread pool, and on small problems the two fight for the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Linux kills a child when the *thread* that started it ends, so one lasting thread starts them all.
_STARTER = ThreadPoolExecutor(1, thread_name_prefix="starter")


@dataclass(frozen=True)
class Limits:
    seconds: float
    memory_mb: float


class Overran(Exception):
    def __init__(self, limit: Literal["seconds", "memory"]) -> None:
        self.limit = limit


class Died(Exception):
    def __init__(self, exit_status: int, had_loaded: bool) -> None:
        self.exit_status = exit_status
        self.had_loaded = had_loaded


class Closed(Exception):
    """This process is stopping."""


def start_process(program: Sequence[str], descriptor: int, *others: int) -> "subprocess.Popen[bytes]":
    """Run a module with its arguments, followed by a file descriptor that it inherits and our process id."""
    return _STARTER.submit(
        subprocess.Popen,
        [sys.executable, "-P", "-m", *program, str(descriptor), str(os.getpid())],
        pass_fds=[descriptor, *others],
        env=os.environ | _ONE_THREAD,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    ).result()


class Child:
    def __init__(self, program: Sequence[str]) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self.process = start_process(program, theirs.fileno())
        self.has_loaded = self.has_worked = False

    def resident_mb(self) -> float:
        try:
            return float(psutil.Process(self.process.pid).memory_info().rss) / MEGABYTE
        except psutil.Error:
            return 0.0

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class ChildPool:
    """`warm` children start to load at once. More are added, up to `most`, while all are kept busy."""

    def __init__(self, program: Sequence[str], limits: Limits, warm: int, most: int) -> None:
        self.limits = limits
        self.most = most
        self._program = program
        self._changed = threading.Condition()
        self._children: set[Child] = set()
        self._idle: list[Child] = []
        self._loading = self._large = 0
        self._is_closed = False
        with self._changed:
            for _ in range(warm):
                self._add()

    def wait_until_warm(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._loading == 0)

    @contextmanager
    def lease(self, needs_mb: float = 0, is_large: bool = False) -> Iterator[Child]:
        """A child for one piece of work. It is killed if the block raises. Its own death raises `Died`.

        If what earlier work left in its memory would leave less than `needs_mb`, a new one is started.
        Large work leaves one loaded child to the rest. If there is only one, it takes it and starts another.
        """
        child = self._take(needs_mb, is_large)
        child.has_worked = True
        try:
            yield child
        except BaseException as error:
            if isinstance(error, EOFError | OSError):
                with suppress(subprocess.TimeoutExpired):
                    raise Died(child.process.wait(_EXIT_SECONDS), child.has_loaded) from None
            child.kill()
            raise
        finally:
            is_spent = child.process.poll() is not None or child.resident_mb() > _BLOATED_MB
            with self._changed:
                self._large -= is_large
                if is_spent:
                    self._replace(child)
                else:
                    self._idle.append(child)
                self._changed.notify_all()

    def follow(self, child: Child) -> Iterator[tuple[Tag, bytes] | None]:
        """The child's messages up to its last, and None while it is silent. Raises `Overran`."""
        started = time.monotonic()
        while True:
            message = receive(child.connection) if child.connection.poll(_WATCH_SECONDS) else None
            yield message
            if message is not None and message[0] in ENDINGS:
                return
            seconds = time.monotonic() - started
            if seconds > self.limits.seconds:
                raise Overran("seconds")
            if child.resident_mb() > self.limits.memory_mb:
                raise Overran("memory")
            if seconds > _LONG_SECONDS:
                self._add_spare()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            for child in self._children:
                child.kill()
            self._changed.notify_all()

    def _take(self, needs_mb: float, is_large: bool) -> Child:
        with self._changed:
            while not self._is_closed:
                if is_large and self._large and len(self._children) - self._loading - self._large < 2:
                    self._grow()
                    self._changed.wait(_LONG_SECONDS)
                    continue
                if not self._idle:
                    if not self._changed.wait(_LONG_SECONDS / 4):
                        self._add_spare()
                    continue
                child = self._idle.pop()
                is_full = child.has_worked and child.resident_mb() + needs_mb > self.limits.memory_mb
                if is_full or (child.has_loaded and child.process.poll() is not None):
                    self._replace(child)
                    continue
                self._large += is_large
                if len(self._children) == self._large:
                    self._grow()
                return child
        raise Closed

    def _add_spare(self) -> None:
        with self._changed:
            if not self._idle:
                self._grow()

    def _grow(self) -> None:
        if not self._loading and len(self._children) < self.most:
            self._add()

    def _replace(self, child: Child) -> None:
        child.kill()
        child.connection.close()
        self._children.discard(child)
        self._add()

    def _add(self) -> None:
        if not self._is_closed:
            child = Child(self._program)
            self._children.add(child)
            self._loading += 1
            threading.Thread(target=self._await_loading, args=[child], daemon=True).start()

    def _await_loading(self, child: Child) -> None:
        # One that dies meanwhile is offered all the same, so that a broken installation fails its work.
        with suppress(EOFError, OSError):
            receive(child.connection)
            child.has_loaded = True
        with self._changed:
            self._loading -= 1
            self._idle.insert(0, child)
            self._changed.notify_all()
