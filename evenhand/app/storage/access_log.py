"""The record of who made, read and deleted which dataset or model."""

import logging
import time
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

import sqlalchemy as sa

from evenhand.app.logs import request_id
from evenhand.app.schema import Page, Paging, ResponseModel
from evenhand.app.storage.database import CONNECTION_ERRORS, Database
from evenhand.app.storage.definitions import access_log
from evenhand.app.storage.keys import Actor
from evenhand.app.storage.records import read_page
from evenhand.app.storage.room import NoRoom

logger = logging.getLogger("evenhand.access")

Action = Literal[
    "made",
    "read",
    "downloaded",
    "cancelled",
    "deleted",
    "observed",
    "acknowledged",
    "withdrawn",
    "accepted",
    "filed",
]

_READ_WINDOW_SECONDS = 60
_PRUNED_AT_ONCE = 2000
_MOST_HELD = 100_000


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
        self._held: deque[dict[str, Any]] = deque(maxlen=_MOST_HELD)
        """Reads that a full disk had no room for."""

    def record(
        self, connection: sa.Connection, actor: Actor, action: Action, kind: str, object_id: str
    ) -> None:
        connection.execute(access_log.insert(), _entry(actor, action, kind, object_id))

    def record_read(self, actor: Actor, kind: str, object_id: str) -> None:
        """Repeats are skipped for a minute, or projecting rows one at a time would cost a write each."""
        if time.monotonic() - self._window_start > _READ_WINDOW_SECONDS:
            self._window_start, self._logged_reads = time.monotonic(), set()
        if (actor.key_id, object_id) not in self._logged_reads:
            entry = _entry(actor, "read", kind, object_id)
            try:
                with self._database.write() as connection:
                    connection.execute(access_log.insert(), entry)
            except NoRoom:
                logger.warning("no room in the access log", extra={"fields": entry})
                self._held.append(entry)
            else:
                self.flush()
            self._logged_reads.add((actor.key_id, object_id))

    def flush(self) -> None:
        """Store the reads that were held back, if there is room by now."""
        entries = []
        with suppress(IndexError):
            while True:
                entries.append(self._held.popleft())
        try:
            if entries:
                with self._database.write() as connection:
                    connection.execute(access_log.insert(), entries)
        except (NoRoom, *CONNECTION_ERRORS):
            self._held.extend(entries)

    def page(self, paging: Paging, object_id: str | None) -> Page[AccessEntry]:
        self.flush()
        query = sa.select(*(access_log.c[name] for name in AccessEntry.model_fields))
        if object_id is not None:
            query = query.where(access_log.c.object_id == object_id)
        with self._database.read() as connection:
            rows, total = read_page(connection, query.order_by(access_log.c.id.desc()), paging)
        items = [AccessEntry.model_validate(row._asdict()) for row in rows]
        return Page(items=items, total=total, limit=paging.limit, offset=paging.offset)


def _entry(actor: Actor, action: Action, kind: str, object_id: str) -> dict[str, Any]:
    who = {"key_id": actor.key_id, "key_name": actor.key_name, "request_id": request_id.get() or ""}
    return {"at": time.time(), **who, "action": action, "kind": kind, "object_id": object_id}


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
