"""What a server does to its store between requests: it scrubs deleted rows and prunes the access log."""

import logging
import time

from evenhand.app.settings import Settings
from evenhand.app.storage.access_log import AccessLog, prune
from evenhand.app.storage.database import Database
from evenhand.app.storage.scratch import sweep

logger = logging.getLogger("evenhand.housekeeping")

_ROUND_SECONDS, _RETRY_SECONDS = 60.0, 1.0


def keep_house(settings: Settings, database: Database, access_log: AccessLog) -> None:
    """Never returns."""
    while True:
        database.needs_scrub.clear()
        try:
            sweep(settings.scratch_dir)
            database.scrub()
            access_log.flush()
            if settings.access_log_days is not None:
                prune(database, time.time() - 86_400 * settings.access_log_days)
        except Exception as error:
            logger.warning("housekeeping failed", extra={"fields": {"exception": type(error).__name__}})
        if database.needs_scrub.wait(_ROUND_SECONDS):
            time.sleep(_RETRY_SECONDS)
