"""How a monitor's state begins, takes in a batch, and is recomputed without one."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.app.errors import Conflict, InvalidInput
from evenhand.app.features.censuses import Census
from evenhand.app.features.monitors.request import MAX_GROUPS, AcknowledgementRequest, MonitorRequest
from evenhand.app.features.monitors.result import Acceptance, Acknowledgement, Alert, Withdrawal
from evenhand.app.features.monitors.watching.batch import Batch, Facts
from evenhand.app.features.monitors.watching.blind import SETTLED_ROWS, Calibration
from evenhand.app.features.monitors.watching.counts import SUM_COUNT, Tally, total, with_batch
from evenhand.app.features.monitors.watching.likeness import Doubt
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.storage.records import to_datetime
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.names import match_name, normalise, quoted
from evenhand.solvers.base import totals_by
from evenhand.solvers.monitoring import detector
from evenhand.solvers.monitoring.detector import Detector, Finding
from evenhand.solvers.monitoring.onset import Arrivals, likeliest_onset
from evenhand.solvers.scoring.counts import kish_size

_MOST_ON_RECORD = 200


def first_state(settings: MonitorRequest, census: Census | None) -> State:
    known = census.groups if census else [to_label(group) for group in settings.groups or []]
    named = [match_name(to_label(group), known, "group", "groups") for group in settings.groups or []]
    if settings.reference is not None and known:
        match_name(to_label(settings.reference), named or known, "group", "reference")
    if census is None:
        return State()
    spans = zip(census.titles, census.tables.spans, strict=True)
    tables = {title: [span.start, span.stop] for title, span in spans}
    return State(
        list(census.groups),
        calibration=Calibration.start(census.tables),
        tables=tables,
        inherited=[notice.to_json() for notice in census.warnings],
    )


def observe(
    state: State, settings: MonitorRequest, census: Census | None, batch: Batch
) -> tuple[State, Batch]:
    """Also the batch as it is to be stored, which is by group."""
    if census is not None and batch.facts.counted:
        state, batch = _by_census(state, batch, census)
    return _add(state, settings, batch), batch


def acknowledge(state: State, request: AcknowledgementRequest, key_name: str | None) -> State:
    if any(alert.number == request.alert and not alert.is_open for alert in state.alerts):
        return state
    if state.alert is None or request.alert not in (None, state.alert.number):
        raise Conflict("This monitor has no such alert to acknowledge.", code="no_alert")
    note = Acknowledgement(at=to_datetime(time.time()), key_name=key_name, note=request.note)
    closed = state.alert.model_copy(update={"acknowledgement": note})
    restarts = [*state.restarts[-_MOST_ON_RECORD:], state.last_number]
    return _restarted(replace(state, alerts=[*state.alerts[:-1], closed], restarts=restarts))


def accept(state: State, note: str | None, key_name: str | None) -> State:
    if not state.likeness.doubts:
        return state
    entry = Acceptance(
        at=to_datetime(time.time()),
        key_name=key_name,
        note=note,
        batch=state.last_number,
        doubtful_batches=state.doubtful_batches,
    )
    acceptances = [*state.acceptances[-_MOST_ON_RECORD:], entry]
    return replace(state, likeness=state.likeness.accepted(), acceptances=acceptances)


def withdraw(state: State, entry: Withdrawal) -> State:
    """Put it on record. `replay` then gives the counts without its batch."""
    return replace(state, withdrawals=[*state.withdrawals[-_MOST_ON_RECORD:], entry])


def replay(
    now: State, start: State, settings: MonitorRequest, census: Census | None, batches: Sequence[Batch]
) -> list[State]:
    """The state before each of `batches`, and then the last, had the withdrawn ones never come.

    `start` is the state before the first. What people did since stays on record, and takes effect where it
    did. An alert that was acknowledged stays as it was raised.
    """
    withdrawn = {entry.batch for entry in now.withdrawals}
    last_restart = max(now.restarts, default=0)
    is_earlier = now.alert is not None and now.alert.batch < batches[0].facts.number
    closed = [alert for alert in now.alerts if not alert.is_open]
    state, states = (
        replace(start, alerts=now.alerts if is_earlier else closed, withdrawals=now.withdrawals),
        [],
    )
    for batch in batches:
        states.append(state)
        if (number := batch.facts.number) in withdrawn:
            state = replace(state, last_number=number)
        else:
            if census is not None:
                state = _learn(state, batch, census)
            state = _add(state, settings, batch, may_alert=number > last_restart)
        if number in now.restarts:
            state = _restarted(state)
        if any(entry.batch == number for entry in now.acceptances):
            state = replace(state, likeness=state.likeness.accepted())
    alerts = _reconciled(closed, now.alert, state.alert)
    return [*states, replace(state, alerts=alerts, restarts=now.restarts, acceptances=now.acceptances)]


def _reconciled(closed: list[Alert], before: Alert | None, after: Alert | None) -> list[Alert]:
    """An open alert keeps its number if the evidence still raises it, and else closes as withdrawn."""
    if before is None:
        return [*closed, *filter(None, [after])]
    if after is None:
        return [*closed, before.model_copy(update={"withdrawn_at": to_datetime(time.time())})]
    return [*closed, after.model_copy(update={"number": before.number, "raised_at": before.raised_at})]


def _restarted(state: State) -> State:
    return replace(state, detector=Detector.start(), arrivals=Arrivals.start())


def _add(state: State, settings: MonitorRequest, batch: Batch, may_alert: bool = True) -> State:
    facts = batch.facts
    state = replace(_compared_with_earlier(state, settings, facts), last_number=facts.number)
    state = replace(state, batch_count=state.batch_count + 1)
    if not facts.is_outcomes:
        state = replace(
            state,
            row_count=state.row_count + facts.sent,
            last_batch_at=facts.arrived_at,
            known=state.known + batch.known,
            measurement=replace(facts.measurement, batch=facts.number)
            if facts.measurement
            else state.measurement,
        )
    if facts.counted == 0:
        return state
    state, places = _with_groups(state, facts.groups)
    sums, units = np.zeros((len(state.groups), SUM_COUNT)), np.zeros(len(state.groups))
    np.add.at(sums, places, batch.sums)
    np.maximum.at(units, places, batch.units)
    tally = Tally(facts.at, facts.at, 1, facts.counted, sums, batch.by_cell)
    if facts.is_outcomes:
        return replace(state, outcomes=with_batch(state.outcomes, tally, settings.window))

    state = replace(state, periods=with_batch(state.periods, tally, settings.window))
    pairs, favoured = state.watched_pairs(settings), tally.favoured(settings.favourable)
    counts = detector.Batch(tally.people, favoured, units)
    state = replace(
        state,
        detector=state.detector.after(counts, pairs, settings.min_impact_ratio),
        arrivals=state.arrivals.after(facts.number, facts.at, tally.people, favoured),
    )
    found = state.detector.strongest(pairs)
    is_shown = found is not None and found.log_evidence >= -math.log(settings.false_alarm_rate)
    if may_alert and state.alert is None and found and is_shown:
        state = replace(state, alerts=[*state.alerts[-_MOST_ON_RECORD:], _alert(state, settings, found)])
    return state


def _compared_with_earlier(state: State, settings: MonitorRequest, facts: Facts) -> State:
    likeness = state.likeness
    for role, words in facts.words.items():
        likeness = likeness.with_words(facts.number, role, words)
    # Outcomes may be known only for those who were selected, and so for high scores.
    if facts.scale is not None and settings.score is not None and not facts.is_outcomes:
        likeness = likeness.with_scores(facts.number, settings.score, facts.scale)
    if facts.repeat_of is not None and all(entry.batch != facts.repeat_of for entry in state.withdrawals):
        message = (
            f"Batch {facts.number:,} has the same rows as batch {facts.repeat_of:,}, which chance does not "
            "explain. People who are counted twice are false evidence. Withdraw it; or accept it, if "
            "they are other people."
        )
        likeness = likeness.with_doubt(str(facts.number), Doubt(facts.number, "repeated_batch", message))
    return replace(state, likeness=likeness)


def _with_groups(state: State, names: list[str]) -> tuple[State, list[int]]:
    """Also where each name now stands. A group keeps the spelling that it first came with."""
    known = {normalise(name): name for name in state.groups}
    new = [name for name in names if normalise(name) not in known]
    groups = [*state.groups, *new]
    if len(groups) > MAX_GROUPS:
        raise InvalidInput(
            f"With {quoted(new)} this monitor would have {len(groups)} groups, past the limit of "
            f"{MAX_GROUPS}. The batch was not counted. Make a monitor that lists the groups to watch.",
            field="data",
            code="too_many_groups",
        )
    state = replace(
        state,
        groups=groups,
        periods=[period.with_groups(len(groups)) for period in state.periods],
        outcomes=[period.with_groups(len(groups)) for period in state.outcomes],
    )
    return state, [groups.index(known.get(normalise(name), name)) for name in names]


def _learn(state: State, batch: Batch, census: Census) -> State:
    """Fit how the census's features go together on one more batch's rows."""
    assert state.calibration is not None
    if batch.facts.is_outcomes or not len(batch.weights):
        return state
    people = Tally(0, 0, 1, 0, batch.sums, batch.by_cell).size
    return replace(
        state, calibration=state.calibration.after(census.tables, batch.cells, batch.weights, people)
    )


def _by_census(state: State, batch: Batch, census: Census) -> tuple[State, Batch]:
    assert state.calibration is not None
    if batch.facts.is_outcomes and not state.calibration.seen:
        raise Conflict("A blind monitor needs decisions before their outcomes.", field="outcomes_only")
    is_learning = state.calibration.fitted_at < SETTLED_ROWS and not batch.facts.is_outcomes
    state, cells, weights = _learn(state, batch, census), batch.cells, batch.weights
    assert state.calibration is not None
    by_cell = totals_by(
        cells.ravel().astype(np.int64), weights.repeat(cells.shape[1]), len(census.tables.mass)
    )
    kept = slice(None if is_learning else 0)
    return state, replace(
        batch,
        sums=state.calibration.membership(cells).T @ batch.sums,
        units=np.full(len(state.groups), batch.units.max()),
        cells=cells[kept],
        weights=weights[kept],
        by_cell=by_cell,
    )


def _alert(state: State, settings: MonitorRequest, found: Finding) -> Alert:
    pair, arrivals, counts = [found.low, found.high], state.arrivals, total(state.periods).counts
    people, favoured = arrivals.counts[:, pair, 0], arrivals.counts[:, pair, 1]
    scale = kish_size(counts.mass.sum(), counts.square.sum()) / counts.mass.sum()
    onset = likeliest_onset(scale * people, scale * favoured, settings.min_impact_ratio)
    low, high = favoured[onset:].sum(0) / people[onset:].sum(0)
    group, reference = (state.groups[at] for at in pair)
    first, last = int(arrivals.first_batch[onset]), state.last_number
    since = to_datetime(arrivals.earliest[onset:].min())
    message = (
        f"“{group}” is {'estimated' if state.calibration else 'shown'} to get favourable decisions under "
        f"{settings.min_impact_ratio:g} times as often as “{reference}”: {low:.1%} against {high:.1%} in "
        f"{f'batch {last:,}' if first == last else f'batches {first:,} to {last:,}'}, dated "
        f"{'' if first == last else 'from '}{since:%Y-%m-%d}."
    )
    return Alert(
        number=state.alerts[-1].number + 1 if state.alerts else 1,
        raised_at=to_datetime(time.time()),
        batch=last,
        first_batch=first,
        group=group,
        reference=reference,
        since=since,
        impact_ratio=low / high if high > 0 else None,
        message=message,
    )
