"""A forecast: the groups' histories, fair against pooled, the backtest and the certificate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, failing, number, percent, thinned, words
from evenhand.app.pages.site import Form, ResultView
from evenhand.app.tables.times.calendar import Time
from evenhand.app.tables.times.reading import label_moments
from evenhand.app.web.caller import Caller

METHOD = (
    "No forecast reads anyone's group. The subgroup objective minimises the largest group's mean squared "
    "error, the instant objective the largest single one, and the pooled objective their mean. For the "
    "population, one path is fitted to all trajectories as the output of a linear dynamical system, and the "
    "objective is then applied to where each group is heading. For individuals, several forecasters are "
    "averaged, with weights that follow their held-out loss under the objective. Intervals are sized for the "
    "worst-covered group. The backtest repeats every choice on earlier periods alone, and is the only "
    "evidence of forecasting skill: the certificate bounds the fit to the past, and says nothing of what "
    "is to come."
)

_MOST_PERIODS, _MOST_ROWS = 150, 30
_RIVALS = {
    "model": "This model",
    "pooled": "Pooled model",
    "last_value": "Last value",
    "mean": "Historical mean",
    "seasonal_naive": "Last season",
}
_MEMBERS = {
    "smoothing": "Smoothing of its own values",
    "proportional": "Smoothing of its own growth",
    "common_movement": "The panel's movement, and its gap to it",
    "change_regression": "A shared regression on recent changes",
    "autoregression": "The fair autoregression",
    "naive": "Its last value, or last season",
}
_VERDICTS = {"better": "clearly beat", "unclear": "did not clearly beat", "not_better": "did not beat"}
_LOSS = "Mean squared error"


def finding(resource: dict[str, Any]) -> str:
    result, request = ForecastResult.model_validate(resource["result"]), resource["request"]
    first, backtest = result.forecast[0], result.backtest
    subject = "mean forecast" if request["scope"] == "individual" and _is_panel(result) else "forecast"
    opening = f"The {subject} of {request['value']} for {exact(first.time)} is {number(first.value)}"
    if backtest is None:
        return f"{opening}, but there are too few periods to test it."
    simple = [verdict for rival, verdict in backtest.verdicts if rival != "pooled"]
    verdict = "better" if backtest.skill else "not_better" if "not_better" in simple else "unclear"
    rules = "the simple rules" if backtest.skill else "every simple rule"
    losers = {name for names in _losers(backtest).values() for name in names}
    others = ""
    if backtest.skill and losers and len(backtest.groups) > 1:
        others = f", though {len(losers)} of {len(backtest.groups)} groups did better under some other rule"
    return (
        f"{opening}, {'and' if backtest.skill else 'but'} on periods it had not seen the method "
        f"{_VERDICTS[verdict]} {rules}{_for_whom(result, request)}{others}."
    )


def _losers(backtest: ForecastBacktest) -> dict[str, list[str]]:
    """For each rival, the groups that it would have served better."""
    return {
        rival: [name for name, loss in backtest.groups.items() if loss.model > 1.001 * getattr(loss, rival)]
        for rival, verdict in backtest.verdicts
        if verdict is not None
    }


def _is_panel(result: ForecastResult) -> bool:
    return sum(group.trajectories for group in result.groups.values()) > 1


def _for_whom(result: ForecastResult, request: dict[str, Any]) -> str:
    """Whose loss a verdict is on."""
    if request["objective"] == "instant":
        return " for the worst-served observation"
    if len(result.groups) == 1:
        return ""
    return " for the worst-served group" if request["objective"] == "subgroup" else " on average"


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, request = ForecastResult.model_validate(resource["result"]), resource["request"]
    first, backtest = result.forecast[0], result.backtest
    whose = ""
    if _is_panel(result):
        whose = ", the mean of each one's own" if request["scope"] == "individual" else " for one individual"
    figures = {
        f"Forecast for {exact(first.time)}": number(first.value),
        f"{result.intervals.level:.0%} interval{whose}": f"{number(first.lower)} to {number(first.upper)}",
        "Skill on held-out periods": "Untested"
        if backtest is None
        else "Shown"
        if backtest.skill
        else failing("Not shown", "see the backtest"),
    }
    drawn = [_paths(result, request), _histories(result, request)]
    found = [Section("Forecast", list(_assumptions(result, request)), figures, drawn)]
    if backtest is not None:
        text = list(_verdicts(backtest, _for_whom(result, request)))
        found.append(
            Section("On periods it had not seen", text, charts=[_backtest(backtest, result.intervals.level)])
        )
    if len(result.groups) > 1:
        found.append(
            Section(
                "Who bears the error on the past", list(_price(result, request)), charts=[_losses(result)]
            )
        )
    return [*found, _workings(result)]


def _assumptions(result: ForecastResult, request: dict[str, Any]) -> Iterator[str]:
    if request["scope"] == "individual" and _is_panel(result):
        yield "Each trajectory has a forecast and an interval of its own. Shown here are their means."
    if result.seasons:
        yield f"It follows a season of {' and one of '.join(map(str, result.seasons))} periods."
    limits = [
        f"{side} {exact(bound)}{', which no value seen passes' * (request.get(name) == 'auto')}"
        for (name, bound), side in zip(result.bounds, ("below", "above"), strict=True)
        if any(bound in (point.lower, point.upper) for point in result.forecast)
    ]
    if limits:
        yield f"Neither the forecast nor its interval may go {', or '.join(limits)}."


def _verdicts(backtest: ForecastBacktest, for_whom: str) -> Iterator[str]:
    clauses = [
        f"{verb} {_joined(rivals, 'and' if verdict == 'better' else 'or')}"
        for verdict, verb in _VERDICTS.items()
        if (
            rivals := [
                f"the {_RIVALS[rival].lower()}" for rival, found in backtest.verdicts if found == verdict
            ]
        )
    ]
    periods = f"{backtest.held_out_periods} held-out period{'s' * (backtest.held_out_periods > 1)}"
    yield f"On {periods}{for_whom and ', judged' + for_whom}, the model {'; it '.join(clauses)}."
    if len(backtest.groups) > 1:
        clauses = [
            f"{len(names)} of {len(backtest.groups)} did worse than with the {_RIVALS[rival].lower()} "
            f"({_listed(names)})"
            for rival, names in _losers(backtest).items()
            if names
        ]
        yield f"Group by group, {'; '.join(clauses) or 'none did worse than with any of these'}."


def _joined(parts: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _listed(names: list[str]) -> str:
    return ", ".join(f"“{name}”" for name in names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _workings(result: ForecastResult) -> Section:
    certificate, tables = result.certificate, []
    if result.mix is not None:
        rows = [(_MEMBERS[name], percent(weight)) for name, weight in result.mix.weights.items()]
        sampled = result.mix.sampled_trajectories
        note = f"Learned and tested on a sample of {sampled:,} trajectories." if sampled else ""
        tables.append(Table("The mix that forecasts a trajectory", ["Member", "Weight"], rows, note))
    bound = [
        ("Objective", certificate.objective),
        ("Lower bound", certificate.lower_bound),
        ("Relative gap", certificate.gap),
    ]
    model = [
        (words(name) if len(name) > 2 else name, _matrix(value))
        for name, value in result.model
        if value is not None and name != "describes"
    ]
    tables += [Table("Certificate", ["Figure", "Value"], bound), Table("Model", ["Part", "Value"], model)]
    text = [part for part in (result.model.describes, certificate.statement, certificate.reason) if part]
    return Section("Certificate and model", text, tables=tables, folded=True)


def _matrix(value: object) -> str:
    return f"[{', '.join(map(_matrix, thinned(value, 13)))}]" if isinstance(value, list) else number(value)


def _price(result: ForecastResult, request: dict[str, Any]) -> Iterator[str]:
    if request["scope"] == "individual" and result.mix is not None:
        yield "These are the one-step errors of the fair autoregression, which is only one member of the mix."
    losses = {
        name: (group.loss, group.pooled_loss)
        for name, group in result.groups.items()
        if group.loss is not None and group.pooled_loss is not None
    }
    if len(losses) > 1:
        fair, pooled = np.max(list(losses.values()), axis=0).tolist()
        text = (
            f"On the past, the worst-served group's loss is {number(fair)}, against {number(pooled)} with "
            "the pooled fit."
        )
        payer = max(losses, key=lambda name: losses[name][0] - losses[name][1])
        now, then = losses[payer]
        yield text + f" “{payer}” pays most for that: its loss goes from {number(then)} to {number(now)}." * (
            now > 1.001 * then
        )


def _axis(times: Sequence[Time], result: ForecastResult) -> list[float]:
    """Numbers as they are, and dates as milliseconds."""
    if not _is_dated(result):
        return [float(time) for time in times]
    # Alone, a few labels such as 2011-12 or 202401 could be read otherwise than the rest were.
    known = [point.time for point in thinned(result.fitted, 12)] + [result.forecast[-1].time]
    return (label_moments([*times, *known]) or [float(time) for time in times])[: len(times)]


def _is_dated(result: ForecastResult) -> bool:
    """A period of plain numbers is described by a number alone."""
    return " " in result.period


def _draw(series: Sequence[charts.Line], result: ForecastResult, request: dict[str, Any]) -> Markup:
    return charts.lines(series, request["time"], request["value"], is_time=_is_dated(result))


def _histories(result: ForecastResult, request: dict[str, Any]) -> Chart:
    drawn, note = charts.largest({name: group.observations for name, group in result.groups.items()})
    series, rows = [], []
    for name in drawn:
        history = thinned(result.groups[name].history, _MOST_PERIODS)
        mean, spread = np.array([(period.mean, period.spread) for period in history]).T
        times = _axis([period.time for period in history], result)
        series.append(
            charts.Line(name, times, mean.tolist(), (mean - spread).tolist(), (mean + spread).tolist())
        )
        rows += [(name, exact(period.time), period.count, period.mean, period.spread) for period in history]
    fitted = thinned(result.fitted, _MOST_PERIODS)
    series.append(
        charts.Line(
            "The fitted path",
            _axis([point.time for point in fitted], result),
            [point.value for point in fitted],
            is_dashed=True,
            colour=charts.INK,
        )
    )
    note = f"Each group's mean, within one standard deviation of its trajectories.{note}"
    if len(fitted) < len(result.fitted):
        note += f" {len(fitted)} of {len(result.fitted):,} periods are shown."
    return Chart(
        _draw(series, result, request),
        Table("Trajectories by group", ["Group", "Time", "Count", "Mean", "Standard deviation"], rows, note),
    )


def _paths(result: ForecastResult, request: dict[str, Any]) -> Chart:
    ahead = thinned(result.forecast, _MOST_PERIODS)
    past = thinned(result.fitted[-max(60, 4 * len(result.forecast)) :], _MOST_PERIODS)
    before, after = (_axis([point.time for point in points], result) for points in (past, ahead))
    name, is_pooled = words(request["objective"]), request["objective"] == "pooled"
    if not _is_panel(result):
        name, is_pooled = request["value"], True
    lower, upper = [point.lower for point in ahead], [point.upper for point in ahead]
    series = [
        charts.Line(name, before, [point.value for point in past], colour=charts.INK),
        charts.Line(name, [before[-1], after[0]], [past[-1].value, ahead[0].value], is_dashed=True),
        charts.Line(name, after, [point.value for point in ahead], lower, upper),
    ]
    if not is_pooled:
        pooled = [point.pooled for point in past] + [point.pooled for point in ahead]
        series.append(charts.Line("Pooled", before + after, pooled, is_dashed=True, colour=charts.PALETTE[5]))
    rows: list[tuple[object, ...]] = [
        (
            exact(point.time),
            point.value,
            point.lower,
            point.upper,
            point.path_lower,
            point.path_upper,
            point.pooled,
        )
        for point in ahead
    ]
    header = ["Time", "Forecast", "Individual, from", "Individual, to", "Path, from", "Path, to", "Pooled"]
    note = f"The band over the forecast should hold {result.intervals.level:.0%} of the values."
    if request["scope"] == "individual":
        header, rows = header[:4] + header[6:], [row[:4] + row[6:] for row in rows]
        note = "The past is the autoregression's fit. The band is the mean of the individuals' own intervals."
    return Chart(
        _draw(series, result, request),
        Table("Fair against pooled", header, rows, note)
        if not is_pooled
        else Table("The forecast", header[:-1], [row[:-1] for row in rows], note),
    )


def _losses(result: ForecastResult) -> Chart:
    worst_first = sorted(result.groups.items(), key=lambda item: -(item[1].loss or 0))
    points = [
        charts.Dot(name, _RIVALS[rival], loss or 0)
        for name, group in worst_first[:_MOST_ROWS]
        for rival, loss in (("model", group.loss), ("pooled", group.pooled_loss))
    ]
    rows = [
        (name, group.trajectories, group.loss, group.pooled_loss, group.nrmse, group.pooled_nrmse)
        for name, group in worst_first
    ]
    header = ["Group", "Trajectories", "Loss", "Pooled loss", "Error over spread", "Pooled error over spread"]
    return Chart(
        charts.bars(points, _LOSS, "Group"),
        Table("Loss by group", header, rows, "On the data that was fitted, the worst first."),
    )


def _backtest(backtest: ForecastBacktest, level: float) -> Chart:
    worst_first = sorted(backtest.groups.items(), key=lambda item: -item[1].model)
    rivals = [rival for rival, loss in backtest.overall if loss is not None]
    if backtest.verdicts.pooled is None:
        rivals.remove("pooled")
    points = [
        charts.Dot(name, _RIVALS[rival], getattr(losses, rival))
        for name, losses in worst_first[:_MOST_ROWS]
        for rival in rivals
        if rival != "mean"
    ]
    totals = [("The worst group", backtest.worst_group), ("Everyone", backtest.overall)] * (
        len(worst_first) > 1
    )
    rows = [[name, *(getattr(losses, rival) for rival in rivals)] for name, losses in worst_first + totals]
    header = ["Group", *(_RIVALS[rival] for rival in rivals)]
    if backtest.coverage:
        header.append(f"Held by the {level:.0%} interval")
        shares = [backtest.coverage[name] for name, _ in worst_first]
        for row, share in zip(rows, [*shares, min(shares), None], strict=False):
            row.append(percent(share, 0))
    note = f"Mean squared errors on {backtest.held_out_periods} periods that the model had not seen."
    return Chart(charts.bars(points, _LOSS, "Group"), Table("Backtest", header, rows, note))


VIEW = ResultView(
    "Forecast",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    finding=finding,
    labels={"horizon": "Periods ahead", "trajectory": "Whose observation it is", "level": "Interval's level"},
)
FORM = Form(
    "forecast",
    "Forecast",
    "Make one forecast that serves unequal groups.",
    f"{__package__}:form.html",
    situation="I have values over time, and need a forecast that serves every group.",
)
