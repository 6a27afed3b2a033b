"""A frontier: what each degree of parity costs."""

from collections.abc import Mapping, Sequence
from typing import Any

from evenhand.app.features.repair.page.repair_map import METHOD
from evenhand.app.features.repair.result import FrontierResult
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, share
from evenhand.app.pages.site import ResultView
from evenhand.app.web.caller import Caller

_GAP = "Gap left between groups (TV)"


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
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
    text = (
        f"The groups start {result.tv_before:.1%} apart. A map that cannot see groups closes that gap only "
        "by mixing "
        "people from both ends, so each step towards parity moves people further."
    )
    return [Section("Parity against its price", [text], charts=figures)]


VIEW = ResultView("Frontier", sections, METHOD, actions=f"{__package__}:frontier_actions.html")
