"""Room on the data folder's disk: how much there is, a reserve of it, and knowing a full disk's errors.

SQLite needs room even to delete, since every change goes to its write-ahead log first. So a file holds some
in reserve, and gives it up for the changes that must work on a full disk.
"""

import errno
import os
import re
import resource
import shutil
import sqlite3
from contextlib import suppress
from contextvars import ContextVar

from evenhand.app.errors import ServiceError
from evenhand.app.settings import MEGABYTE, Settings

MARGIN_BYTES = 2 * MEGABYTE
"""With less than this free, nothing new is stored."""

# Twice what the write-ahead log holds between checkpoints.
_RESERVE_BYTES = 8 * MEGABYTE
_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Past a quota or a file-size limit, SQLite says only that a write failed.
_SQLITE_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)
_POSTGRES_DISK_FULL = "53100"
# Libraries in Rust pass the number on as text.
_IN_TEXT = re.compile(rf"(os error|Errno) ({'|'.join(map(str, _ERRNOS))})\b")

may_use_reserve: ContextVar[bool] = ContextVar("may_use_reserve", default=False)
"""Set while deleting, signing in, changing keys and starting up."""


class NoRoom(ServiceError):
    """The server's disk is full. Nothing was stored or lost; reads and deletions still work."""

    code = "disk_full"

    def __init__(self) -> None:
        super().__init__(
            "There is no room for this: the server's disk is full, or a quota or file-size limit has been "
            "reached. Nothing was stored, and nothing stored is lost. Delete datasets or results, or give "
            "the server more room, and try again."
        )


def is_out_of_room(error: BaseException | None) -> bool:
    """Whether a full disk is behind the error, whatever it was taken for on its way up."""
    while error is not None:
        if (
            isinstance(error, NoRoom)
            or getattr(error, "errno", None) in _ERRNOS
            or getattr(error, "sqlite_errorcode", None) in _SQLITE_CODES
            or getattr(error, "sqlstate", None) == _POSTGRES_DISK_FULL
            or (not isinstance(error, ServiceError) and _IN_TEXT.search(str(error)))
        ):
            return True
        error = error.__cause__ or error.__context__
    return False


class Room:
    def __init__(self, settings: Settings) -> None:
        self._folder = settings.data_dir
        self._database = settings.sqlite_path if settings.database_url is None else None
        self._reserve = settings.data_dir / "reserve"

    def database_bytes(self) -> int:
        with suppress(FileNotFoundError):
            return self._database.stat().st_size if self._database else 0
        return 0

    def free_bytes(self) -> int:
        """What the disk has left; or what SQLite's file may still grow by, if that is less."""
        free, limit = shutil.disk_usage(self._folder).free, resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        return free if limit == resource.RLIM_INFINITY else min(free, limit - self.database_bytes())

    def require(self, size: int = 0) -> None:
        if self.free_bytes() - size < MARGIN_BYTES:
            raise NoRoom

    def release_reserve(self) -> None:
        """If it is needed."""
        if shutil.disk_usage(self._folder).free < _RESERVE_BYTES:
            self._reserve.unlink(missing_ok=True)

    def restore_reserve(self) -> None:
        """As much of it as there is room for. Half the margin is left for the write-ahead log."""
        with suppress(OSError), self._reserve.open("ab") as file:
            disk = shutil.disk_usage(self._folder)
            wanted = min(_RESERVE_BYTES, disk.total // 8, file.tell() + disk.free - MARGIN_BYTES // 2)
            if wanted > file.tell():
                # Random, since a file system that compresses would keep no room for zeros.
                file.write(os.urandom(wanted - file.tell()))
