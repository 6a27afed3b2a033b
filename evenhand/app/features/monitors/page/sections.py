"""What a monitor's page and report show."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from evenhand.app.features.monitors.result import (
    Acknowledgement,
    Alert,
    Monitor,
    MonitoredGroup,
    MonitorSummary,
    Period,
)
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    Chart,
    Section,
    Table,
    count,
    failing,
    number,
    share,
    with_interval,
    words,
)

METHOD = (
    "Each batch is reduced to counts by group. For every pair of groups, bets are placed that one's rate of "
    "favourable decisions is under the limit times the other's. While the limit is kept no bet can expect to "
    "gain, so the evidence, what the bets have won, seldom grows large, however long the monitor runs "
    "and however often anyone looks. Fresh bets begin at every batch, so a long fair past cannot hide a "
    "fall. This takes decisions to be about different people, made independently. An alert does not show why "
    "groups differ, and the lack of one is no proof of fairness: a small fall takes many people to show."
)

_ERRORS = ("false_positive_rate", "false_negative_rate")


def finding(monitor: MonitorSummary) -> str:
    if not monitor.doubtful_batches:
        return _finding(monitor)
    doubt = f"Check batch {monitor.doubtful_batches[0]:,}, which repeats or is unlike earlier ones"
    if monitor.alert:
        return f"{_finding(monitor)} {doubt}: the alert may rest on it."
    return f"{doubt}. Until then the lack of an alert means little."


def _finding(monitor: MonitorSummary) -> str:
    limit, recent = monitor.request["min_impact_ratio"], monitor.recent
    if monitor.alert:
        return f"Alert: {monitor.alert.message}"
    if recent is None:
        return "No decisions have been counted yet."
    if (lowest := _lowest(recent.groups, recent.reference)) is None:
        return "There is no alert, but the recent batches have no groups that can be compared."
    name, ratio = lowest
    is_blind = "census_id" in monitor.request
    doubt = f", which is under {limit:g} but not yet shown to be more than chance" if ratio < limit else ""
    text = (
        f"There is no alert: lately “{name}” {'is estimated to have' if is_blind else 'has'} had favourable "
        f"decisions {ratio:.3f} times as often as “{recent.reference}”{doubt}."
    )
    limits = [found[0] for group in recent.groups.values() if (found := group.intervals["impact_ratio"])]
    if is_blind and not limits:
        text += " That is no all-clear, since how far the estimate can err is not known yet."
    elif is_blind and min(limits) < limit:
        text += f" That is no all-clear: the true ratio could be as low as {min(limits):.2f}."
    if any(notice.code == "unknown_goes_with_outcome" for notice in monitor.warnings):
        text += " That is among those whose group is known, who fare differently from the rest."
    return text


def sections(monitor: Monitor) -> Iterator[Section]:
    limit, recent, evidence = monitor.request["min_impact_ratio"], monitor.recent, monitor.evidence
    figures = {"Batches": count(monitor.batch_count), "Rows": count(monitor.row_count)}
    if recent and (lowest := _lowest(recent.groups, recent.reference)):
        figures["Lowest recent ratio"] = failing(share(lowest[1]), f"under {limit:g}", lowest[1] < limit)
    if evidence:
        figures[f"Evidence (alerts at {evidence.alerts_at:,g})"] = failing(
            evidence.e_value if evidence.e_value < 1e6 else "Over a million",
            "past the alert's level",
            evidence.e_value >= evidence.alerts_at,
        )
    ratio = "estimated ratio" if "census_id" in monitor.request else "ratio"
    text = [
        f"While every {ratio} is {limit:g} or more, the chance of ever raising an alert is at most "
        f"{100 * monitor.request['false_alarm_rate']:g}%. Acknowledging an alert starts that afresh."
    ]
    if monitor.left_out:
        text.append(f"Left out, with no decision or in no watched group: {monitor.left_out:,} rows.")
    if monitor.outcome_rows:
        text.append(f"Counted in error rates alone: {monitor.outcome_rows:,} rows of later outcomes.")
    if monitor.sensitivity:
        figures["Decisions that the census cannot explain"] = f"{monitor.sensitivity.unexplained:.0%}"
    yield Section("Now", text, figures)
    if recent is not None:
        tables = [_groups(f"The latest {recent.row_count:,} rows", recent.groups, recent.reference, monitor)]
        if recent.groups != monitor.groups:
            tables.append(_groups("Every batch", monitor.groups, monitor.reference, monitor))
        yield Section("By group", tables=tables)
    if len(monitor.history) > 1:
        yield _history(monitor)
    if alerts := [*monitor.past_alerts, *filter(None, [monitor.alert])]:
        rows = [
            (_time(alert.raised_at), alert.message, _closing(alert), seen and seen.note)
            for alert in reversed(alerts)
            for seen in [alert.acknowledgement]
        ]
        table = Table("Every alert", ["Raised (UTC)", "Finding", "Acknowledged", "Note"], rows)
        yield Section("Alerts", tables=[table])
    if monitor.withdrawals or monitor.acceptances:
        yield _corrections(monitor)


def _closing(alert: Alert) -> str:
    if alert.withdrawn_at:
        return f"No: it fell away when a batch was withdrawn, {_time(alert.withdrawn_at)}"
    return _signed(alert.acknowledgement) if alert.acknowledgement else "Not yet"


def _signed(entry: Acknowledgement) -> str:
    return f"{_time(entry.at)}{f' by {entry.key_name}' if entry.key_name else ''}"


def _corrections(monitor: Monitor) -> Section:
    done: list[tuple[Acknowledgement, str]] = [
        *((one, f"Withdrew batch {one.batch:,}, of {one.row_count:,} rows") for one in monitor.withdrawals),
        *(
            (one, f"Accepted batch {', '.join(map(str, one.doubtful_batches))} as right")
            for one in monitor.acceptances
        ),
    ]
    done.sort(key=lambda entry: entry[0].at, reverse=True)
    rows = [(_signed(entry), what, entry.note) for entry, what in done]
    return Section("Corrections", tables=[Table("Every correction", ["When (UTC)", "What", "Note"], rows)])


def _lowest(groups: Mapping[str, MonitoredGroup], reference: str | None) -> tuple[str, float] | None:
    ratios = [
        (name, g.impact_ratio)
        for name, g in groups.items()
        if g.impact_ratio is not None and name != reference
    ]
    return min(ratios, key=lambda entry: entry[1], default=None)


def _time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"


def _groups(
    title: str, groups: Mapping[str, MonitoredGroup], reference: str | None, monitor: Monitor
) -> Table:
    limit, errors = monitor.request["min_impact_ratio"], _ERRORS if "label" in monitor.request else ()

    def cell(group: MonitoredGroup, figure: str) -> str:
        return with_interval(getattr(group, figure), group.intervals[figure])

    rows = [
        (
            name,
            count(group.count),
            cell(group, "selection_rate"),
            failing(
                cell(group, "impact_ratio"),
                f"under {limit:g}",
                group.impact_ratio is not None and group.impact_ratio < limit,
            ),
            *(cell(group, figure) for figure in errors),
        )
        for name, group in groups.items()
    ]
    note = f"Ratios are against “{reference}”. " if reference else ""
    if "census_id" in monitor.request:
        note += "Every figure is an estimate. An interval allows for error in the estimated groups."
    else:
        note += f"The {100 * monitor.request['confidence']:g}% intervals hold for one look, unlike the alert."
    return Table(
        title, ["Group", "People", "Selection rate", "Impact ratio", *map(words, errors)], rows, note
    )


def _history(monitor: Monitor) -> Section:
    history, limit = monitor.history, monitor.request["min_impact_ratio"]
    drawn, note = charts.largest({name: group.count for name, group in monitor.groups.items()})
    ratios = {name: [period.impact_ratios[name] for period in history] for name in drawn}
    drifts: dict[str, list[float | None]] = {
        "Selection rate": [period.drift.selection_rate for period in history],
        "Mix of groups": [period.drift.group_mix for period in history],
        "Mean score": [period.drift.score for period in history],
        "Most changed feature": [max(period.drift.features.values(), default=None) for period in history],
    }
    drifts = {name: values for name, values in drifts.items() if any(value is not None for value in values)}
    about_drift = (
        "Against the first batches: the change in the rate, the share of people who would have to change "
        "group or feature, and the change in score in standard deviations. Chance alone gives some."
    )
    return Section(
        "Over time",
        ["Small batches are shown together, and so are old ones."],
        charts=[
            _chart("Impact ratios", history, ratios, f"The dashed line is the limit.{note}", limit),
            _chart("Drift", history, drifts, about_drift),
        ],
    )


def _chart(
    title: str,
    history: Sequence[Period],
    series: Mapping[str, Sequence[float | None]],
    note: str,
    limit: float | None = None,
) -> Chart:
    # Batches that were loaded within the hour are spread by their number, since their times mean nothing.
    is_time = (history[-1].end - history[0].end).total_seconds() > 3600
    batches = [sum(period.batch_count for period in history[: at + 1]) for at in range(len(history))]
    x = [1000 * period.end.timestamp() for period in history] if is_time else batches
    lines = [charts.Line(name, x, values) for name, values in series.items()]
    if limit is not None:
        lines.append(charts.Line("The limit", x, [limit] * len(x), is_dashed=True, colour=charts.INK))
    rows = [
        (_time(period.end), number(period.batch_count), count(period.row_count), *map(share, values))
        for period, *values in zip(history, *series.values(), strict=True)
    ]
    svg = charts.lines(lines, "Time (UTC)" if is_time else "Batch", title, is_time=is_time)
    return Chart(svg, Table(title, ["Until (UTC)", "Batches", "Rows", *series], rows, note))
