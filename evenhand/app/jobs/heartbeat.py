"""Which workers are alive. DBOS does not notice a worker that dies and never returns."""

import os
import socket
from contextlib import suppress

import psutil
import sqlalchemy as sa

from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import workers
from evenhand.app.storage.records import new_id


class Heartbeat:
    def __init__(self, database: Database, timeout_seconds: float) -> None:
        self.worker_id = new_id()
        self._database = database
        self._timeout_seconds = timeout_seconds
        self._machine = _machine()

    def beat(self) -> None:
        now = self._database.now()
        with self._database.write() as connection:
            update = workers.update().where(workers.c.id == self.worker_id).values(seen_at=now)
            if connection.execute(update).rowcount == 0:
                values = {"id": self.worker_id, "machine": self._machine, "pid": os.getpid(), "seen_at": now}
                connection.execute(workers.insert().values(values))

    def live_workers(self) -> set[str]:
        """The ids of the living, after striking off the rest.

        A worker on this machine is known to be dead as soon as its process is gone, so a restart
        picks up its jobs without waiting for the timeout.
        """
        is_silent = workers.c.seen_at < self._database.now() - self._timeout_seconds
        with self._database.read() as connection:
            rows = connection.execute(sa.select(workers, is_silent.label("is_silent"))).all()
        dead = {
            row.id
            for row in rows
            if row.is_silent or (row.machine == self._machine and not psutil.pid_exists(row.pid))
        }
        if dead:
            with self._database.write() as connection:
                connection.execute(workers.delete().where(workers.c.id.in_(dead)))
        return {row.id for row in rows} - dead

    def stop(self) -> None:
        with self._database.write() as connection:
            connection.execute(workers.delete().where(workers.c.id == self.worker_id))


def _machine() -> str:
    """Names the space in which process ids mean the same; containers may share a host name but not that."""
    name = socket.gethostname()
    with suppress(OSError):
        name += f" {psutil.boot_time():.0f} {os.readlink('/proc/self/ns/pid')}"
    return name
