"""Connections and migrations, on SQLite or PostgreSQL."""

import fcntl
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from dbos import DBOS

from evenhand.app.errors import Conflict
from evenhand.app.settings import Settings

CONNECTION_ERRORS = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError)
"""What a lost, refused or busy connection raises: the same work may succeed later."""

_MIGRATION_LOCK = int.from_bytes(b"evenhand")
_BUSY_MS = 60_000
_INCREMENTAL = 2
_SCRUB_SECONDS, _SCRUB_BUSY_SECONDS, _SCRUB_PAGES = 2.0, 0.2, 4096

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
        """A transaction. Keep it short: on SQLite it holds the only write lock."""
        if must_not_wait.get():
            raise WouldWait
        with self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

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
        deadline, is_done = time.monotonic() + _SCRUB_SECONDS, False
        with closing(sqlite3.connect(self._sqlite_path, _SCRUB_BUSY_SECONDS, isolation_level=None)) as raw:
            raw.execute("PRAGMA secure_delete=ON")

            def pragma(text: str) -> int:
                return int(raw.execute(f"PRAGMA {text}").fetchall()[0][0])

            with suppress(sqlite3.OperationalError):
                can_shrink = pragma("auto_vacuum") == _INCREMENTAL
                while (
                    has_spare := can_shrink and pragma("freelist_count") > 0
                ) and time.monotonic() < deadline:
                    raw.executescript(f"PRAGMA incremental_vacuum({_SCRUB_PAGES})")
                # The passive checkpoint does the copying without the write lock. The other answers 1 if busy.
                pragma("wal_checkpoint(PASSIVE)")
                is_done = pragma("wal_checkpoint(TRUNCATE)") == 0 and not has_spare
        if not is_done:
            self.needs_scrub.set()

    def migrate(self) -> None:
        """Bring the schema up to date. Any number of processes may do so at once."""
        config = Config()
        config.set_main_option("script_location", "evenhand.app.storage:migrations")
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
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


def _allow_shrinking(connection: sa.Connection) -> None:
    """A file that was made without this must be rewritten once. If there is no room, a later start tries."""
    if connection.exec_driver_sql("PRAGMA auto_vacuum").scalar() != _INCREMENTAL:
        connection.exec_driver_sql("PRAGMA auto_vacuum=INCREMENTAL")
        with suppress(sa.exc.OperationalError):
            connection.exec_driver_sql("VACUUM")
