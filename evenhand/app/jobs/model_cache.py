"""Stored models, decoded once and kept in memory for the routes that apply them."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from evenhand.app.errors import NotFound
from evenhand.app.storage.blobs import read_blob
from evenhand.app.storage.database import Database, WouldWait, must_not_wait
from evenhand.models.bundle import Bundle

T = TypeVar("T")

_MAX_STORED_BYTES = 256 << 20
_MAX_MODELS = 256


class ModelCache:
    """A model never changes, so an entry cannot go stale; callers check that its resource still exists."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._entries: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()
        # Many first requests for one large model should not each hold a copy of it.
        self._loading = threading.Lock()

    def get(self, resource_id: str, decode: Callable[[Bundle], T]) -> T:
        if (entry := self._recall(resource_id)) is None:
            if must_not_wait.get():
                raise WouldWait
            with self._loading:
                entry = self._recall(resource_id) or self._load(resource_id, decode)
        model: T = entry[0]
        return model

    def forget(self, resource_id: str) -> None:
        with self._lock:
            self._entries.pop(resource_id, None)

    def _recall(self, resource_id: str) -> tuple[Any, int] | None:
        with self._lock:
            if resource_id in self._entries:
                self._entries.move_to_end(resource_id)
            return self._entries.get(resource_id)

    def _load(self, resource_id: str, decode: Callable[[Bundle], T]) -> tuple[T, int]:
        with self._database.read() as connection:
            content = read_blob(connection, resource_id, "model")
        if content is None:
            raise NotFound(f"{resource_id} has no stored model.")
        entry = decode(Bundle.from_bytes(content)), len(content)
        with self._lock:
            self._entries[resource_id] = entry
            while len(self._entries) > _MAX_MODELS or (
                len(self._entries) > 1 and sum(size for _, size in self._entries.values()) > _MAX_STORED_BYTES
            ):
                self._entries.popitem(last=False)
        return entry
