"""Monitors in the database.

A batch's counts and its receipt are written in one transaction that holds the monitor's row locked. So each
batch counts exactly once, whichever machines send it, and wherever one of them is killed.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from evenhand.app.disclosure import disclose
from evenhand.app.errors import Conflict, NotFound
from evenhand.app.features.censuses import Census, load_census
from evenhand.app.features.monitors.request import AcknowledgementRequest, MonitorRequest, ObservationRequest
from evenhand.app.features.monitors.result import Monitor, MonitorSummary, Observation
from evenhand.app.features.monitors.watching import steps
from evenhand.app.features.monitors.watching.figures import Figures
from evenhand.app.features.monitors.watching.reading import reduce_batch
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.schema import Notice, Page, Paging
from evenhand.app.storage import cases
from evenhand.app.storage.bundle import Bundle
from evenhand.app.storage.definitions import monitor_receipts, monitors
from evenhand.app.storage.records import is_id, new_id, read_page, to_datetime
from evenhand.app.web.caller import Caller

KIND = "monitors"
NEWEST_FIRST = sa.select(monitors.c.summary, monitors.c.case_name).order_by(
    monitors.c.created_at.desc(), monitors.c.id
)


@dataclass(frozen=True)
class Repeatable:
    """A request with an `Idempotency-Key`. Only digests are stored."""

    key: str
    body: Any

    def digests(self, scope: str | None) -> tuple[str, str]:
        # The body's digest takes in the key, which is not stored, so that a row cannot be guessed from it.
        key, body = (
            json.dumps(parts, sort_keys=True) for parts in ([scope, self.key], [self.key, self.body])
        )
        return hashlib.sha256(key.encode()).hexdigest(), hashlib.sha256(body.encode()).hexdigest()


def create(caller: Caller, settings: MonitorRequest, repeatable: Repeatable | None) -> str:
    database = caller.services.database
    key, digest = repeatable.digests(caller.actor.key_id) if repeatable else (None, None)

    def earlier() -> str | None:
        query = sa.select(monitors.c.id, monitors.c.request_hash).where(monitors.c.idempotency_key == key)
        with database.read() as connection:
            return _matching(connection.execute(query).first(), digest)

    if key and (id := earlier()):
        return id
    census = load_census(caller.tables, settings.census_id) if settings.census_id is not None else None
    state, id, now = steps.first_state(settings, census), new_id(), time.time()
    request = settings.model_dump(mode="json", exclude_none=True, exclude={"case"})
    summary = MonitorSummary(
        id=id,
        name=settings.name,
        created_at=to_datetime(now),
        request=request,
        **Figures(state, settings).summary(),
    )
    values = {"id": id, "created_at": now, "idempotency_key": key, "request_hash": digest}
    values |= {"summary": summary.model_dump_json()}
    blobs = {"state": state.to_bytes(), "census": census and census.to_bundle().to_bytes()}
    try:
        with database.write() as connection:
            connection.execute(monitors.insert(), {**values, **blobs})
            cases.file_new(connection, KIND, id, settings.case, cases.ids_in(request))
            caller.log_change(connection, "made", KIND, id)
    except sa.exc.IntegrityError:
        if key and (id := earlier()):
            return id
        raise
    return id


def read(caller: Caller, id: str) -> Monitor:
    with caller.services.database.read() as connection:
        summary, content = _find(connection, id, monitors.c.state)
    caller.log_read(KIND, id)
    state = State.from_bytes(content)
    history = Figures(state, MonitorRequest.model_validate(summary.request)).history()
    return Monitor(
        **dict(summary), history=history, past_alerts=[a for a in state.alerts if a.acknowledgement]
    )


def list_monitors(connection: sa.Connection, paging: Paging) -> Page[MonitorSummary]:
    rows, total = read_page(connection, NEWEST_FIRST, paging)
    items = [to_summary(row) for row in rows]
    return Page(items=items, total=total, limit=paging.limit, offset=paging.offset)


def observe(
    caller: Caller, id: str, request: ObservationRequest, repeatable: Repeatable | None
) -> Observation:
    database = caller.services.database
    # A key is the monitor's and not the caller's, so that a retry may come from another machine's API key.
    key, digest = repeatable.digests(id) if repeatable else (None, None)
    receipt = sa.select(monitor_receipts.c.batch, monitor_receipts.c.request_hash).where(
        monitor_receipts.c.monitor_id == id, monitor_receipts.c.idempotency_key == key
    )
    with database.read() as connection:
        # Before the table is opened, since a repeat's dataset may have been deleted.
        number = _matching(connection.execute(receipt).first(), digest) if key and is_id(id) else None
        summary, content = _find(connection, id, monitors.c.census)
    if number:
        return _observation(summary, number, is_repeat=True)

    settings = MonitorRequest.model_validate(summary.request)
    census = Census.from_bundle(Bundle.from_bytes(content)) if content else None
    batch = reduce_batch(settings, census, caller.tables.open(request.data))
    with database.write() as connection:
        summary, content = _find(connection, id, monitors.c.state, lock=True)
        if key and (number := _matching(connection.execute(receipt).first(), digest)):
            return _observation(summary, number, is_repeat=True)
        at = request.observed_at.timestamp() if request.observed_at else time.time()
        state = steps.observe(State.from_bytes(content), settings, census, batch, at)
        summary = _save(connection, summary, state)
        if key:
            row = {
                "monitor_id": id,
                "idempotency_key": key,
                "request_hash": digest,
                "batch": state.batch_count,
            }
            connection.execute(monitor_receipts.insert(), row)
        caller.log_change(connection, "observed", KIND, id)
    return _observation(
        summary, state.batch_count, [*caller.tables.warnings, *batch.warnings], is_repeat=False
    )


def acknowledge(caller: Caller, id: str, request: AcknowledgementRequest) -> None:
    with caller.services.database.write() as connection:
        summary, content = _find(connection, id, monitors.c.state, lock=True)
        state = State.from_bytes(content)
        if (closed := steps.acknowledge(state, request, caller.actor.key_name)) is not state:
            _save(connection, summary, closed)
            caller.log_change(connection, "acknowledged", KIND, id)


def delete(caller: Caller, id: str) -> None:
    with caller.services.database.write() as connection:
        _find(connection, id, monitors.c.id, lock=True)
        connection.execute(monitors.delete().where(monitors.c.id == id))
        caller.log_change(connection, "deleted", KIND, id)
    caller.services.database.scrub()


def to_summary(row: sa.Row[Any]) -> MonitorSummary:
    disclose(row.summary)
    return MonitorSummary.model_validate_json(row.summary).model_copy(update={"case": row.case_name})


def _find(
    connection: sa.Connection, id: str, column: sa.Column[Any], *, lock: bool = False
) -> tuple[MonitorSummary, Any]:
    query = sa.select(column, monitors.c.summary, monitors.c.case_name).where(monitors.c.id == id)
    row = connection.execute(query.with_for_update() if lock else query).first() if is_id(id) else None
    if row is None:
        raise NotFound(f"Nothing in /v1/{KIND} has the id {id[:80]!r}. It may have been deleted.")
    return to_summary(row), row[0]


def _save(connection: sa.Connection, summary: MonitorSummary, state: State) -> MonitorSummary:
    summary = summary.model_copy(
        update=Figures(state, MonitorRequest.model_validate(summary.request)).summary()
    )
    update = monitors.update().where(monitors.c.id == summary.id)
    connection.execute(update.values(summary=summary.model_dump_json(), state=state.to_bytes()))
    return summary


def _matching(row: sa.Row[Any, Any] | None, digest: str | None) -> Any:
    """What an earlier request with this key made, if there was one."""
    if row is not None and row.request_hash != digest:
        raise Conflict(
            "This Idempotency-Key was used for a different request. Give each new request a new key.",
            field="Idempotency-Key",
            code="idempotency_key_reused",
        )
    return row and row[0]


def _observation(
    summary: MonitorSummary, batch: int, warnings: Sequence[Notice] = (), *, is_repeat: bool
) -> Observation:
    fields = dict(summary) | {"warnings": [*warnings, *summary.warnings]}
    return Observation(**fields, batch=batch, is_repeat=is_repeat)
