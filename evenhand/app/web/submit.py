"""From a request to a queued job."""

import hashlib
import json
from typing import Any

import sqlalchemy as sa

from evenhand import __version__
from evenhand.app.errors import Conflict, QueueFull
from evenhand.app.jobs import store
from evenhand.app.jobs.kind import JobKind, Request
from evenhand.app.jobs.resource import Provenance
from evenhand.app.storage import cases
from evenhand.app.storage.records import new_id
from evenhand.app.web.caller import Caller


def submit(caller: Caller, kind: JobKind[Request], request: Request, body: Any, key: str | None) -> str:
    """Check, store and queue a request, and return its id; or that of an earlier one with the same `key`."""
    services = caller.services
    idempotency_key = key and _digest([caller.actor.key_id, key])
    request_hash = key and _digest([kind.name, body])
    with services.database.read() as connection:
        if earlier := _earlier(connection, idempotency_key, request_hash):
            return earlier
        _require_room(connection, services.settings.max_queued_jobs)

    prepared = kind.prepare(request, caller.tables)
    echo = (prepared.request or request).model_dump_json(exclude_none=True, by_alias=True).encode()
    sources = cases.ids_in(json.loads(echo)) if b'_id"' in echo else []
    with services.database.read() as connection:
        saved_from = [id for ids in cases.saved_from(connection, sources).values() for id in ids]
    job = store.Submission(
        id=new_id(),
        kind=kind.name,
        name=request.name,
        request=echo,
        inputs=prepared.inputs.to_bytes(),
        warnings=list(
            {notice.message: notice for notice in [*caller.tables.warnings, *prepared.warnings]}.values()
        ),
        provenance=Provenance(
            software_version=__version__, tables=caller.tables.uses(), saved_from=saved_from
        ),
        idempotency_key=idempotency_key,
        request_hash=request_hash,
    )
    try:
        with services.database.write() as connection:
            store.insert_job(connection, job)
            cases.file_new(connection, kind.name, job.id, request.case, sources)
            services.queue.enqueue(connection, job.id)
            caller.log_change(connection, "made", kind.name, job.id)
    except sa.exc.IntegrityError:
        # A repeat of this request was stored while this one was being prepared.
        with services.database.read() as connection:
            if earlier := _earlier(connection, idempotency_key, request_hash):
                return earlier
        raise
    return job.id


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _earlier(connection: sa.Connection, idempotency_key: str | None, request_hash: str | None) -> str | None:
    row = store.find_by_idempotency_key(connection, idempotency_key) if idempotency_key else None
    if row is not None and row.request_hash != request_hash:
        raise Conflict(
            f"This Idempotency-Key was used for a different request, /v1/{row.kind}/{row.id}. "
            "Give each new request a new key.",
            field="Idempotency-Key",
            code="idempotency_key_reused",
        )
    return None if row is None else row.id


def _require_room(connection: sa.Connection, limit: int) -> None:
    if store.count_queued(connection) >= limit:
        raise QueueFull(f"The queue is at its limit of {limit:,} waiting jobs. Try again shortly.")
