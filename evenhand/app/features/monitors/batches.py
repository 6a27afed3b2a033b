"""A monitor's record of its batches: the latest ones' counts, to withdraw one, and digests, to know a repeat.

Each function runs in a transaction that holds the monitor's row locked.
"""

from collections.abc import Sequence

import sqlalchemy as sa

from evenhand.app.errors import Conflict
from evenhand.app.features.censuses import Census
from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import RecentBatch
from evenhand.app.features.monitors.watching import steps
from evenhand.app.features.monitors.watching.batch import Batch
from evenhand.app.features.monitors.watching.digests import Digest
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.storage.definitions import monitor_batches, monitor_digests
from evenhand.solvers.monitoring.repeats import chance_of_matches

WITHDRAWABLE = 25
"""At least this many of the latest batches are kept, and fewer than twice as many."""

_REPEAT_CHANCE, _MOST_MATCHES = 1e-3, 5
_batches, _digests = monitor_batches.c, monitor_digests.c


def find_repeated(connection: sa.Connection, id: str, number: int, digests: Sequence[Digest]) -> int | None:
    """The latest earlier batch with the same rows, where chance does not explain that."""
    for digest in digests:
        query = sa.select(_digests.batch).where(_digests.monitor_id == id, _digests.digest == digest.text)
        earlier = connection.scalars(query.order_by(_digests.batch.desc()).limit(_MOST_MATCHES)).all()
        if chance_of_matches(digest.chance, [number - batch for batch in earlier]) < _REPEAT_CHANCE:
            return int(earlier[0])
    return None


def keep(
    connection: sa.Connection,
    id: str,
    summary: RecentBatch,
    batch: Batch,
    digests: Sequence[Digest],
    state_before: bytes,
) -> None:
    own, number = _batches.monitor_id == id, summary.number
    latest = connection.scalar(
        sa.select(sa.func.max(_batches.number)).where(own, _batches.checkpoint.is_not(None))
    )
    is_due = latest is None or number - latest >= WITHDRAWABLE
    row = {
        "monitor_id": id,
        "number": number,
        "summary": summary.model_dump_json(),
        "counts": batch.to_bytes(),
    }
    connection.execute(monitor_batches.insert(), row | {"checkpoint": state_before if is_due else None})
    if is_due and latest is not None:
        connection.execute(monitor_batches.delete().where(own, _batches.number < latest))
    if digests:
        rows = [{"monitor_id": id, "digest": digest.text, "batch": number} for digest in digests]
        connection.execute(monitor_digests.insert(), rows)


def recent(connection: sa.Connection, id: str) -> list[RecentBatch]:
    query = sa.select(_batches.summary).where(_batches.monitor_id == id).order_by(_batches.number)
    return [RecentBatch.model_validate_json(summary) for summary in connection.scalars(query)]


def find(connection: sa.Connection, id: str, number: int) -> RecentBatch:
    kept = {batch.number: batch for batch in recent(connection, id)}
    if number not in kept:
        held = f"only batches {min(kept):,} to {max(kept):,} can be" if kept else "none can be"
        raise Conflict(f"Batch {number:,} cannot be withdrawn: {held}.", field="batch", code="no_such_batch")
    return kept[number]


def recompute(
    connection: sa.Connection, id: str, state: State, settings: MonitorRequest, census: Census | None
) -> State:
    """Without the batch that `state` has last recorded as withdrawn."""
    own, number = _batches.monitor_id == id, state.withdrawals[-1].batch
    start = sa.select(sa.func.max(_batches.number)).where(
        own, _batches.checkpoint.is_not(None), _batches.number <= number
    )
    query = sa.select(monitor_batches).where(own, _batches.number >= connection.scalar(start))
    rows = connection.execute(query.order_by(_batches.number)).all()
    batches = [Batch.from_bytes(row.counts) for row in rows]
    first = State.from_bytes(rows[0].checkpoint, settings.favourable)
    *before, after = steps.replay(state, first, settings, census, batches)
    for row, checkpoint in zip(rows[1:], before[1:], strict=True):
        if row.checkpoint is not None:
            update = monitor_batches.update().where(own, _batches.number == row.number)
            connection.execute(update.values(checkpoint=checkpoint.to_bytes()))
    connection.execute(monitor_digests.delete().where(_digests.monitor_id == id, _digests.batch == number))
    return after
