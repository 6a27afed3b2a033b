"""Lists of what is stored, under names that tell one result from another, and searching them."""

import json
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa

from evenhand.app.jobs.resource import Job
from evenhand.app.jobs.store import to_job
from evenhand.app.pages.findings import findings_of
from evenhand.app.pages.notices import GRAVE
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.requests.wording import Wording
from evenhand.app.pages.site import Entry, Resource, Shelf, Site
from evenhand.app.storage.cases import ids_in
from evenhand.app.storage.definitions import blobs, cases, datasets, resources
from evenhand.app.storage.records import is_id, to_datetime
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
_MARKS = re.compile('[\\u0300-\\u036f"“”]')


def job_of(resource: Resource) -> Job:
    return Job.model_validate({name: resource[name] for name in Job.model_fields if name in resource})


def wording_for(job: Job, site: Site, names: Mapping[str, str | None] | None = None) -> Wording:
    tables = {table.dataset_id: table.name for table in job.provenance.tables if table.dataset_id}
    return Wording(site.views[job.kind].labels, tables | dict(names or {}))


def to_entry(job: Job, request: Mapping[str, Any], site: Site, finding: str = "") -> Entry:
    summary = wording_for(job, site).summary(request, shape_of(site.requests[job.kind]))
    tables = [table.dataset_id for table in job.provenance.tables if table.dataset_id]
    return Entry(
        job.kind,
        job.id,
        title=job.name or summary or f"{site.title(job.kind)} {job.id[:6]}",
        about=summary if job.name else "",
        created_at=job.created_at,
        status=job.status,
        progress=job.progress,
        is_doubtful=any(notice.code in GRAVE for notice in job.warnings),
        finding=finding,
        case=job.case,
        request=request,
        made_from=list(dict.fromkeys([*ids_in(request), *tables])),
        saved_from=job.provenance.saved_from,
    )


def newest_results(
    caller: Caller,
    site: Site,
    limit: int,
    kinds: Sequence[str] = (),
    statuses: Sequence[str] = (),
    *,
    case: str | None = None,
    ids: Sequence[str] | None = None,
    with_findings: bool = True,
) -> list[Entry]:
    request = sa.select(blobs.c.content).where(
        blobs.c.resource_id == resources.c.id,
        blobs.c.name == "request",
        blobs.c.position == 0,
        sa.func.length(blobs.c.content) <= _LARGEST_REQUEST,
    )
    query = sa.select(resources, request.scalar_subquery().label("request"))
    query = query.where(resources.c.kind.in_(kinds or list(site.views)))
    if statuses:
        query = query.where(resources.c.status.in_(statuses))
    if case is not None:
        query = query.where(resources.c.case_name == case)
    if ids is not None:
        query = query.where(resources.c.id.in_(ids))
    database = caller.services.database
    with database.read() as connection:
        query = query.order_by(resources.c.created_at.desc(), resources.c.id).limit(limit)
        rows = connection.execute(query).all()
    findings = findings_of(database, site, rows) if with_findings else {}
    return [
        to_entry(to_job(row), json.loads(row.request or "{}"), site, findings.get(row.id, "")) for row in rows
    ]


def search(
    caller: Caller, site: Site, text: str, kind: str, status: str, limit: int, case: str | None = None
) -> list[Entry]:
    """The newest entries that hold every word of `text`. An empty `kind` or `status` is any."""
    terms, statuses = _folded(text).split(), STATUSES[status][1] if status else ()
    looked_at = MOST_SEARCHED if terms else limit
    entries = []
    if kind not in site.shelves:
        entries = newest_results(caller, site, looked_at, [kind] * bool(kind), statuses, case=case)
    for name, shelf in site.shelves.items():
        if kind not in ("", name) or (status == "alert" and shelf is DATASETS):
            continue
        if case is not None and shelf.of_case:
            shelved = shelf.of_case(caller, looked_at, case)
        else:
            shelved = shelf.newest(caller, MOST_SEARCHED if status or case else looked_at)
        entries += (
            one for one in shelved if one.status in (statuses or [one.status]) and case in (None, one.case)
        )
    with caller.services.database.read() as connection:
        clients = {
            row.name: row.client for row in connection.execute(sa.select(cases.c.name, cases.c.client))
        }

    def matches(entry: Entry) -> bool:
        view = site.views.get(entry.kind)
        named = [site.title(entry.kind), view.keywords if view else "", entry.case, clients.get(entry.case)]
        said = [entry.title, entry.about, entry.status, *_texts(entry.request)]
        asked = _folded(" ".join(filter(None, named + said)))
        found, day = _folded(entry.finding), f"{entry.created_at:%Y-%m-%d}"
        # A short number would be found in most findings, ids and dates.
        return all(
            term in asked
            or (term in found and not term.isdigit())
            or (len(term) > 5 and (entry.id.startswith(term) or day.startswith(term)))
            for term in terms
        )

    found = filter(matches, entries) if terms else entries
    return sorted(found, key=lambda entry: entry.created_at, reverse=True)[:limit]


def _folded(text: str) -> str:
    """Without case, accents or quotation marks, so that "societe" finds Société."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return _MARKS.sub("", letters)


def _texts(value: Any) -> Iterator[str]:
    """All the words in a request, such as an employer's name, but no id."""
    if isinstance(value, str):
        yield from [value] * (not is_id(value))
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value[:20]:
            yield from _texts(inner)


def _newest_datasets(caller: Caller, limit: int, case: str | None = None) -> list[Entry]:
    shown = datasets.c["id", "name", "row_count", "created_at", "case_name", "made_from"]
    query = sa.select(*shown).order_by(datasets.c.created_at.desc(), datasets.c.id).limit(limit)
    with caller.services.database.read() as connection:
        rows = connection.execute(query if case is None else query.where(datasets.c.case_name == case)).all()
    return [
        Entry(
            "datasets",
            row.id,
            row.name or f"Dataset {row.id[:6]}",
            f"{row.row_count:,} rows",
            to_datetime(row.created_at),
            case=row.case_name,
            made_from=json.loads(row.made_from or "[]"),
        )
        for row in rows
    ]


DATASETS = Shelf("Dataset", _newest_datasets, of_case=_newest_datasets)
