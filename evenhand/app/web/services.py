"""What an API process holds for as long as it runs."""

from collections.abc import Callable

from evenhand.app.jobs.children import ChildPool
from evenhand.app.jobs.model_cache import ModelCache
from evenhand.app.jobs.queue import Queue
from evenhand.app.jobs.watcher import Watcher
from evenhand.app.settings import Settings
from evenhand.app.storage.access_log import AccessLog
from evenhand.app.storage.database import Database
from evenhand.app.storage.leases import Leases


class Services:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        children: ChildPool | None = None,
        on_queued: Callable[[str], None] = lambda job_id: None,
    ) -> None:
        self.settings = settings
        self.database = database
        self.children = children
        """Where costly requests are served. None in such a child itself."""
        self.on_queued = on_queued
        self.queue = Queue(database)
        self.watcher = Watcher(database)
        self.models = ModelCache(database)
        self.leases = Leases()
        self.access_log = AccessLog(database)
