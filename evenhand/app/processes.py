"""The two long-running programs: the API server and the lone worker."""

import asyncio
import signal
import socket
import subprocess
import threading
from collections.abc import Callable
from dataclasses import astuple, replace
from types import FrameType
from typing import cast

import uvicorn

from evenhand.app.application import create_app
from evenhand.app.errors import Conflict, Forbidden
from evenhand.app.jobs.children import ChildPool, Limits, start_process
from evenhand.app.jobs.worker import Worker
from evenhand.app.loading import loading
from evenhand.app.settings import Settings
from evenhand.app.storage.database import Database
from evenhand.app.storage.housekeeping import keep_house
from evenhand.app.storage.keys import keys_exist
from evenhand.app.web.middleware.counts import SharedMemory
from evenhand.app.web.middleware.guard import is_loopback
from evenhand.app.web.services import Services

_CHILD = "evenhand.app.child"
_TICK_SECONDS = 0.5


class _Server(uvicorn.Server):
    def __init__(
        self, services: Services, shared: SharedMemory | None, on_exit: Callable[[], None] = lambda: None
    ) -> None:
        with loading():
            app = create_app(services.settings.cors_origins, shared)
        app.state.services = services
        drain = services.settings.drain_seconds
        super().__init__(
            uvicorn.Config(
                app, log_config=None, access_log=False, timeout_graceful_shutdown=drain, lifespan="off"
            )
        )
        self._services = services
        self._on_exit = on_exit

    def serve_on(self, listener: socket.socket) -> None:
        services = self._services
        kept = services.settings, services.database, services.access_log
        threading.Thread(target=keep_house, args=kept, daemon=True).start()
        try:
            self.run([listener])
        finally:
            cast(ChildPool, services.children).close()

    async def main_loop(self) -> None:
        # Uvicorn's own ten ticks a second are a fifth of what an idle server uses.
        while not await self.on_tick(0):
            await asyncio.sleep(_TICK_SECONDS)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own handler raises the signal again on its way out, which would cut the worker's drain.
        self._services.watcher.close()
        self._on_exit()
        self.force_exit = self.should_exit and sig == signal.SIGINT
        self.should_exit = True


class _OtherServers:
    """API processes that share this one's socket. One that dies is started again."""

    def __init__(self, listener: socket.socket, shared: SharedMemory | None) -> None:
        self._descriptor = listener.fileno()
        self._stopping = threading.Event()
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        others = [replace(shared, own=at) for at in range(1, shared.processes)] if shared else []
        self._keepers = [threading.Thread(target=self._keep, args=[other], daemon=True) for other in others]
        for keeper in self._keepers:
            keeper.start()

    def stop(self) -> None:
        self._stopping.set()
        for process in list(self._running.values()):
            process.terminate()

    def wait(self) -> None:
        for keeper in self._keepers:
            keeper.join()

    def _keep(self, shared: SharedMemory) -> None:
        program = [_CHILD, "api", *map(str, astuple(shared))]
        while not self._stopping.is_set():
            process = self._running[shared.own] = start_process(program, self._descriptor, shared.descriptor)
            if self._stopping.is_set():
                process.terminate()
            process.wait()
            self._stopping.wait(1)


def serve(
    settings: Settings, database: Database, host: str, port: int, *, with_worker: bool, processes: int
) -> None:
    with database.read() as connection:
        if not is_loopback(host) and not keys_exist(connection):
            raise Forbidden(
                f"Refusing to listen on {host} without API keys, since anyone who reached it could read "
                "your data. Make one with `evenhand keys create NAME`."
            )
    listener = _listen(host, port)
    worker = _worker(settings, database, database.is_sqlite and processes == 1) if with_worker else None
    services = Services(
        settings, database, _request_children(settings), worker.take if worker else lambda job_id: None
    )
    shared = SharedMemory.create(processes) if processes > 1 else None
    others = _OtherServers(listener, shared)
    server = _Server(services, shared, on_exit=others.stop)
    if worker:
        worker.on_job_end = services.watcher.poke
        worker.start()
    cast(ChildPool, services.children).wait_until_warm()

    shown = f"[{host}]" if ":" in host else host
    url = f"http://{shown}:{listener.getsockname()[1]}"
    print(f"Evenhand is ready.\n  Dashboard      {url}/\n  API reference  {url}/docs", flush=True)
    try:
        server.serve_on(listener)
    finally:
        others.stop()
        if worker:
            worker.stop()
        others.wait()


def serve_beside(
    settings: Settings, database: Database, listener: socket.socket, shared: SharedMemory
) -> None:
    """A further API process of `evenhand serve --processes`."""
    children = _request_children(settings)
    server = _Server(Services(settings, database, children), shared)
    children.wait_until_warm()
    server.serve_on(listener)


def work(settings: Settings, database: Database) -> None:
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    worker = _worker(settings, database, is_told=False)
    worker.start()
    print("The Evenhand worker is ready.", flush=True)
    stopping.wait()
    worker.stop()


def _worker(settings: Settings, database: Database, is_told: bool) -> Worker:
    limits, slots = Limits(settings.job_seconds, settings.job_memory_mb), settings.job_slots
    return Worker(settings, database, ChildPool([_CHILD, "solver"], limits, slots, slots), is_told)


def _request_children(settings: Settings) -> ChildPool:
    limits = Limits(settings.request_seconds, settings.request_memory_mb)
    # One more than the slots, which is kept for small work.
    most = settings.request_slots + 1
    return ChildPool([_CHILD, "request"], limits, min(settings.request_warm, most), most)


def _listen(host: str, port: int) -> socket.socket:
    # Naming the protocol matters: asyncio turns Nagle's algorithm off only on sockets that declare TCP.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
        listener.listen(socket.SOMAXCONN)
    except (OSError, OverflowError) as error:
        raise Conflict(f"Cannot listen on {host}:{port} ({error}). Choose another --port.") from None
    return listener
