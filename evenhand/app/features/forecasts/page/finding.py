"""A forecast's headline: what is forecast, what fairness bought against pooling, and whether it has skill."""

from typing import Any

from evenhand.app.features.forecasts.page.charts import is_panel
from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.pages.blocks import exact, number

VERDICTS = {"better": "clearly beat", "unclear": "did not clearly beat", "not_better": "did not beat"}
_SIMPLE_RULES = {
    "last_value": "the last value",
    "mean": "the historical mean",
    "seasonal_naive": "the last season",
}
_WORST = {"better": "clearly lower", "unclear": "not clearly lower", "not_better": "no lower"}


def finding(resource: dict[str, Any]) -> str:
    result, request = ForecastResult.model_validate(resource["result"]), resource["request"]
    backtest, opening = result.backtest, _opening(result, request)
    if backtest is None:
        return f"{opening} There are too few periods to test it."
    simple = {
        _SIMPLE_RULES[rival]: found for rival, found in backtest.verdicts if found and rival != "pooled"
    }
    verdict = "better" if backtest.skill else "not_better" if "not_better" in simple.values() else "unclear"
    rules = joined(
        [rule for rule, found in simple.items() if found == verdict], "and" if backtest.skill else "or"
    )
    skill = f"On periods it had not seen, it {VERDICTS[verdict]} {rules}{for_whom(result, request)}."
    return " ".join(filter(None, [opening, skill, _against_pooled(result, backtest, request)]))


def for_whom(result: ForecastResult, request: dict[str, Any]) -> str:
    """Whose loss a verdict is on."""
    if request["objective"] == "instant":
        return " for the worst-served observation"
    if len(result.groups) == 1:
        return ""
    if request["objective"] == "regret":
        return " on regret, the loss that comes of sharing a forecast"
    return " for the worst-served group" if request["objective"] == "subgroup" else " on average"


def _opening(result: ForecastResult, request: dict[str, Any]) -> str:
    first = result.forecast[0]
    figure = f"of {request['value']} for {exact(first.time)} is {number(first.value)}"
    if not is_panel(result):
        return f"The forecast {figure}."
    if request["scope"] == "individual":
        return (
            f"Each {request.get('trajectory') or 'group'} has its own forecast; the mean forecast {figure}."
        )
    return f"The forecast {figure}, one figure for everyone."


def _against_pooled(result: ForecastResult, backtest: ForecastBacktest, request: dict[str, Any]) -> str:
    verdict, objective = backtest.verdicts.pooled, request["objective"]
    if verdict is None:
        return ""
    if result.objective_used == "pooled":
        return "The fair objective did not clearly beat pooling, so the pooled forecasts are given."
    if request["scope"] == "individual" and result.objective_used and result.mix and verdict != "better":
        return (
            "The fair objective is used, as it has clearly beaten pooling; a backtest of that choice shows "
            "no clear gain."
        )
    if objective == "instant":
        gain = f"the worst single loss was {_WORST[verdict]}"
    else:
        measure, ours, theirs = (
            "worst-served group's loss",
            backtest.worst_group.model,
            backtest.worst_group.pooled,
        )
        if objective == "regret":
            measure, parts = "worst group's regret", backtest.regrets.values()
            ours, theirs = max(part.regret for part in parts), max(part.pooled_regret for part in parts)
        gain = f"the {measure} was {_change(ours, theirs)}{', which may be chance' * (verdict == 'unclear')}"
    everyone = _change(backtest.overall.model, backtest.overall.pooled)
    return f"Against a pooled forecast, {gain}, and everyone's loss was {everyone}."


def _change(ours: float, theirs: float) -> str:
    if abs(ours - theirs) <= 0.005 * theirs:
        return "the same"
    if ours >= 2 * theirs:
        return f"{ours / theirs:,.1f} times as high" if theirs > 0 else "higher"
    return f"{abs(ours / theirs - 1):.0%} {'lower' if ours < theirs else 'higher'}"


def joined(parts: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
