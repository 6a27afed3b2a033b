"""Doing brief work on the event loop, where a hand-over to a thread would cost more than the work."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import TypeVar

from fastapi.concurrency import run_in_threadpool

from evenhand.app.storage.database import WouldWait, must_not_wait

T = TypeVar("T")

_under_way: dict[Hashable, asyncio.Event] = {}


async def run_inline(work: Callable[[], T], likeness: Hashable) -> T:
    """Run `work` here, or again in a thread if it turns out to need the database.

    Calls with one `likeness` need the same answers from it, so they wait for one of them to fetch those.
    """
    with suppress(WouldWait):
        return _here(work)
    if (fetched := _under_way.get(likeness)) is not None:
        await fetched.wait()
        with suppress(WouldWait):
            return _here(work)
        return await run_in_threadpool(work)
    _under_way[likeness] = asyncio.Event()
    try:
        return await run_in_threadpool(work)
    finally:
        _under_way.pop(likeness).set()


def _here(work: Callable[[], T]) -> T:
    token = must_not_wait.set(True)
    try:
        return work()
    finally:
        must_not_wait.reset(token)
