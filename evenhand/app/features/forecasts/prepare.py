"""Checks a forecast request and reduces its table to what the job needs."""

from dataclasses import asdict, fields, replace

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.forecasts.inputs.bounds import choose_bounds
from evenhand.app.features.forecasts.inputs.limits import (
    MAX_GROUPS,
    MAX_ROWS,
    check_length,
    check_settings,
    check_span,
)
from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import assign_groups
from evenhand.app.tables.table import Table, Tables
from evenhand.models.bundle import Bundle
from evenhand.models.forecasts.gaps import Gaps
from evenhand.models.forecasts.observations import (
    Columns,
    PanelRows,
    averaged,
    check_rows,
    count_repeats,
    read_rows,
    renumbered,
    repeats_notice,
)
from evenhand.models.forecasts.units import Units, is_constant
from evenhand.models.tables.names import quoted
from evenhand.models.tables.times.calendar import Calendar
from evenhand.models.tables.times.spacing import find_calendar
from evenhand.models.tables.times.spans import read_span
from evenhand.solvers.base import Ints
from evenhand.solvers.dynamics.ensemble.learning import sample_for_predictions
from evenhand.solvers.dynamics.fitting.autoregression import has_history
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter

_SHORT = 8
_FEW_OBSERVATIONS = 5


def prepare(request: ForecastRequest, tables: Tables) -> Prepared:
    check_settings(request)
    names, calendar, gaps, observations, warnings = _read(tables.open(request.data), request)
    units, constant = Units.of(observations.value), is_constant(observations.value)
    bounds = choose_bounds(observations.value, request)
    standard = np.zeros(observations.value.size) if constant else units.standardise(observations.value)
    observations = replace(observations, value=standard)
    panel = Panel.of(observations)
    meta = {
        "request": request.model_dump(exclude={"data"}),
        "calendar": asdict(calendar),
        "units": asdict(units),
        "bounds": asdict(bounds),
        "gaps": asdict(gaps),
        "scatter": asdict(Scatter.of(observations, panel)),
        "groups": names,
        "trajectories": np.bincount(observations.group[observations.starts]).tolist(),
    }
    if request.scope == "individual":
        _check_histories(observations, request)
    else:
        observations = sample_for_predictions(observations)
    arrays = {
        f"{prefix}.{field.name}": getattr(part, field.name)
        for prefix, part in (("panel", panel), ("observations", observations))
        for field in fields(part)
    }
    return Prepared(Bundle(meta, arrays), warnings + _cautions(panel, names, request, calendar, constant))


def _read(
    table: Table, request: ForecastRequest
) -> tuple[list[str], Calendar, Gaps, Observations, list[Notice]]:
    check_rows(table, "A forecast", "Send a sample of the trajectories, or fewer periods.", MAX_ROWS)
    names, codes, warnings = _groups(table, request)
    rows = read_rows(
        table,
        Columns(request.time, request.value, request.trajectory),
        codes,
        period=request.period,
        keep_blank_values=request.absent_as_zero,
    )
    calendar = find_calendar(rows.times, request.period)
    gaps = _gaps(request, rows, calendar, warnings)
    rows = gaps.blank_excluded(rows, "exclude")
    warnings += rows.warnings
    calendar, raw = _on_calendar(rows, calendar, request, len(names))
    if request.trajectory is None:
        raw = replace(raw, trajectory=raw.group)
    zeros = gaps.zeros(raw, calendar, MAX_ROWS)
    if zeros.value.size:
        message = f"{zeros.value.size:,} absent rows were taken as zero. The table has {raw.value.size:,}."
        warnings.append(Notice(code="absent_as_zero", message=message))
    raw = replace(raw, value=np.where(raw.period < 0, np.nan, raw.value))
    repeats = count_repeats(replace(raw, trajectory=raw.trajectory * MAX_GROUPS + raw.group), rows.times)
    raw = raw.followed_by(zeros)
    if (blank := np.isnan(raw.value)).any():
        raw = raw.take(~blank)
    check_length(request, int(np.count_nonzero(np.bincount(raw.period))))

    group, kept = renumbered(raw.group)
    if kept.size < len(names):
        lost = quoted([names[index] for index in np.setdiff1d(np.arange(len(names)), kept)])
        message = f"No usable observation is left in {lost}, so the forecast takes no account of them."
        warnings.append(Notice(code="empty_group", message=message))
    observations = _trajectories(replace(raw, group=group), repeats, rows, request, warnings)
    return [names[index] for index in kept], calendar, gaps, observations, warnings


def _gaps(request: ForecastRequest, rows: PanelRows, calendar: Calendar, warnings: list[Notice]) -> Gaps:
    spans, times = [], rows.times.distinct
    for index, span in enumerate(request.exclude or ()):
        start, stop = read_span(span, calendar, f"exclude[{index}]")
        spans.append([start, stop])
        if stop <= times[0] or start > times[-1]:
            message = (
                f"The span from {str(span[0])!r} to {str(span[1])!r} lies outside the data, so it excludes "
                "nothing."
            )
            warnings.append(Notice(code="nothing_excluded", message=message))
    return Gaps(spans, request.absent_as_zero)


