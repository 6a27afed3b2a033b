"""A frontier: what each degree of parity costs."""

from collections.abc import Mapping, Sequence

from evenhand.app.features.repair.page.wording import (
    LABELS,
    METHOD,
    alternatives,
    cannot_tell,
    context_sentence,
    floor_sentence,
)
from evenhand.app.features.repair.result import FrontierResult
from evenhand.app.features.repair.solving.report import ORDER_KEPT
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, share
from evenhand.app.pages.site import Resource, ResultView
from evenhand.app.pages.understood import understood_section
from evenhand.app.web.caller import Caller

_GAP = "Gap left between groups"


def finding(resource: Resource) -> str:
    if doubt := cannot_tell(resource):
        return doubt
    result = FrontierResult.model_validate(resource["result"])
    start = f"The {'estimated ' * bool(result.context)}groups start {result.tv_before:.1%} apart"
    orders = [
        min(
            (value for value in point.distortion.rank_correlation.values() if value is not None), default=None
        )
        for point in result.points
    ]
    if orders[-1] is None:
        tightest = result.points[-1]
        moved = 1 - tightest.distortion.share_in_place
        return f"{start}, and bringing them within {tightest.tv_after:.1%} changes {moved:.0%} of people."
    kept = [at for at, order in enumerate(orders) if order is not None and order >= ORDER_KEPT]
    if not kept:
        return f"{start}, and every bound that was tried largely loses people's order."
    order = f"rank correlation {orders[kept[-1]]:.2f}"
    within = f"{start}, and can be brought within {result.points[kept[-1]].tv_after:.1%}"
    if kept[-1] == len(orders) - 1:
        return f"{within} with much of people's order kept ({order})."
    return f"{within} ({order}) before people's order is largely lost."


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result = FrontierResult.model_validate(resource["result"])
    points, gaps = result.points, [round(point.tv_after, 6) for point in result.points]
    orders = {
        name: [point.distortion.rank_correlation[name] for point in points]
        for name, correlation in points[0].distortion.rank_correlation.items()
        if correlation is not None
    }
    in_place = {"Left in place": [point.distortion.share_in_place for point in points]}
    drawn: list[tuple[str, str, Mapping[str, Sequence[float | None]], str]] = [
        (
            "How much order is kept",
            "Rank correlation",
            orders,
            "Under 0.5, a repaired value says little about who ranked higher.",
        ),
        (
            "How many people keep their values",
            "Share of people",
            in_place,
            "Even the loosest map blurs values a little.",
        ),
    ]
    figures = [
        Chart(
            charts.lines(
                [charts.Line(name, gaps, values) for name, values in series.items()],
                _GAP,
                axis,
                y_range=(min(0, *(value or 0 for values in series.values() for value in values)), 1),
            ),
            Table(
                title,
                [_GAP, *series],
                [[*map(share, row)] for row in zip(gaps, *series.values(), strict=True)],
                note,
            ),
        )
        for title, axis, series, note in drawn
        if series
    ]
    if result.chance_floor is not None:
        figures.append(_new_people(result, gaps, result.chance_floor))
    text = [
        "A map that cannot see groups closes the gap only by mixing people from both ends, so each step "
        "towards parity moves people further."
    ]
    if result.context:
        text.append(context_sentence(result.context, max(point.tv_allowance or 0 for point in points)))
    if result.chance_floor is not None:
        text.append(floor_sentence(result.chance_floor))
    text += alternatives([order for own in orders.values() for order in own], result.context is not None)
    understood = [] if result.table is None else [understood_section(result.table)]
    return [Section("The price", text), Section("Parity against its price", charts=figures), *understood]


def _new_people(result: FrontierResult, gaps: Sequence[float], floor: float) -> Chart:
    limits = [(new.lower, new.upper) for point in result.points if (new := point.tv_new_people)]
    lower, upper = zip(*limits, strict=True)
    middle = [(low + high) / 2 for low, high in limits]
    series = [
        charts.Line("To expect", gaps, middle, lower, upper),
        charts.Line("Chance alone", gaps, [floor] * len(gaps), is_dashed=True, colour=charts.INK),
    ]
    rows = [[*map(share, row)] for row in zip(gaps, lower, upper, strict=True)]
    note = "The 95% interval for as many people again. Where it flattens, a tighter bound buys nothing."
    return Chart(
        charts.lines(series, _GAP, "Gap among new people", y_range=(0, 1.05 * max(*upper, floor))),
        Table("The gap on new people", [_GAP, "From", "To"], rows, note),
    )


VIEW = ResultView(
    "Frontier",
    sections,
    METHOD,
    actions=f"{__package__}:frontier_actions.html",
    finding=finding,
    labels=LABELS,
    keywords="repair price cost trade-off",
)
