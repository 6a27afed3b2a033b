"""The program of every child process: `ROLE [NUMBER...] DESCRIPTOR PARENT`."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from evenhand.app.loading import loading

_PR_SET_PDEATHSIG = 1


def main(role: str, numbers: list[int], descriptor: int, parent: int) -> None:
    _die_with(parent)
    with loading():
        from evenhand.app.application import create_routes
        from evenhand.app.jobs.solving import answer_jobs
        from evenhand.app.logs import configure_logging
        from evenhand.app.processes import serve_beside
        from evenhand.app.registry import JOB_KINDS
        from evenhand.app.settings import ChildSettings, Settings
        from evenhand.app.storage.database import Database
        from evenhand.app.storage.scratch import hold
        from evenhand.app.web.isolation.child import answer_requests
        from evenhand.app.web.middleware.counts import SharedMemory
        from evenhand.app.web.services import Services

    settings = Settings()
    configure_logging(settings.log_level)
    if role == "api":
        serve_beside(settings, Database(settings), socket.socket(fileno=descriptor), SharedMemory(*numbers))
        return
    # A service manager signals the whole group; the parent decides when its work stops.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # If the machine runs short of memory, the kernel should take one piece of work and not the service.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(EOFError, ConnectionError):
        if role == "solver":
            answer_jobs(JOB_KINDS, Connection(descriptor))
        else:
            app, settings = create_routes(), ChildSettings()
            hold(settings.scratch_dir)
            app.state.services = Services(settings, Database(settings))
            asyncio.run(answer_requests(app, Connection(descriptor)))


def _die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if sys.platform != "linux" or os.getppid() != parent:
        threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main(sys.argv[1], [*map(int, sys.argv[2:-2])], int(sys.argv[-2]), int(sys.argv[-1]))