def _groups(table: Table, request: ForecastRequest) -> tuple[list[str], Ints, list[Notice]]:
    if not request.group_by:
        return ["all"], np.zeros(table.row_count, np.int64), []
    grouping = assign_groups(table, request.group_by, max_groups=MAX_GROUPS, min_groups=1)
    return grouping.names, grouping.codes, list(grouping.warnings)


def _on_calendar(
    rows: PanelRows, calendar: Calendar, request: ForecastRequest, groups: int
) -> tuple[Calendar, Observations]:
    """The rows in the order they came, with periods counted from the first value within the window.

    A row before that is at period -1.
    """
    located = calendar.locate(rows.times.distinct)
    known = located[np.bincount(rows.times.codes, ~np.isnan(rows.value)) > 0]
    first = known[0] if request.window is None else known[known[-1] - known < request.window][0]
    check_span(request, known[-1] - first + 1, groups, calendar.describe())
    calendar, periods = calendar.starting_at(float(first)), known[-1] - first + 1
    calendar.labels(
        np.array([0, int(periods) - 1 + request.horizon])
    )  # refuses times past the calendar's end
    period = np.clip(located - first, -1, periods).astype(np.int64)[rows.times.codes]
    return calendar, Observations(rows.trajectory, rows.group, period, rows.value)


def _trajectories(
    raw: Observations, repeats: int, rows: PanelRows, request: ForecastRequest, warnings: list[Notice]
) -> Observations:
    """Gives each trajectory one group and one value a period, and adds a warning where that took a choice."""
    some_group = np.zeros(raw.trajectory.max() + 1, np.int64)
    some_group[raw.trajectory] = raw.group
    moved = raw.trajectory[some_group[raw.trajectory] != raw.group]
    if moved.size and rows.names is not None:
        message = (
            f"Trajectory {str(rows.names[int(moved.min())])[:80]!r} is in more than one group "
            f"({np.unique(moved).size:,} in all are). Its rows in each group count as a separate trajectory."
        )
        warnings.append(Notice(code="trajectory_in_two_groups", message=message))
        pairs = raw.trajectory * MAX_GROUPS + raw.group
        raw = replace(raw, trajectory=np.unique(pairs, return_inverse=True)[1])

    merged = averaged(raw)
    if not repeats or request.period is not None:
        return merged
    if request.trajectory is not None:
        warnings.append(repeats_notice(repeats, rows.times.column))
        return merged
    cause = f"Times in {rows.times.column!r} are repeated, and no `trajectory` column tells the rows apart"
    if request.scope == "individual":
        raise InvalidInput(f"{cause}. Name one.", field="trajectory", code="repeated_times")
    message = (
        f"{cause}, so each row counts as a different individual. Name one, or average them with `period`."
    )
    warnings.append(Notice(code="repeated_times", message=message))
    return replace(raw, trajectory=np.arange(raw.value.size))


def _check_histories(observations: Observations, request: ForecastRequest) -> None:
    order = request.task().settings.fixed_order or 1
    found = int(has_history(observations, order).sum())
    if found < order + 2:
        raise InvalidInput(
            f"The individual scope learns from runs of {order + 1} consecutive periods in one trajectory, "
            f"and there are too few: {found}, where {order + 2} are needed. Give longer histories or a "
            "longer `period`.",
            field="scope",
            code="too_few_periods",
        )


def _cautions(
    panel: Panel, names: list[str], request: ForecastRequest, calendar: Calendar, constant: bool
) -> list[Notice]:
    observed, messages = panel.observed.size, {}
    if constant:
        messages["constant_series"] = (
            f"Every value of {request.value!r} is the same, so the forecast is that constant, its interval "
            "has no width, and no error can be set against its spread."
        )
    if observed < _SHORT:
        messages["few_periods"] = (
            f"Only {observed} periods have a value: too few to choose a model or size an interval with "
            "confidence."
        )
    elif request.horizon > observed:
        messages["long_horizon"] = (
            f"The horizon of {request.horizon} is longer than the {observed} periods of history. Nothing in "
            "the data tests the later steps."
        )
    if request.season and panel.periods < 2 * request.season:
        messages["season_too_long"] = (
            f"The {panel.periods:,} periods hold fewer than two seasons of {request.season}. That is too few "
            "to tell a season from chance, so the forecast may follow it poorly or not at all."
        )
    if 2 * observed < panel.periods:
        messages["sparse_periods"] = (
            f"Only {observed:,} of {panel.periods:,} periods of {calendar.describe()} have a value. If the "
            "times are irregular events, give a longer `period` to average them."
        )
    if len(names) > 1:
        counts = zip(names, panel.count.sum(axis=1), strict=True)
        if small := [name for name, count in counts if count < _FEW_OBSERVATIONS]:
            messages["small_group"] = (
                f"There are fewer than {_FEW_OBSERVATIONS} observations in {quoted(small)}. A fair objective "
                "weighs such a group like any other, so its noise can move the whole path."
            )
        recent = panel.count[:, panel.observed[observed // 2 :]].sum(axis=1)
        if gone := [name for name, seen in zip(names, recent, strict=True) if not seen]:
            messages["stale_group"] = (
                f"Nothing was observed of {quoted(gone)} in the later half of the periods. The forecast "
                "assumes that they have kept their distance from the rest."
            )
    return [Notice(code=code, message=message) for code, message in messages.items()]
