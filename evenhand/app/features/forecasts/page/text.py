"""The sections of a forecast's page."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from evenhand.app.features.forecasts.page.charts import (
    RIVALS,
    backtest_chart,
    groups_ahead_chart,
    histories_chart,
    is_panel,
    losses_chart,
    paths_chart,
    regrets_table,
    rival_verdicts,
)
from evenhand.app.features.forecasts.page.finding import VERDICTS, for_whom, joined
from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.pages.blocks import Section, Table, exact, failing, number, percent, thinned, words
from evenhand.app.web.caller import Caller

_MEMBERS = {
    "smoothing": "Smoothing of its own values",
    "proportional": "Smoothing of its own growth",
    "common_movement": "The panel's movement, and its gap to it",
    "change_regression": "A shared regression on recent changes",
    "autoregression": "A shared autoregression",
    "naive": "Its last value, or last season",
}


def _losers(backtest: ForecastBacktest) -> dict[str, list[str]]:
    """For each rival, the groups that it would have served better."""
    return {
        rival: [name for name, loss in backtest.groups.items() if loss.model > 1.001 * getattr(loss, rival)]
        for rival in rival_verdicts(backtest)
    }


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, request = ForecastResult.model_validate(resource["result"]), resource["request"]
    first, backtest = result.forecast[0], result.backtest
    whose = ""
    if is_panel(result):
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
    drawn = [paths_chart(result, request), histories_chart(result, request)]
    if len(result.groups) > 1 and any(group.forecast for group in result.groups.values()):
        drawn = [groups_ahead_chart(result, request), drawn[0]]
    found = [Section("Forecast", list(_assumptions(result, request)), figures, drawn)]
    if backtest is not None:
        text = list(_verdicts(backtest, for_whom(result, request)))
        tables = [regrets_table(backtest, request["scope"])] if len(backtest.regrets) > 1 else []
        chart = backtest_chart(backtest, result.intervals.level)
        found.append(Section("On periods it had not seen", text, charts=[chart], tables=tables))
    if len(result.groups) > 1:
        found.append(
            Section(
                "Who bears the error on the past",
                list(_price(result, request)),
                charts=[losses_chart(result)],
            )
        )
    return [*found, _workings(result)]


def _assumptions(result: ForecastResult, request: dict[str, Any]) -> Iterator[str]:
    if request["scope"] == "individual" and is_panel(result):
        yield (
            "Each trajectory has a forecast and an interval of its own. Shown here are their means. "
            "“Forecast each trajectory” downloads them all."
        )
    elif is_panel(result):
        yield (
            "This is one path that everyone shares. For a forecast of each trajectory, run it again and ask "
            "for that."
        )
    if result.seasons:
        yield f"It follows a season of {' and one of '.join(map(str, result.seasons))} periods."
    if result.set_aside:
        count = sum(span.observations for span in result.set_aside)
        yield f"It leaves out {count:,} value{'s' * (count > 1)} that seemed a passing shock."
    limits = [
        f"{side} {exact(bound)}{', which no value seen passes' * (request.get(name) == 'auto')}"
        for (name, bound), side in zip(result.bounds, ("below", "above"), strict=True)
        if any(bound in (point.lower, point.upper) for point in result.forecast)
    ]
    if limits:
        yield f"Neither the forecast nor its interval may go {', or '.join(limits)}."


def _verdicts(backtest: ForecastBacktest, whom: str) -> Iterator[str]:
    verdicts = rival_verdicts(backtest)
    clauses = [
        f"{verb} {joined(rivals, 'and' if verdict == 'better' else 'or')}"
        for verdict, verb in VERDICTS.items()
        if (
            rivals := [
                f"the {RIVALS[rival].lower()}" for rival, found in verdicts.items() if found == verdict
            ]
        )
    ]
    periods = f"{backtest.held_out_periods} held-out period{'s' * (backtest.held_out_periods > 1)}"
    yield f"On {periods}{whom and ', judged' + whom}, the model {'; it '.join(clauses)}."
    if len(backtest.groups) > 1:
        clauses = [
            f"{len(names)} of {len(backtest.groups)} did worse than with the {RIVALS[rival].lower()} "
            f"({_listed(names)})"
            for rival, names in _losers(backtest).items()
            if names
        ]
        yield f"Group by group, {'; '.join(clauses) or 'none did worse than with any of these'}."


def _listed(names: list[str]) -> str:
    return ", ".join(f"“{name}”" for name in names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _workings(result: ForecastResult) -> Section:
    certificate, tables = result.certificate, []
    if result.mix is not None:
        rows = [(_MEMBERS[name], percent(weight)) for name, weight in result.mix.weights.items()]
        sampled = result.mix.sampled_trajectories
        note = f"Learned and tested on a sample of {sampled:,} trajectories." if sampled else ""
        tables.append(Table("The ensemble that forecasts a trajectory", ["Member", "Weight"], rows, note))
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
        yield "These are the one-step errors of the autoregression, which is only one member of the ensemble."
    losses = {
        name: (group.loss, group.pooled_loss)
        for name, group in result.groups.items()
        if group.loss is not None and group.pooled_loss is not None
    }
    if len(losses) > 1 and result.objective_used != "pooled":
        measure, judged = "worst-served group's loss", list(losses.values())
        if request["objective"] == "regret":
            measure = "worst group's regret"
            judged = [(group.regret or 0, group.pooled_regret or 0) for group in result.groups.values()]
        fair, pooled = np.max(judged, axis=0).tolist()
        text = f"On the past, the {measure} is {number(fair)}, against {number(pooled)} with the pooled fit."
        payer = max(losses, key=lambda name: losses[name][0] - losses[name][1])
        now, then = losses[payer]
        yield text + f" “{payer}” pays most for that: its loss goes from {number(then)} to {number(now)}." * (
            now > 1.001 * then
        )
