"""What a server does to its store between requests: it prunes the access log and scrubs deleted rows."""

import logging
import time

from evenhand.app.settings import Settings
from evenhand.app.storage.access_log import prune
from evenhand.app.storage.database import Database

logger = logging.getLogger("evenhand.housekeeping")

_ROUND_SECONDS, _RETRY_SECONDS = 60.0, 1.0


def keep_house(settings: Settings, database: Database) -> None:
    """Never returns."""
    while True:
        database.needs_scrub.clear()
        try:
            if settings.access_log_days is not None:
                prune(database, time.time() - 86_400 * settings.access_log_days)
            database.scrub()
        except Exception as error:
            logger.warning("housekeeping failed", extra={"fields": {"exception": type(error).__name__}})
        if database.needs_scrub.wait(_ROUND_SECONDS):
            time.sleep(_RETRY_SECONDS)
