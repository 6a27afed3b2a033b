"""The indices across groups, and what every table of an audit shares."""

from collections.abc import Collection, Mapping, Sequence

from markupsafe import Markup

from evenhand.app.features.audits.result import GroupFigures, Indices
from evenhand.app.features.audits.wording import p_figure
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import NOTHING, Figure, Table, failing, with_interval, words

MOST_DRAWN = 40

MEANINGS = {
    "disparate_impact": "The lowest impact ratio; 1 is parity",
    "independence": "Gap in selection rates",
    "separation": "Gap in false negative rates plus gap in false positive rates",
    "sufficiency": "Gaps in how often each decision is right",
    "inaccuracy": "Share of wrong decisions",
    "inaccuracy_reweighted": "The same, with groups weighted equally",
    "score_tv": "Distance between distributions of scores",
}


def indices_table(
    title: str, columns: Mapping[str, Indices], note: str = "", without: Collection[str] = ()
) -> Table:
    rows = [
        (words(name), meaning, *(cell(indices, name) for indices in columns.values()))
        for name, meaning in MEANINGS.items()
        if name not in without and any(getattr(indices, name) is not None for indices in columns.values())
    ]
    return Table(title, ["Index", "Meaning", *columns], rows, note)


def cell(figures: GroupFigures | Indices, name: str) -> str:
    return with_interval(getattr(figures, name), figures.intervals.get(name))


def p_cell(value: float | None, alpha: float) -> str:
    return NOTHING if value is None else failing(Figure(p_figure(value), value), "significant", value < alpha)


def decimals(value: float | None, digits: int = 2) -> str:
    return NOTHING if value is None else Figure(f"{round(value, digits) + 0:,.{digits}f}", value)


def ratio_dots(points: Sequence[charts.Dot]) -> Markup:
    top = 1.5 * max(1, *(dot.value for dot in points))
    return charts.dots(points, "Impact ratio", "Group", rule=0.8, top=top)
