"""Monitors in the database.

A batch's counts and its receipt are written in one transaction that holds the monitor's row locked. So each
batch counts exactly once, whichever machines send it, and wherever one of them is killed.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from evenhand.app.disclosure import disclose
from evenhand.app.errors import Conflict, NotFound
from evenhand.app.features.censuses import Census, load_census
from evenhand.app.features.monitors import batches
from evenhand.app.features.monitors.request import (
    AcceptanceRequest,
    AcknowledgementRequest,
    MonitorRequest,
    ObservationRequest,
    WithdrawalRequest,
)
from evenhand.app.features.monitors.result import (
    Monitor,
    MonitorSummary,
    Observation,
    RecentBatch,
    Withdrawal,
)
from evenhand.app.features.monitors.rules import from_rule
from evenhand.app.features.monitors.watching import steps
from evenhand.app.features.monitors.watching.batch import Batch
from evenhand.app.features.monitors.watching.blind import FEWEST_MEASURED
from evenhand.app.features.monitors.watching.deciding import decided
from evenhand.app.features.monitors.watching.digests import Digest, digest_batch
from evenhand.app.features.monitors.watching.figures import Figures
from evenhand.app.features.monitors.watching.reading import BatchReader
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.schema import Notice, Page, Paging
from evenhand.app.storage import cases
from evenhand.app.storage.definitions import monitor_receipts, monitors
from evenhand.app.storage.records import is_id, new_id, read_page, to_datetime
from evenhand.app.tables.table import StoredTable, Table
from evenhand.app.web.caller import Caller
from evenhand.models.bundle import Bundle
from evenhand.models.rules.rule import StoredRule

KIND = "monitors"
NEWEST_FIRST = sa.select(monitors.c.summary, monitors.c.case_name).order_by(
    monitors.c.created_at.desc(), monitors.c.id
)

# A blind monitor measures its unexplained share again after this many batches, or on a much larger one.
_MEASURED_EVERY = 10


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
    settings, rule = from_rule(caller, settings) if settings.rule_id is not None else (settings, None)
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
    blobs = {"state": state.to_bytes(), "census": census and census.to_bundle().to_bytes(), "rule": rule}
    try:
        with database.write() as connection:
            connection.execute(monitors.insert(), {**values, **blobs})
            cases.file_new(
                connection, KIND, id, settings.case, [*filter(None, [settings.rule_id, settings.census_id])]
            )
            caller.log_change(connection, "made", KIND, id)
    except sa.exc.IntegrityError:
        if key and (id := earlier()):
            return id
        raise
    return id


def read(caller: Caller, id: str) -> Monitor:
    with caller.services.database.read() as connection:
        summary, settings, state = _load(connection, id)
        recent = batches.recent(connection, id)
    caller.log_read(KIND, id)
    withdrawn = {entry.batch for entry in state.withdrawals}
    return Monitor(
        **dict(summary),
        history=Figures(state, settings).history(),
        past_alerts=[alert for alert in state.alerts if not alert.is_open],
        batches=[batch for batch in recent if batch.number not in withdrawn],
        withdrawals=state.withdrawals,
        acceptances=state.acceptances,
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
        summary, stored = _find(connection, id, monitors.c.census, monitors.c.rule)
    if number:
        return _observation(summary, number, is_repeat=True)

    settings, census = MonitorRequest.model_validate(summary.request), _census(stored)
    table = caller.tables.open(request.data)
    rule = stored.rule and StoredRule.from_bundle(Bundle.from_bytes(stored.rule))
    batch, digests, warnings = _read_batch(summary, settings, census, rule, table, request.outcomes_only)
    with database.write() as connection:
        summary, stored = _find(connection, id, monitors.c.state, lock=True)
        if key and (number := _matching(connection.execute(receipt).first(), digest)):
            return _observation(summary, number, is_repeat=True)
        state, now = State.from_bytes(stored.state, settings.favourable), time.time()
        number, at = state.last_number + 1, request.observed_at.timestamp() if request.observed_at else now
        earlier = (
            None if request.if_repeated == "count" else batches.find_repeated(connection, id, number, digests)
        )
        if earlier and request.if_repeated == "refuse":
            message = (
                f"These rows have been counted already, as batch {earlier:,}. So they were not counted. "
                "If they are other people, choose to count them."
            )
            raise Conflict(message, field="if_repeated", code="repeated_batch")
        facts = replace(batch.facts, number=number, at=at, arrived_at=now, repeat_of=earlier)
        state, batch = steps.observe(state, settings, census, replace(batch, facts=facts))
        summary = _save(connection, summary, settings, state)
        listed = RecentBatch(
            number=number,
            observed_at=request.observed_at or to_datetime(now),
            arrived_at=to_datetime(now),
            row_count=table.row_count,
            dataset_name=table.dataset.name if isinstance(table, StoredTable) else None,
            outcomes_only=request.outcomes_only,
        )
        batches.keep(connection, id, listed, batch, digests, stored.state)
        if key:
            row = {"monitor_id": id, "idempotency_key": key, "request_hash": digest, "batch": number}
            connection.execute(monitor_receipts.insert(), row)
        caller.log_change(connection, "observed", KIND, id)
    return _observation(summary, number, [*caller.tables.warnings, *warnings], is_repeat=False)


def _read_batch(
    summary: MonitorSummary,
    settings: MonitorRequest,
    census: Census | None,
    rule: StoredRule | None,
    table: Table,
    is_outcomes: bool,
) -> tuple[Batch, list[Digest], list[Notice]]:
    rows, warnings = decided(rule, table) if rule else (table, [])
    reader, measured = BatchReader(settings, rows, is_outcomes), summary.sensitivity
    if census is None:
        batch = reader.by_group()
    elif measured and summary.batch_count - measured.batch < _MEASURED_EVERY:
        batch = reader.by_cell(census, 2 * measured.people)
    else:
        batch = reader.by_cell(census, FEWEST_MEASURED)
    return batch, digest_batch(table, reader.weighting), list(dict.fromkeys([*warnings, *reader.warnings]))


def acknowledge(caller: Caller, id: str, request: AcknowledgementRequest) -> None:
    with caller.services.database.write() as connection:
        summary, settings, state = _load(connection, id, lock=True)
        if (closed := steps.acknowledge(state, request, caller.actor.key_name)) is not state:
            _save(connection, summary, settings, closed)
            caller.log_change(connection, "acknowledged", KIND, id)


def accept(caller: Caller, id: str, request: AcceptanceRequest) -> None:
    with caller.services.database.write() as connection:
        summary, settings, state = _load(connection, id, lock=True)
        if (accepted := steps.accept(state, request.note, caller.actor.key_name)) is not state:
            _save(connection, summary, settings, accepted)
            caller.log_change(connection, "accepted", KIND, id)


def withdraw(caller: Caller, id: str, request: WithdrawalRequest) -> None:
    with caller.services.database.write() as connection:
        summary, settings, state = _load(connection, id, lock=True)
        if any(entry.batch == request.batch for entry in state.withdrawals):
            return
        entry = Withdrawal(
            at=to_datetime(time.time()),
            key_name=caller.actor.key_name,
            note=request.note,
            batch=request.batch,
            row_count=batches.find(connection, id, request.batch).row_count,
        )
        census = _census(_find(connection, id, monitors.c.census)[1])
        state = batches.recompute(connection, id, steps.withdraw(state, entry), settings, census)
        _save(connection, summary, settings, state)
        caller.log_change(connection, "withdrawn", KIND, id)


def delete(caller: Caller, id: str) -> None:
    with caller.services.database.write() as connection:
        _find(connection, id, monitors.c.id, lock=True)
        connection.execute(monitors.delete().where(monitors.c.id == id))
        caller.log_change(connection, "deleted", KIND, id)
    caller.services.database.scrub()


def to_summary(row: sa.Row[*tuple[Any, ...]]) -> MonitorSummary:
    disclose(row.summary)
    return MonitorSummary.model_validate_json(row.summary).model_copy(update={"case": row.case_name})


def _find(
    connection: sa.Connection, id: str, *columns: sa.Column[Any], lock: bool = False
) -> tuple[MonitorSummary, sa.Row[Any]]:
    query = sa.select(monitors.c.summary, monitors.c.case_name, *columns).where(monitors.c.id == id)
    row = connection.execute(query.with_for_update() if lock else query).first() if is_id(id) else None
    if row is None:
        raise NotFound(f"Nothing in /v1/{KIND} has the id {id[:80]!r}. It may have been deleted.")
    return to_summary(row), row


def _load(
    connection: sa.Connection, id: str, *, lock: bool = False
) -> tuple[MonitorSummary, MonitorRequest, State]:
    summary, stored = _find(connection, id, monitors.c.state, lock=lock)
    settings = MonitorRequest.model_validate(summary.request)
    return summary, settings, State.from_bytes(stored.state, settings.favourable)


def _census(stored: sa.Row[Any]) -> Census | None:
    return Census.from_bundle(Bundle.from_bytes(stored.census)) if stored.census else None


def _save(
    connection: sa.Connection, summary: MonitorSummary, settings: MonitorRequest, state: State
) -> MonitorSummary:
    summary = summary.model_copy(update=Figures(state, settings).summary())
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
