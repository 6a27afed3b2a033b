"""The two long-running programs: the API server and the lone worker."""

import signal
import socket
import threading
from types import FrameType

import uvicorn

from evenhand.app.application import create_app
from evenhand.app.errors import Conflict, Forbidden
from evenhand.app.jobs.pool import SolverPool
from evenhand.app.jobs.worker import Worker
from evenhand.app.settings import Settings
from evenhand.app.storage.database import Database
from evenhand.app.storage.keys import keys_exist
from evenhand.app.web.guard import is_loopback
from evenhand.app.web.services import Services

_CHILD = "evenhand.app.child"


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, services: Services) -> None:
        super().__init__(config)
        self._services = services

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own handler raises the signal again on its way out, which would cut the worker's drain.
        self._services.watcher.close()
        self.force_exit = self.should_exit
        self.should_exit = True


def serve(settings: Settings, database: Database, host: str, port: int, *, with_worker: bool) -> None:
    with database.read() as connection:
        if not is_loopback(host) and not keys_exist(connection):
            raise Forbidden(
                f"Refusing to listen on {host} without API keys, since anyone who reached it could read "
                "your data. Make one with `evenhand keys create NAME`."
            )
    listener = _listen(host, port)
    worker = Worker(settings, database, SolverPool(settings, _CHILD)) if with_worker else None
    services = Services(settings, database, worker.wake if worker else lambda: None)
    app = create_app(settings.cors_origins)
    app.state.services = services
    if worker:
        worker.on_job_end = services.watcher.poke
        worker.start()

    shown = f"[{host}]" if ":" in host else host
    url = f"http://{shown}:{listener.getsockname()[1]}"
    print(f"Evenhand is ready.\n  Dashboard      {url}/\n  API reference  {url}/docs", flush=True)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        timeout_graceful_shutdown=settings.drain_seconds,
        lifespan="off",
    )
    try:
        _Server(config, services).run([listener])
    finally:
        if worker:
            worker.stop()


def work(settings: Settings, database: Database) -> None:
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    worker = Worker(settings, database, SolverPool(settings, _CHILD))
    worker.start()
    print("The Evenhand worker is ready.", flush=True)
    stopping.wait()
    worker.stop()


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
