"""Copying the whole store to a file while it is in use, and making a store from such a file."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from psycopg.conninfo import make_conninfo

from evenhand.app.errors import Conflict, InvalidInput, NotFound
from evenhand.app.settings import Settings


def back_up(settings: Settings, file: Path) -> None:
    """One consistent moment of the store, in the format that it has: nothing is migrated."""
    if file.exists():
        raise Conflict(f"{file} exists already. Name a new file.")
    if settings.database_url is not None:
        with _whole_or_nothing(file) as partial:
            _run_postgres_tool(settings, "pg_dump", "--format=custom", f"--file={partial}")
    elif not settings.sqlite_path.exists():
        raise NotFound(f"There is no database at {settings.sqlite_path}. Set EVENHAND_DATA_DIR.")
    else:
        _copy_sqlite(settings.sqlite_path, file)


def restore(settings: Settings, file: Path) -> None:
    if not file.is_file():
        raise NotFound(f"There is no file {file}.")
    if settings.database_url is not None:
        with sa.create_engine(settings.engine_url, poolclass=sa.NullPool).connect() as connection:
            if sa.inspect(connection).get_table_names():
                raise Conflict("The database has tables already. Restore into an empty one.")
        _run_postgres_tool(settings, "pg_restore", "--single-transaction", "--no-owner", str(file.resolve()))
    elif list(settings.data_dir.glob(f"{settings.sqlite_path.name}*")):
        raise Conflict(f"{settings.data_dir} holds a database already. Restore into an empty folder.")
    else:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        _copy_sqlite(file, settings.sqlite_path)


def _copy_sqlite(source: Path, target: Path) -> None:
    # VACUUM INTO reads one snapshot. SQLite's own backup starts again at every write by another process.
    try:
        with closing(sqlite3.connect(source, timeout=60)) as connection, _whole_or_nothing(target) as partial:
            connection.execute("SELECT version_num FROM alembic_version").fetchall()
            connection.execute("VACUUM INTO ?", [str(partial)])
    except sqlite3.Error as error:
        raise InvalidInput(f"{source} could not be copied as an Evenhand SQLite database: {error}.") from None


@contextmanager
def _whole_or_nothing(target: Path) -> Iterator[Path]:
    """An empty file that only its owner can read, which takes the target's name once it is safely written."""
    descriptor, name = tempfile.mkstemp(".partial", f"{target.name}.", target.resolve().parent)
    try:
        yield Path(name)
        os.fsync(descriptor)
        os.replace(name, target)
    finally:
        os.close(descriptor)
        Path(name).unlink(missing_ok=True)


def _run_postgres_tool(settings: Settings, tool: str, *arguments: str) -> None:
    if shutil.which(tool) is None:
        raise NotFound(f"This needs PostgreSQL's {tool} on the PATH.")
    # Arguments are visible to every user of the machine, so the password goes in the environment.
    url = settings.engine_url
    # As keywords, since libpq would not read the `+` that stands for a space in a URL's query.
    given: dict[str, Any] = {"user": url.username, "host": url.host, "port": url.port, "dbname": url.database}
    given |= {key: ",".join(values) for key, values in url.normalized_query.items()}
    password = given.pop("password", None) or url.password
    run = subprocess.run(
        [tool, f"--dbname={make_conninfo('', **given)}", *arguments],
        env=os.environ | ({"PGPASSWORD": str(password)} if password else {}),
        capture_output=True,
        text=True,
    )
    if run.returncode:
        raise InvalidInput(f"{tool} failed: {run.stderr.strip()}")
