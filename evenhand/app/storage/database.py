"""Connections and migrations, on SQLite or PostgreSQL."""

import fcntl
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import cast

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from dbos import DBOS

from evenhand.app.errors import Conflict
from evenhand.app.settings import MEGABYTE, Settings
from evenhand.app.storage.room import MARGIN_BYTES, NoRoom, Room, is_out_of_room, may_use_reserve

CONNECTION_ERRORS = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
"""What a lost, refused or busy connection raises: the same work may succeed later."""

_MIGRATION_LOCK = int.from_bytes(b"evenhand")
_BUSY_MS = 60_000
_INCREMENTAL = 2
_SCRUB_SECONDS, _SCRUB_BUSY_SECONDS = 2.0, 0.2
_FEWEST_SCRUB_PAGES, _MOST_SCRUB_PAGES = 32, 4096
_PAGE_BYTES = 4096
_KEPT_LOG_BYTES = 4 * MEGABYTE

must_not_wait: ContextVar[bool] = ContextVar("must_not_wait", default=False)
"""Set while code runs on the event loop, where using the database raises `WouldWait`."""


class WouldWait(Exception):
    """The work needs the database, and must be done again in a thread."""


class Database:
    """The one store of everything: datasets, results, keys and the job queue."""

    def __init__(self, settings: Settings) -> None:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        settings.scratch_dir.mkdir(mode=0o700, exist_ok=True)
        self._data_dir = settings.data_dir
        self._sqlite_path = settings.sqlite_path
        self.room = Room(settings)
        self.needs_scrub = threading.Event()
        self.is_sqlite = settings.database_url is None
        self.url = settings.engine_url.render_as_string(hide_password=False)
        # Parameters can hold users' rows, which must not reach a log through an error message.
        if self.is_sqlite:
            self.engine = sa.create_engine(
                settings.engine_url, hide_parameters=True, pool_size=16, max_overflow=-1
            )
            sa.event.listen(self.engine, "connect", _configure_sqlite)
        else:
            self.engine = sa.create_engine(
                settings.engine_url,
                hide_parameters=True,
                pool_size=8,
                max_overflow=4,
                pool_pre_ping=True,
                connect_args={"connect_timeout": 10},
            )
        self._reader = self.engine.execution_options(isolation_level="AUTOCOMMIT")

    def read(self) -> AbstractContextManager[sa.Connection]:
        """A connection outside any transaction: each statement sees what is committed when it runs."""
        if must_not_wait.get():
            raise WouldWait
        return (self.engine if self.is_sqlite else self._reader).connect()

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction. Keep it short: on SQLite it holds the only write lock. It may raise `NoRoom`."""
        if must_not_wait.get():
            raise WouldWait
        try:
            with (
                self.engine.begin() as connection,
                self._within_room(connection) if self.is_sqlite else nullcontext(),
            ):
                yield connection
        except Exception as error:
            if not is_out_of_room(error):
                raise
            # What was rolled back still takes room in the write-ahead log.
            self._empty_log()
            raise NoRoom from None

    @contextmanager
    def _within_room(self, connection: sa.Connection) -> Iterator[None]:
        """Commit nothing that the file has no room to take over from the log, which could then not empty."""
        raw = cast(sqlite3.Connection, connection.connection.driver_connection)
        if is_vital := may_use_reserve.get():
            self.room.release_reserve()
        # Zeroing what is deleted sends as much again through the log. Short of room, `scrub` cuts it off.
        is_tight = self.room.free_bytes() < self.room.database_bytes() + MARGIN_BYTES
        is_left_to_scrub = is_tight and _pragma(raw, "auto_vacuum") == _INCREMENTAL
        raw.execute(f"PRAGMA secure_delete={'FAST' if is_left_to_scrub else 'ON'}")
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        before = _pragma(raw, "page_count")
        yield
        if not is_vital and (after := _pragma(raw, "page_count")) > before:
            self.room.require(max(0, after * _PAGE_BYTES - self.room.database_bytes()))

    def _empty_log(self) -> bool:
        """False if a reader or a full disk is in the way."""
        if not self.is_sqlite:
            return True
        with suppress(sqlite3.OperationalError), self._impatient() as raw:
            # The passive checkpoint does the copying without the write lock. The other answers 1 if busy.
            _pragma(raw, "wal_checkpoint(PASSIVE)")
            return _pragma(raw, "wal_checkpoint(TRUNCATE)") == 0
        return False

    def _impatient(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._sqlite_path, _SCRUB_BUSY_SECONDS, isolation_level=None))

    def now(self) -> sa.ColumnElement[float]:
        """The time by the database's clock, on which workers on different machines agree."""
        if self.is_sqlite:
            return sa.literal(time.time())
        return sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)

    def scrub(self) -> None:
        """Give SQLite's free pages back, and empty its write-ahead log, which keeps copies of deleted rows.

        It holds no one up for long. What a long reader or a large deletion leaves undone sets `needs_scrub`.
        """
        if not self.is_sqlite:
            return
        deadline, has_spare = time.monotonic() + _SCRUB_SECONDS, True
        with suppress(sqlite3.OperationalError), self._impatient() as raw:
            raw.execute("PRAGMA secure_delete=ON")
            can_shrink = _pragma(raw, "auto_vacuum") == _INCREMENTAL
            while (
                has_spare := can_shrink and _pragma(raw, "freelist_count") > 0
            ) and time.monotonic() < deadline:
                # Short of room, each step must be small, and must leave the log before the next.
                if self._affordable_pages() < _MOST_SCRUB_PAGES:
                    self.room.release_reserve()
                    self._empty_log()
                raw.executescript(f"PRAGMA incremental_vacuum({self._affordable_pages()})")
        if not self._empty_log() or has_spare:
            self.needs_scrub.set()
        self.room.restore_reserve()

    def _affordable_pages(self) -> int:
        return min(max(self.room.free_bytes() // (4 * _PAGE_BYTES), _FEWEST_SCRUB_PAGES), _MOST_SCRUB_PAGES)

    def migrate(self) -> None:
        """Bring the schema up to date. Any number of processes may do so at once."""
        config = Config()
        config.set_main_option("script_location", "evenhand.app.storage:migrations")
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        self.room.release_reserve()
        with self._migration_lock():
            with self.write() as connection:
                stored = MigrationContext.configure(connection).get_current_revision()
                if stored is not None and stored not in known:
                    raise Conflict(
                        f"The database is in format {stored}, from a later release. Upgrade Evenhand."
                    )
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
            DBOS.migrate(self.url)

    @contextmanager
    def _migration_lock(self) -> Iterator[None]:
        if self.is_sqlite:
            with Path(self._data_dir, "migration.lock").open("w") as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                with self.read() as connection:
                    _allow_shrinking(connection)
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                yield
            return
        with self.read() as connection:
            # Polled, not awaited: a blocked statement holds a snapshot, which would stall the
            # lock holder's CREATE INDEX CONCURRENTLY for ever.
            while not connection.scalar(sa.select(sa.func.pg_try_advisory_lock(_MIGRATION_LOCK))):
                time.sleep(0.1)
            try:
                yield
            finally:
                connection.execute(sa.select(sa.func.pg_advisory_unlock(_MIGRATION_LOCK)))


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute(f"PRAGMA busy_timeout={_BUSY_MS}")
    connection.execute("PRAGMA foreign_keys=ON")
    connection.execute("PRAGMA secure_delete=ON")
    connection.execute(f"PRAGMA journal_size_limit={_KEPT_LOG_BYTES}")


def _pragma(connection: sqlite3.Connection, text: str) -> int:
    return int(connection.execute(f"PRAGMA {text}").fetchall()[0][0])


def _allow_shrinking(connection: sa.Connection) -> None:
    """A file that was made without this must be rewritten once. If there is no room, a later start tries."""
    if connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() != _INCREMENTAL:
        connection.exec_driver_sql("PRAGMA auto_vacuum=INCREMENTAL")
        with suppress(sa.exc.OperationalError):
            connection.exec_driver_sql("VACUUM")
