"""Results' findings for lists and search. Each is worked out once for a release, and kept with its result."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from evenhand import __version__
from evenhand.app.errors import NotFound, ServiceError
from evenhand.app.jobs.store import resource_json
from evenhand.app.pages.site import Site
from evenhand.app.storage.database import CONNECTION_ERRORS, Database
from evenhand.app.storage.definitions import blobs, resources

logger = logging.getLogger("evenhand.pages")

# Lists are served by the API process, so one reads no more results than this. The next list goes on.
_BYTES_A_LIST = 16 << 20


def findings_of(database: Database, site: Site, rows: Sequence[sa.Row[Any]]) -> dict[str, str]:
    """By id, for those of these rows of `resources` that have succeeded."""
    kept, fresh, room = {}, {}, _BYTES_A_LIST
    with database.read() as connection:
        for row in rows:
            version, text = json.loads(row.finding or '["", ""]')
            if version == __version__:
                kept[row.id] = text
            elif row.status == "succeeded" and room > 0 and (size := _size(connection, row.id)) <= room:
                room -= size
                with suppress(NotFound):
                    fresh[row.id] = _finding(site, json.loads(resource_json(connection, row)))
    if fresh:
        _keep(database, fresh)
    return kept | fresh


def _size(connection: sa.Connection, id: str) -> int:
    total = sa.select(sa.func.sum(sa.func.length(blobs.c.content)))
    return (
        connection.scalar(total.where(blobs.c.resource_id == id, blobs.c.name.in_(["request", "result"])))
        or 0
    )


def _finding(site: Site, resource: dict[str, Any]) -> str:
    finding = site.views[resource["kind"]].finding
    try:
        return finding(resource) if finding else ""
    except Exception:
        # One result that cannot be shown must not take the home page with it.
        logger.exception("finding failed", extra={"fields": {"job_id": resource["id"]}})
        return ""


def _keep(database: Database, findings: Mapping[str, str]) -> None:
    update = resources.update().where(resources.c.id == sa.bindparam("of"))
    values = [{"of": id, "finding": json.dumps([__version__, text])} for id, text in sorted(findings.items())]
    # On a full disk they are worked out again next time.
    with suppress(ServiceError, *CONNECTION_ERRORS), database.write() as connection:
        connection.execute(update, values)
