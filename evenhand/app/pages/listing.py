"""Lists of what is stored, under names that tell one result from another, and searching them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from evenhand.app.jobs.resource import Job
from evenhand.app.jobs.store import to_job
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.requests.wording import Wording
from evenhand.app.pages.site import Entry, Shelf, Site
from evenhand.app.schema import Paging
from evenhand.app.storage.definitions import blobs, resources
from evenhand.app.tables.store import list_datasets
from evenhand.app.web.caller import Caller

MOST_SEARCHED = 5000
STATUSES = {
    "succeeded": ("Finished", ("succeeded", "alert")),
    "alert": ("With an alert", ("alert",)),
    "unfinished": ("Queued or running", ("queued", "running")),
    "failed": ("Failed or cancelled", ("failed", "cancelled")),
}
# A list leaves larger requests unread, so that its cost does not depend on them.
_LARGEST_REQUEST = 100_000


def wording_for(job: Job, site: Site, names: Mapping[str, str | None] | None = None) -> Wording:
    tables = {table.dataset_id: table.name for table in job.provenance.tables if table.dataset_id}
    return Wording(site.views[job.kind].labels, tables | dict(names or {}))


def to_entry(job: Job, request: Mapping[str, Any], site: Site) -> Entry:
    summary = wording_for(job, site).summary(request, shape_of(site.requests[job.kind]))
    title = job.name or summary or f"{site.title(job.kind)} {job.id[:6]}"
    about = summary if job.name else ""
    return Entry(job.kind, job.id, title, about, job.created_at, job.status, job.progress, len(job.warnings))


def newest_results(
    caller: Caller, site: Site, limit: int, kind: str | None = None, statuses: Sequence[str] = ()
) -> list[Entry]:
    request = sa.select(blobs.c.content).where(
        blobs.c.resource_id == resources.c.id,
        blobs.c.name == "request",
        blobs.c.position == 0,
        sa.func.length(blobs.c.content) <= _LARGEST_REQUEST,
    )
    query = sa.select(resources, request.scalar_subquery().label("request"))
    query = query.where(resources.c.kind.in_([kind] if kind else list(site.views)))
    if statuses:
        query = query.where(resources.c.status.in_(statuses))
    with caller.services.database.read() as connection:
        rows = connection.execute(query.order_by(resources.c.created_at.desc(), resources.c.id).limit(limit))
        return [to_entry(to_job(row), json.loads(row.request or "{}"), site) for row in rows]


def search(caller: Caller, site: Site, text: str, kind: str, status: str, limit: int) -> list[Entry]:
    """The newest entries that hold every word of `text`. An empty `kind` or `status` is any."""
    terms, statuses = text.casefold().split(), STATUSES[status][1] if status else ()
    looked_at = MOST_SEARCHED if terms else limit
    entries = [] if kind in site.shelves else newest_results(caller, site, looked_at, kind, statuses)
    for name, shelf in site.shelves.items():
        if kind in ("", name):
            entries += (
                entry
                for entry in shelf.newest(caller, MOST_SEARCHED if status else looked_at)
                if entry.status in (statuses or [entry.status])
            )

    def matches(entry: Entry) -> bool:
        held = f"{site.title(entry.kind)} {entry.title} {entry.about} {entry.status}".casefold()
        day = f"{entry.created_at:%Y-%m-%d}"
        # A short number would be found in most ids and dates.
        return all(t in held or (len(t) > 5 and (entry.id.startswith(t) or day.startswith(t))) for t in terms)

    return sorted(filter(matches, entries), key=lambda entry: entry.created_at, reverse=True)[:limit]


def _newest_datasets(caller: Caller, limit: int) -> list[Entry]:
    with caller.services.database.read() as connection:
        stored = list_datasets(connection, Paging.model_construct(limit=limit)).items
    return [
        Entry(
            "datasets",
            dataset.id,
            dataset.name or f"Dataset {dataset.id[:6]}",
            f"{dataset.row_count:,} rows",
            dataset.created_at,
        )
        for dataset in stored
    ]


DATASETS = Shelf("Dataset", _newest_datasets)
