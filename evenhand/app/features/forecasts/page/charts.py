"""A forecast's charts: fair against pooled, the groups' histories, the backtest and the losses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Table, exact, percent, thinned, words
from evenhand.models.tables.times.calendar import Time
from evenhand.models.tables.times.reading import label_moments

_MOST_PERIODS, _MOST_ROWS = 150, 30
RIVALS = {
    "model": "This model",
    "pooled": "Pooled model",
    "last_value": "Last value",
    "mean": "Historical mean",
    "seasonal_naive": "Last season",
}
_LOSS = "Mean squared error"


def is_panel(result: ForecastResult) -> bool:
    return sum(group.trajectories for group in result.groups.values()) > 1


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


def histories_chart(result: ForecastResult, request: dict[str, Any]) -> Chart:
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


def groups_ahead_chart(result: ForecastResult, request: dict[str, Any]) -> Chart:
    """Each group's recent mean, and then the mean of its members' own forecasts."""
    groups = {name: group for name, group in result.groups.items() if group.forecast}
    drawn, note = charts.largest({name: group.observations for name, group in groups.items()})
    series = []
    for name in drawn:
        past = thinned(groups[name].history[-max(60, 4 * len(result.forecast)) :], _MOST_PERIODS)
        for periods in (past, [past[-1], *thinned(groups[name].forecast, _MOST_PERIODS)]):
            times = _axis([period.time for period in periods], result)
            series.append(
                charts.Line(name, times, [period.mean for period in periods], is_dashed=periods is not past)
            )
    rows = [
        (name, exact(period.time), period.count, period.mean, period.spread)
        for name, group in groups.items()
        for period in thinned(group.forecast, _MOST_ROWS)
    ]
    header = ["Group", "Time", "Trajectories", "Mean forecast", "Standard deviation among them"]
    note = f"Each group's mean so far, and dashed, the mean of its members' own forecasts.{note}"
    return Chart(_draw(series, result, request), Table("Forecasts by group", header, rows, note))


def paths_chart(result: ForecastResult, request: dict[str, Any]) -> Chart:
    ahead = thinned(result.forecast, _MOST_PERIODS)
    past = thinned(result.fitted[-max(60, 4 * len(result.forecast)) :], _MOST_PERIODS)
    before, after = (_axis([point.time for point in points], result) for points in (past, ahead))
    name, is_pooled = words(request["objective"]), request["objective"] == "pooled"
    if result.objective_used == "pooled":
        name, is_pooled = words("pooled"), True
    if not is_panel(result):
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


def losses_chart(result: ForecastResult) -> Chart:
    worst_first = sorted(result.groups.items(), key=lambda item: -(item[1].loss or 0))
    points = [
        charts.Dot(name, RIVALS[rival], loss or 0)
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


def rival_verdicts(backtest: ForecastBacktest) -> dict[str, str]:
    """The pooled forecast is no rival where the model was that forecast at every origin."""
    same = backtest.overall.model == backtest.overall.pooled
    return {rival: found for rival, found in backtest.verdicts if found and not (same and rival == "pooled")}


def backtest_chart(backtest: ForecastBacktest, level: float) -> Chart:
    worst_first = sorted(backtest.groups.items(), key=lambda item: -item[1].model)
    rivals = [rival for rival, loss in backtest.overall if loss is not None]
    if "pooled" not in rival_verdicts(backtest):
        rivals.remove("pooled")
    points = [
        charts.Dot(name, RIVALS[rival], getattr(losses, rival))
        for name, losses in worst_first[:_MOST_ROWS]
        for rival in rivals
        if rival != "mean"
    ]
    totals = [("The worst group", backtest.worst_group), ("Everyone", backtest.overall)] * (
        len(worst_first) > 1
    )
    rows = [[name, *(getattr(losses, rival) for rival in rivals)] for name, losses in worst_first + totals]
    header = ["Group", *(RIVALS[rival] for rival in rivals)]
    if backtest.coverage:
        header.append(f"Held by the {level:.0%} interval")
        shares = [backtest.coverage[name] for name, _ in worst_first]
        for row, share in zip(rows, [*shares, min(shares), None], strict=False):
            row.append(percent(share, 0))
    note = f"Mean squared errors on {backtest.held_out_periods} periods that the model had not seen."
    return Chart(charts.bars(points, _LOSS, "Group"), Table("Backtest", header, rows, note))


def regrets_table(backtest: ForecastBacktest, scope: str) -> Table:
    rows = [
        (name, backtest.groups[name].model, parts.unavoidable_loss, parts.regret, parts.pooled_regret)
        for name, parts in sorted(backtest.regrets.items(), key=lambda item: -item[1].regret)
    ]
    own = (
        "its spread about its own mean"
        if scope == "population"
        else "its loss with forecasts made for it alone"
    )
    header = ["Group", "Loss", "Unavoidable", "Lost by sharing", "Lost by sharing the pooled model"]
    note = f"A group's unavoidable loss is {own}. The rest, its regret, comes of sharing with other groups."
    return Table("What sharing a forecast costs each group", header, rows, note)
