"""A forecast: the groups' histories, fair against pooled, the backtest and the certificate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, number, thinned, words
from evenhand.app.pages.site import Form, ResultView
from evenhand.app.tables.times.calendar import Time
from evenhand.app.web.caller import Caller

METHOD = (
    "One path, blind to groups, is fitted to all trajectories as the output of a linear dynamical system. "
    "The subgroup "
    "objective minimises the largest group's mean squared error, the instant objective the largest single "
    "one, and the "
    "pooled objective their mean. Settings that were left open are chosen by validation on earlier "
    "periods. The backtest "
    "repeats every choice on earlier periods alone, and is the only evidence of forecasting skill: the "
    "certificate "
    "bounds the fit to the past, and says nothing of the future."
)

_MOST_PERIODS, _MOST_ROWS = 150, 30
_RIVALS = {
    "model": "This model",
    "pooled": "Pooled model",
    "last_value": "Last value",
    "mean": "Historical mean",
}
_VERDICTS = {"better": "clearly beat", "unclear": "did not clearly beat", "not_better": "did not beat"}
_LOSS = "Mean squared error"


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, request = ForecastResult.model_validate(resource["result"]), resource["request"]
    first, certificate = result.forecast[0], result.certificate
    interval = f"{number(first.lower)} to {number(first.upper)}"
    figures = {
        f"Forecast for {exact(first.time)}": number(first.value),
        f"{result.intervals.level:.0%} interval for one individual": interval,
        "Skill on held-out periods": "Untested"
        if result.backtest is None
        else "Shown"
        if result.backtest.skill
        else "Not shown",
    }
    bounds = [
        ("Objective", certificate.objective),
        ("Lower bound", certificate.lower_bound),
        ("Relative gap", certificate.gap),
    ]
    model = [
        (words(name) if len(name) > 2 else name, _matrix(value))
        for name, value in result.model
        if value is not None
    ]
    return [
        Section(
            "Forecast", list(_price(result)), figures, [_histories(result, request), _paths(result, request)]
        ),
        Section(
            "Who bears the error",
            charts=[_losses(result), *([_backtest(result.backtest)] if result.backtest else [])],
        ),
        Section(
            "Certificate and model",
            [certificate.statement, *([certificate.reason] if certificate.reason else [])],
            tables=[
                Table("Certificate", ["Figure", "Value"], bounds),
                Table("Model", ["Part", "Value"], model),
            ],
        ),
    ]


def _matrix(value: object) -> str:
    return f"[{', '.join(map(_matrix, thinned(value, 13)))}]" if isinstance(value, list) else number(value)


def _price(result: ForecastResult) -> Iterator[str]:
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
    if backtest := result.backtest:
        clauses = [
            f"{verb} {' or '.join(rivals) if verdict != 'better' else ' and '.join(rivals)}"
            for verdict, verb in _VERDICTS.items()
            if (
                rivals := [
                    f"the {_RIVALS[rival].lower()}" for rival, found in backtest.verdicts if found == verdict
                ]
            )
        ]
        yield f"On {backtest.held_out_periods} held-out periods, the model {'; it '.join(clauses)}."


def _axis(times: Sequence[Time]) -> list[float]:
    """Numbers as they are, and dates as milliseconds."""

    def place(time: Time) -> float:
        if not isinstance(time, str):
            return time
        year, is_quarter, quarter = time.partition("Q")
        return float(
            np.datetime64(f"{year}-{3 * int(quarter) - 2:02d}" if is_quarter else time, "ms").astype(np.int64)
        )

    return [place(time) for time in times]


def _draw(series: Sequence[charts.Line], result: ForecastResult, request: dict[str, Any]) -> Markup:
    return charts.lines(
        series, request["time"], request["value"], is_time=isinstance(result.forecast[0].time, str)
    )


def _histories(result: ForecastResult, request: dict[str, Any]) -> Chart:
    drawn, note = charts.largest({name: group.observations for name, group in result.groups.items()})
    series, rows = [], []
    for name in drawn:
        history = thinned(result.groups[name].history, _MOST_PERIODS)
        mean, spread = np.array([(period.mean, period.spread) for period in history]).T
        times = _axis([period.time for period in history])
        series.append(
            charts.Line(name, times, mean.tolist(), (mean - spread).tolist(), (mean + spread).tolist())
        )
        rows += [(name, exact(period.time), period.count, period.mean, period.spread) for period in history]
    fitted = thinned(result.fitted, _MOST_PERIODS)
    series.append(
        charts.Line(
            "The fitted path",
            _axis([point.time for point in fitted]),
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
    before, after = (_axis([point.time for point in points]) for points in (past, ahead))
    name, is_pooled = f"{words(request['objective'])} objective", request["objective"] == "pooled"
    lower, upper = [point.lower for point in ahead], [point.upper for point in ahead]
    series = [
        charts.Line(name, before, [point.value for point in past], colour=charts.INK),
        charts.Line(name, [before[-1], after[0]], [past[-1].value, ahead[0].value], is_dashed=True),
        charts.Line(name, after, [point.value for point in ahead], lower, upper),
    ]
    if not is_pooled:
        pooled = [point.pooled for point in past] + [point.pooled for point in ahead]
        series.append(
            charts.Line("Pooled objective", before + after, pooled, is_dashed=True, colour=charts.PALETTE[5])
        )
    rows = [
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
    note = f"The band over the forecast should hold {result.intervals.level:.0%} of individuals' values."
    return Chart(
        _draw(series, result, request),
        Table("The forecast" if is_pooled else "Fair against pooled", header, rows, note),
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
    header = ["Group", "Trajectories", "Loss", "Pooled loss", "nrmse", "Pooled nrmse"]
    return Chart(
        charts.bars(points, _LOSS, "Group"),
        Table("Loss by group", header, rows, "On the data that was fitted, the worst first."),
    )


def _backtest(backtest: ForecastBacktest) -> Chart:
    worst_first = sorted(backtest.groups.items(), key=lambda item: -item[1].model)
    points = [
        charts.Dot(name, _RIVALS[rival], loss)
        for name, losses in worst_first[:_MOST_ROWS]
        for rival, loss in losses
        if rival != "mean"
    ]
    named = [*worst_first, ("The worst group", backtest.worst_group), ("Everyone", backtest.overall)]
    rows = [(name, *(getattr(losses, rival) for rival in _RIVALS)) for name, losses in named]
    note = f"On {backtest.held_out_periods} periods that the model had not seen."
    return Chart(
        charts.bars(points, _LOSS, "Group"), Table("Backtest", ["Group", *_RIVALS.values()], rows, note)
    )


VIEW = ResultView("Forecast", sections, METHOD, actions=f"{__package__}:actions.html")
FORM = Form(
    "forecast", "Forecast", "Make one forecast that serves unequal groups.", f"{__package__}:form.html"
)
