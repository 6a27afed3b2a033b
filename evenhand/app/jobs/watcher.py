"""Holds `wait` requests. However many there are, they share one query and take no thread."""

import asyncio
from collections.abc import Collection
from contextlib import suppress

from evenhand.app.jobs.store import unfinished_among
from evenhand.app.storage.database import CONNECTION_ERRORS, Database

_POLL_SECONDS = 0.05


class Watcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[asyncio.Event, str] = {}
        self._poked = asyncio.Event()
        self._poller: asyncio.Task[None] | None = None
        self._is_closing = False

    async def wait(self, job_id: str, seconds: float) -> None:
        """Return when the job has ended or is gone, when the time is up, or when the server is closing."""
        ended = asyncio.Event()
        self._waiting[ended] = job_id
        if self._poller is None or self._poller.done():
            self._poller = asyncio.create_task(self._poll())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), seconds)
        finally:
            del self._waiting[ended]

    def poke(self) -> None:
        """Look now rather than at the next poll. May be called from any thread."""
        if (poller := self._poller) is not None and not poller.done():
            poller.get_loop().call_soon_threadsafe(self._poked.set)

    def close(self) -> None:
        self._is_closing = True

    async def _poll(self) -> None:
        while self._waiting:
            self._poked.clear()
            waiting = dict(self._waiting)
            unfinished = await asyncio.to_thread(self._unfinished, set(waiting.values()))
            for ended, job_id in waiting.items():
                if self._is_closing or job_id not in unfinished:
                    ended.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._poked.wait(), _POLL_SECONDS)

    def _unfinished(self, job_ids: Collection[str]) -> Collection[str]:
        try:
            with self._database.read() as connection:
                return unfinished_among(connection, job_ids)
        except CONNECTION_ERRORS:
            return job_ids
