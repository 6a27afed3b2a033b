"""An audit: impact ratios, error rates, indices and the sweep; and two audits side by side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from markupsafe import Markup

from evenhand.app.features.audits.comparison import compare
from evenhand.app.features.audits.result import AuditComparison, AuditResult, Breakdown, GroupFigures, Indices
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, share, with_interval, words
from evenhand.app.pages.site import Form, ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "Rows are reduced to counts by group, outcome and decision. Rates have exact binomial "
    "(Clopper-Pearson) intervals, "
    "on the effective number of people where there are survey weights. An impact ratio is a group's rate "
    "of favourable "
    "decisions over the reference group's. Gaps are those of the worst pair of groups, and their intervals "
    "allow for "
    "having picked that pair. Intervals cover sampling chance alone. An audit does not show why groups "
    "differ, whether "
    "a difference is justified, or whether the recorded outcomes are themselves fair."
)

_MOST_ROWS = 40
_MEANINGS = {
    "disparate_impact": "The lowest impact ratio; 1 is parity",
    "independence": "Gap in selection rates",
    "separation": "Gap in false negative rates plus gap in false positive rates",
    "sufficiency": "Gaps in how often each decision is right",
    "inaccuracy": "Share of wrong decisions",
    "inaccuracy_reweighted": "The same, with groups weighted equally",
    "score_tv": "Distance between distributions of scores",
}
_ERRORS = ("false_positive_rate", "false_negative_rate")
_RATES = ("base_rate", *_ERRORS, "positive_predictive_value", "negative_predictive_value", "f1")


def sections(resource: dict[str, Any], caller: Caller) -> list[Section]:
    result, request = AuditResult.model_validate(resource["result"]), resource["request"]
    indices, level = result.indices, f"{100 * request['confidence']:g}%"
    figures = {
        "Lowest impact ratio": share(indices.disparate_impact),
        "Gap in selection rates": share(indices.independence),
        "Rows audited": f"{result.rows.audited:,} of {result.rows.total:,}",
    }
    found = [
        Section("Finding", list(_finding(result, request["favourable"], level)), figures),
        _breakdown("By group", result, level),
        Section(
            "Across groups", tables=[indices_table(f"Indices, with {level} intervals", {"Value": indices})]
        ),
        *(_breakdown(f"By {name} alone", alone, level) for name, alone in result.attributes.items()),
    ]
    return [*found, _sweep(result)] if result.sweep else found


def comparison_section(comparison: AuditComparison) -> Section:
    ratios = {name: changes["impact_ratio"] for name, changes in comparison.groups.items()}
    points = [
        charts.Dot(name, words(side), value, change.intervals[side])
        for name, change in list(ratios.items())[:_MOST_ROWS]
        for side, value in (("before", change.before), ("after", change.after))
        if value is not None
    ]
    sides = ("before", "after", "change")
    by_group, by_index = (
        [
            (name, *(with_interval(getattr(change, side), change.intervals[side]) for side in sides))
            for name, change in changes.items()
            if change.change is not None
        ]
        for changes in (ratios, {words(name): comparison.indices[name] for name in _MEANINGS})
    )
    before, after = (audit.name or audit.id for audit in (comparison.before, comparison.after))
    table = Table("Impact ratios", ["Group", *map(words, sides)], by_group, "The dashed line is four fifths.")
    return Section(
        "Before against after",
        [
            f"Before is “{before}”, and after is “{after}”.",
            *(warning.message for warning in comparison.warnings),
        ],
        charts=[Chart(_ratio_dots(points), table)] if points else [],
        tables=[Table("Indices", ["Index", *map(words, sides)], by_index)],
    )


def indices_table(title: str, columns: Mapping[str, Indices]) -> Table:
    rows = [
        (words(name), meaning, *(_cell(indices, name) for indices in columns.values()))
        for name, meaning in _MEANINGS.items()
        if any(getattr(indices, name) is not None for indices in columns.values())
    ]
    return Table(title, ["Index", "Meaning", *columns], rows)


def _cell(figures: GroupFigures | Indices, name: str) -> str:
    return with_interval(getattr(figures, name), figures.intervals[name])


def _finding(result: AuditResult, favourable: str, level: str) -> Iterator[str]:
    ratios = {
        name: group.impact_ratio
        for name, group in result.groups.items()
        if group.impact_ratio is not None and name != result.reference
    }
    if ratios:
        lowest = min(ratios, key=ratios.__getitem__)
        ratio = _cell(result.groups[lowest], "impact_ratio").replace("(", f"({level} interval: ")
        yield (
            f"“{lowest}” gets a {favourable} decision {ratio} times as often as “{result.reference}”. A "
            "ratio "
            "under four fifths is a screening signal, not a legal verdict, and one above it is no proof of "
            "fairness."
        )
    yield f"A {favourable} decision is taken to be the one that a person would want."
    rows = result.rows
    if rows.audited < rows.total:
        yield (
            f"Left out: {rows.unknown_group:,} rows of unknown group, {rows.other_groups:,} of other groups "
            "and "
            f"{rows.no_decision:,} with no decision."
        )


def _ratio_dots(points: Sequence[charts.Dot]) -> Markup:
    return charts.dots(
        points, "Impact ratio", "Group", rule=0.8, top=1.5 * max(1, *(dot.value for dot in points))
    )


def _breakdown(title: str, breakdown: Breakdown, level: str) -> Section:
    groups = breakdown.groups
    drawn, note = charts.largest({name: group.count for name, group in groups.items()}, _MOST_ROWS)
    note = f"Lines are {level} intervals.{note}"

    def points(*figures: str) -> list[charts.Dot]:
        return [
            charts.Dot(name, words(figure), value, groups[name].intervals[figure])
            for name in drawn
            for figure in figures
            if (value := getattr(groups[name], figure)) is not None
        ]

    def table(title: str, figures: Sequence[str], note: str = "") -> Table:
        rows = [
            (name, f"{group.count:,}", *(_cell(group, figure) for figure in figures))
            for name, group in groups.items()
        ]
        return Table(title, ["Group", "Rows", *map(words, figures)], rows, note)

    figures, tables = [], [table("Selection", ["selection_rate", "impact_ratio"])]
    if ratios := points("impact_ratio"):
        against = f"Against “{breakdown.reference}”. The dashed line is four fifths. {note}"
        figures.append(Chart(_ratio_dots(ratios), table("Impact ratios", ["impact_ratio"], against)))
    if errors := points(*_ERRORS):
        figures.append(Chart(charts.dots(errors, "Rate", "Group"), table("Error rates", _ERRORS, note)))
        tables.append(table("Outcomes", _RATES))
    else:
        rates = points("selection_rate")
        figures.append(
            Chart(
                charts.dots(rates, "Selection rate", "Group"),
                table("Selection rates", ["selection_rate"], note),
            )
        )
    return Section(title, charts=figures, tables=tables)


def _sweep(result: AuditResult) -> Section:
    drawn, note = charts.largest({name: group.count for name, group in result.groups.items()})
    cuts = [point.threshold for point in result.sweep]
    ratios = {name: [point.groups[name].impact_ratio for point in result.sweep] for name in drawn}
    indices = {
        words(name): [getattr(point.indices, name) for point in result.sweep]
        for name in ("independence", "separation", "sufficiency", "inaccuracy")
        if getattr(result.indices, name) is not None
    }
    four_fifths = charts.Line("Four fifths", cuts, [0.8] * len(cuts), is_dashed=True, colour=charts.INK)
    figures = [
        Chart(
            charts.lines(
                [*(charts.Line(name, cuts, values) for name, values in series.items()), *extra],
                "Threshold",
                axis,
            ),
            Table(
                title,
                ["Threshold", *series],
                [(exact(cut), *map(share, row)) for cut, *row in zip(cuts, *series.values(), strict=True)],
                remark,
            ),
        )
        for title, axis, series, extra, remark in (
            ("Impact ratios by threshold", "Impact ratio", ratios, [four_fifths], note),
            ("Indices by threshold", "Index (lower is better)", indices, [], ""),
        )
        if series
    ]
    return Section("Other thresholds", ["The same audit, with one threshold for everyone."], charts=figures)


VIEW = ResultView(
    "Audit", sections, METHOD, comparison=lambda before, after: comparison_section(compare(before, after))
)
FORM = Form(
    "audit", "Audit", "See how decisions or scores differ between groups.", f"{__package__}:form.html"
)
