"""How a monitor's state begins, takes in a batch, and is acknowledged."""

import math
import time
from dataclasses import replace

import numpy as np

from evenhand.app.errors import Conflict, InvalidInput
from evenhand.app.features.censuses import Census
from evenhand.app.features.monitors.request import MAX_GROUPS, AcknowledgementRequest, MonitorRequest
from evenhand.app.features.monitors.result import Acknowledgement, Alert
from evenhand.app.features.monitors.watching.blind import Calibration
from evenhand.app.features.monitors.watching.counts import SUM_COUNT, Tally, total, with_batch
from evenhand.app.features.monitors.watching.reading import Reduced
from evenhand.app.features.monitors.watching.state import State
from evenhand.app.storage.records import to_datetime
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.names import match_name, normalise, quoted
from evenhand.solvers.base import totals_by
from evenhand.solvers.membership.rows import Cells
from evenhand.solvers.monitoring.detector import Batch, Detector, Finding, likeliest_onset
from evenhand.solvers.scoring.counts import kish_size

_MOST_ALERTS = 200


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
        inherited=[notice.model_dump() for notice in census.warnings],
    )


def observe(
    state: State, settings: MonitorRequest, census: Census | None, batch: Reduced, at: float
) -> State:
    state = replace(
        state,
        batch_count=state.batch_count + 1,
        row_count=state.row_count + batch.sent,
        last_batch_at=time.time(),
    )
    if batch.counted == 0:
        return state
    tally = Tally(at, at, 1, batch.counted, batch.sums, np.empty(0))
    if isinstance(batch.kinds, list):
        state, places = _with_groups(state, batch.kinds)
        sums, units = np.zeros((len(state.groups), SUM_COUNT)), np.zeros(len(state.groups))
        np.add.at(sums, places, batch.sums)
        np.maximum.at(units, places, batch.units)
        tally = replace(tally, sums=sums)
    else:
        assert census is not None
        state, tally = _by_census(state, tally, batch.kinds, census)
        units = np.full(len(state.groups), batch.units.max())
    state = replace(state, periods=with_batch(state.periods, tally, settings.window))

    pairs = state.watched_pairs(settings)
    counts = Batch(tally.people, tally.favoured(settings.favourable), units)
    state = replace(state, detector=state.detector.after(counts, pairs, settings.min_impact_ratio))
    found = state.detector.strongest(pairs)
    if state.alert is None and found and found.log_evidence >= -math.log(settings.false_alarm_rate):
        state = replace(state, alerts=[*state.alerts[-_MOST_ALERTS:], _alert(state, settings, found)])
    return state


def acknowledge(state: State, request: AcknowledgementRequest, key_name: str | None) -> State:
    if any(alert.number == request.alert and alert.acknowledgement for alert in state.alerts):
        return state
    if state.alert is None or request.alert not in (None, state.alert.number):
        raise Conflict("This monitor has no such alert to acknowledge.", code="no_alert")
    note = Acknowledgement(at=to_datetime(time.time()), key_name=key_name, note=request.note)
    closed = state.alert.model_copy(update={"acknowledgement": note})
    return replace(state, alerts=[*state.alerts[:-1], closed], detector=Detector.start())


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
    return replace(state, groups=groups), [groups.index(known.get(normalise(name), name)) for name in names]


def _by_census(state: State, tally: Tally, cells: Cells, census: Census) -> tuple[State, Tally]:
    assert state.calibration is not None
    is_counted = tally.people > 0
    cells, weights, sums = cells[is_counted], tally.people[is_counted], tally.sums[is_counted]
    calibration = state.calibration.after(census.tables, cells, weights, tally.size)
    by_cell = totals_by(
        cells.ravel().astype(np.int64), weights.repeat(cells.shape[1]), len(census.tables.mass)
    )
    tally = replace(tally, sums=calibration.membership(cells).T @ sums, cells=by_cell)
    return replace(state, calibration=calibration), tally


def _alert(state: State, settings: MonitorRequest, found: Finding) -> Alert:
    pair = [found.low, found.high]
    people = np.array([period.people[pair] for period in state.periods])
    favoured = np.array([period.favoured(settings.favourable)[pair] for period in state.periods])
    counts = total(state.periods).counts
    scale = kish_size(counts.mass.sum(), counts.square.sum()) / counts.mass.sum()
    onset = likeliest_onset(scale * people, scale * favoured, settings.min_impact_ratio)
    low, high = favoured[onset:].sum(0) / people[onset:].sum(0)
    group, reference = (state.groups[at] for at in pair)
    since, ratio = to_datetime(state.periods[onset].start), low / high if high > 0 else None
    message = (
        f"“{group}” is {'estimated' if state.calibration else 'shown'} to get favourable decisions under "
        f"{settings.min_impact_ratio:g} times as often as “{reference}”: {low:.1%} against {high:.1%} since "
        f"{since:%Y-%m-%d}."
    )
    return Alert(
        number=state.alerts[-1].number + 1 if state.alerts else 1,
        raised_at=to_datetime(time.time()),
        batch=state.batch_count,
        group=group,
        reference=reference,
        since=since,
        impact_ratio=ratio,
        message=message,
    )
