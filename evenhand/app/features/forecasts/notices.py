"""What a reader should know before relying on a forecast's result."""

import numpy as np

from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.features.forecasts.result import ForecastBacktest, ForecastResult
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted

_WIDE_GAP = 0.01
_SHORTFALL = 0.15
_NEARLY_ALL = 0.9
_DEAR = 1.5
"""Everyone's loss, over what it is with the pooled objective."""


def result_notices(request: ForecastRequest, result: ForecastResult) -> list[Notice]:
    messages = _about_backtest(result.backtest, request.level) | _about_bounds(request, result)
    messages |= _about_fairness(request, result) | _about_shocks(result)
    if request.engine == "moment" and (request.order or 1) == 1:
        messages["dynamics_unconstrained"] = (
            "At order 1 the relaxation leaves the dynamics unconstrained: it fits any series, noise "
            "included, and determines no G, F, V or W. The forecast only carries the last fitted value "
            "forward. Use the state-space or operator engine to learn a system."
        )
    elif result.model.G is None:
        messages["no_system"] = (
            "The relaxation does not single out one system, so there is no G, F, V or W, and the forecast "
            "only carries the last fitted value forward."
        )
    elif result.certificate.gap is None or result.certificate.gap > _WIDE_GAP:
        reason = result.certificate.reason or "Either a better fit exists or the bound is loose."
        fit = "The fit"
        if request.scope == "individual" and result.mix is not None:
            fit = "The autoregression, one member of the ensemble,"
        messages["not_certified"] = f"{fit} is not shown to be within {_WIDE_GAP:.0%} of the best. {reason}"

    if unfitted := [name for name, group in result.groups.items() if group.loss is None]:
        messages["loss_undefined"] = (
            f"No trajectory of {quoted(unfitted)} has enough consecutive periods for a one-step error, so "
            "the rule was fitted without them and they have no loss on the past."
        )
    if flat := [
        name for name, group in result.groups.items() if group.nrmse is None and name not in unfitted
    ]:
        messages["nrmse_undefined"] = (
            f"The values of {quoted(flat)} do not vary, so their error cannot be set against their spread."
        )
    return [Notice(code=code, message=message) for code, message in messages.items()]


def _about_fairness(request: ForecastRequest, result: ForecastResult) -> dict[str, str]:
    messages, backtest = {}, result.backtest
    if request.objective == "pooled" or (request.objective != "instant" and len(result.groups) == 1):
        return {}
    if result.objective_used == "pooled":
        messages["pooled_used"] = (
            f"Held-out periods gave no clear evidence that the {request.objective} objective does better "
            "than pooling, even by its own loss. So these are the pooled objective's forecasts."
        )
    elif backtest and backtest.verdicts.pooled == "not_better":
        messages["not_better_than_pooled"] = (
            f"{_held_out(backtest)} the fair forecast did not beat the pooled one, even by the fair "
            "objective's own loss."
        )

    if backtest is None:
        fitted = [group for group in result.groups.values() if group.loss is not None]
        weights = [group.observations / sum(group.observations for group in fitted) for group in fitted]
        where, losses = (
            "On the past",
            [(g.loss or 0, g.pooled_loss or 0, g.unavoidable_loss or 0) for g in fitted],
        )
        everyone, pooled, _ = np.dot(weights, losses)
        _, worst, unavoidable = np.max(losses, axis=0)
    else:
        where, everyone, pooled = _held_out(backtest), backtest.overall.model, backtest.overall.pooled
        worst = backtest.worst_group.pooled
        unavoidable = max(parts.unavoidable_loss for parts in backtest.regrets.values())
    if everyone > _DEAR * pooled > 0 and result.objective_used != "pooled":
        cause = "It follows the most extreme values. " * (request.objective == "instant")
        other = "subgroup or regret" if request.objective == "instant" else "pooled"
        other += " objective" + ", or a forecast for each trajectory" * (request.scope == "population")
        messages["costly_objective"] = (
            f"{where} the {request.objective} objective made everyone's mean loss {everyone / pooled:,.1f} "
            f"times that of the pooled forecast. {cause}Consider the {other}."
        )
    if request.objective == "subgroup" and unavoidable >= _NEARLY_ALL * worst > 0:
        part = "was its own spread, which no shared forecast can lower"
        if request.scope == "individual":
            part = "remained even with forecasts made for that group alone"
        messages["loss_is_spread"] = (
            f"{where}, {min(unavoidable / worst, 1):.0%} of the worst group's loss with the pooled forecast "
            f"{part}. So minimising the worst loss cannot help much. The regret objective serves instead the "
            "group that loses most by sharing a forecast."
        )
    return messages


def _about_shocks(result: ForecastResult) -> dict[str, str]:
    if not result.set_aside:
        return {}
    largest = sorted(result.set_aside, key=lambda span: -span.observations)[:5]
    spans = [
        " to ".join(dict.fromkeys(repr(str(time)) for time in (span.first, span.last)))
        for span in result.set_aside
        if span in largest
    ]
    others = len(result.set_aside) - len(spans)
    count = sum(span.observations for span in result.set_aside)
    return {
        "shocks_set_aside": f"The values far from their season and level at {', '.join(spans)}"
        f"{f' and {others:,} other times' * (others > 0)} ({count:,} in all) were set aside as passing "
        "shocks, so the forecast does not expect them again. Set `keep_shocks` to use them."
    }


def _held_out(backtest: ForecastBacktest) -> str:
    return f"On {backtest.held_out_periods} held-out period{'s' * (backtest.held_out_periods > 1)}"


def _about_bounds(request: ForecastRequest, result: ForecastResult) -> dict[str, str]:
    """A bound that only trims an interval is in the result. One that stops the forecast gets a warning."""
    for name, bound in result.bounds:
        held = [point.time for point in result.forecast if point.value == bound]
        if held and result.model.fit is not None:
            reason = f"That is the {name} you gave."
            if getattr(request, name) == "auto":
                reason = f"No value seen passes it. If values can, set the {name} to none."
            return {
                "held_at_bound": f"The forecast is held at a {name} of {bound:.10g}, first at {held[0]}, "
                f"where its course would have taken it past. {reason}"
            }
    return {}


def _about_backtest(backtest: ForecastBacktest | None, level: float) -> dict[str, str]:
    if backtest is None:
        return {"no_backtest": "There are too few periods to hold any out, so the forecast is untested."}
    messages, verdicts = {}, backtest.verdicts
    held = _held_out(backtest)
    rivals = {
        "the last value": verdicts.last_value,
        "the historical mean": verdicts.mean,
        "repeating the last season": verdicts.seasonal_naive,
    }
    if unbeaten := [name for name, verdict in rivals.items() if verdict == "not_better"]:
        messages["no_skill"] = (
            f"{held} the model did not beat {' or '.join(unbeaten)}, so the backtest shows no forecasting "
            "skill."
        )
    elif close := [name for name, verdict in rivals.items() if verdict == "unclear"]:
        messages["skill_unclear"] = (
            f"{held} the model did not clearly beat {' or '.join(close)}: its lead may be chance."
        )
    coverage = backtest.coverage or {}
    if backtest.held_out_periods >= 4 and (
        missed := [name for name, share in coverage.items() if share < level - _SHORTFALL]
    ):
        messages["low_coverage"] = (
            f"{held} the {level:.0%} intervals held as few as {min(coverage.values()):.0%} of the values of "
            f"{quoted(missed)}. Those misses have been used to size the present intervals, which may still "
            "be too narrow for them."
        )
    return messages
