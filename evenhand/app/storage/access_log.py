"""The record of who made, read and deleted which dataset or model."""

import time
from datetime import datetime
from typing import Literal

import sqlalchemy as sa

from evenhand.app.logs import request_id
from evenhand.app.schema import Page, Paging, ResponseModel
from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import access_log
from evenhand.app.storage.keys import Actor
from evenhand.app.storage.records import read_page

Action = Literal[
    "made", "read", "downloaded", "cancelled", "deleted", "observed", "acknowledged", "withdrawn"
]

_READ_WINDOW_SECONDS = 60
_PRUNED_AT_ONCE = 2000


class AccessEntry(ResponseModel):
    """One thing that someone did. Repeated reads of one object by one key are logged once a minute."""

    at: datetime
    key_id: str | None
    """Null on a server without keys."""
    key_name: str | None
    action: Action
    kind: str
    object_id: str
    request_id: str


class AccessLog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._window_start = time.monotonic()
        self._logged_reads: set[tuple[str | None, str]] = set()

    def record(
        self, connection: sa.Connection, actor: Actor, action: Action, kind: str, object_id: str
    ) -> None:
        who = {"key_id": actor.key_id, "key_name": actor.key_name, "request_id": request_id.get() or ""}
        what = {"action": action, "kind": kind, "object_id": object_id}
        connection.execute(access_log.insert(), {"at": time.time(), **who, **what})

    def record_read(self, actor: Actor, kind: str, object_id: str) -> None:
        """Repeats are skipped for a minute, or projecting rows one at a time would cost a write each."""
        if time.monotonic() - self._window_start > _READ_WINDOW_SECONDS:
            self._window_start, self._logged_reads = time.monotonic(), set()
        if (actor.key_id, object_id) not in self._logged_reads:
            with self._database.write() as connection:
                self.record(connection, actor, "read", kind, object_id)
            self._logged_reads.add((actor.key_id, object_id))

    def page(self, paging: Paging, object_id: str | None) -> Page[AccessEntry]:
        query = sa.select(*(access_log.c[name] for name in AccessEntry.model_fields))
        if object_id is not None:
            query = query.where(access_log.c.object_id == object_id)
        with self._database.read() as connection:
            rows, total = read_page(connection, query.order_by(access_log.c.id.desc()), paging)
        items = [AccessEntry.model_validate(row._asdict()) for row in rows]
        return Page(items=items, total=total, limit=paging.limit, offset=paging.offset)


def prune(database: Database, before: float) -> None:
    """Delete entries from the oldest on, in short transactions, until one from `before` or later is met."""
    oldest = sa.select(access_log.c.id, access_log.c.at).order_by(access_log.c.id).limit(_PRUNED_AT_ONCE)
    while True:
        with database.read() as connection:
            expired = [entry.id for entry in connection.execute(oldest) if entry.at < before]
        if not expired:
            return
        with database.write() as connection:
            connection.execute(
                access_log.delete().where(access_log.c.id <= expired[-1], access_log.c.at < before)
            )
