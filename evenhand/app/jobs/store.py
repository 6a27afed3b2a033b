"""Computed resources in the database, as the API makes and reads them."""

import json
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json

from evenhand.app.disclosure import disclose
from evenhand.app.errors import NotFound
from evenhand.app.jobs.resource import UNFINISHED, Job, JobError, Provenance, Status
from evenhand.app.schema import Notice, Page, Paging
from evenhand.app.storage.blobs import delete_blob, read_blob, write_blob
from evenhand.app.storage.definitions import resources
from evenhand.app.storage.records import is_id, read_page, to_datetime
from evenhand.app.tables.source import without_cells

_BY_ID = sa.select(resources).where(resources.c.id == sa.bindparam("id"))


@dataclass(frozen=True)
class Submission:
    """A job about to be queued."""

    id: str
    kind: str
    name: str | None
    request: bytes
    inputs: bytes
    warnings: Sequence[Notice]
    provenance: Provenance
    idempotency_key: str | None
    request_hash: str | None


def insert_job(connection: sa.Connection, job: Submission) -> None:
    connection.execute(
        resources.insert(),
        {
            "id": job.id,
            "kind": job.kind,
            "name": job.name,
            "status": "queued",
            "progress": 0.0,
            "created_at": time.time(),
            "idempotency_key": job.idempotency_key,
            "request_hash": job.request_hash,
            "warnings": to_json(list(job.warnings)).decode(),
            "provenance": job.provenance.model_dump_json(),
        },
    )
    write_blob(connection, job.id, "request", job.request)
    write_blob(connection, job.id, "input", job.inputs)


def find_row(connection: sa.Connection, job_id: str, kind: str | None = None) -> sa.Row[Any]:
    """The resource's row, which must be of `kind` if that is given."""
    row = connection.execute(_BY_ID, {"id": job_id}).first() if is_id(job_id) else None
    if row is None:
        raise NotFound(
            f"Nothing in /v1/{kind or 'jobs'} has the id {job_id[:80]!r}. It may have been deleted."
        )
    if kind not in (None, row.kind):
        raise NotFound(f"That id is not in /v1/{kind}: it is at /v1/{row.kind}/{job_id}.")
    return row


def to_job(row: sa.Row[Any], sees_cells: bool = False) -> Job:
    """Release 0.1.0 quoted cells in some warnings, which only a writer may see."""
    warnings, provenance = json.loads(row.warnings), json.loads(row.provenance)
    disclose(provenance)
    if provenance["software_version"] == "0.1.0" and not sees_cells:
        warnings = without_cells(warnings)
    return Job(
        id=row.id,
        kind=row.kind,
        name=row.name,
        case=row.case_name,
        status=row.status,
        progress=row.progress,
        created_at=to_datetime(row.created_at),
        finished_at=row.finished_at and to_datetime(row.finished_at),
        warnings=warnings,
        error=row.error and json.loads(row.error),
        provenance=provenance,
    )


def resource_json(connection: sa.Connection, row: sa.Row[Any], sees_cells: bool = False) -> bytes:
    """The whole resource. Its request and result are spliced in as they were stored."""
    request = read_blob(connection, row.id, "request")
    result = read_blob(connection, row.id, "result") if row.status == "succeeded" else b"null"
    if request is None or result is None:
        raise NotFound(f"{row.id} has just been deleted.")
    disclose(request, result)
    return b'%s,"request":%s,"result":%s}' % (to_json(to_job(row, sees_cells))[:-1], request, result)


def list_jobs(
    connection: sa.Connection,
    paging: Paging,
    kind: str | None,
    status: Status | None,
    sees_cells: bool = False,
) -> Page[Job]:
    query = sa.select(resources).order_by(resources.c.created_at.desc(), resources.c.id)
    if kind is not None:
        query = query.where(resources.c.kind == kind)
    if status is not None:
        query = query.where(resources.c.status == status)
    rows, total = read_page(connection, query, paging)
    return Page(
        items=[to_job(row, sees_cells) for row in rows], total=total, limit=paging.limit, offset=paging.offset
    )


def find_by_idempotency_key(connection: sa.Connection, key: str) -> sa.Row[Any] | None:
    return connection.execute(sa.select(resources).where(resources.c.idempotency_key == key)).first()


def count_queued(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).where(resources.c.status == "queued")).scalar_one()


def unfinished_among(connection: sa.Connection, job_ids: Collection[str]) -> set[str]:
    query = sa.select(resources.c.id).where(resources.c.status.in_(UNFINISHED), resources.c.id.in_(job_ids))
    return set(connection.scalars(query))


def end_job(
    connection: sa.Connection,
    job_id: str,
    status: Status,
    *,
    error: JobError | None = None,
    attempt: str | None = None,
) -> bool:
    """End an unfinished job and drop its input. False if it had ended, or `attempt` has been superseded."""
    update = resources.update().where(resources.c.id == job_id, resources.c.status.in_(UNFINISHED))
    if attempt is not None:
        update = update.where(resources.c.attempt == attempt)
    values = {"status": status, "finished_at": time.time(), "error": error and error.model_dump_json()}
    if connection.execute(update.values(values)).rowcount == 0:
        return False
    delete_blob(connection, job_id, "input")
    return True


def delete_job(connection: sa.Connection, job_id: str) -> None:
    connection.execute(resources.delete().where(resources.c.id == job_id))
