"""One grouping's tables and charts: rates, ratios, tests and strata."""

from collections.abc import Mapping, Sequence
from typing import Any

from evenhand.app.features.audits.page.headline import Gap, gaps_against_larger
from evenhand.app.features.audits.page.indices import MOST_DRAWN, cell, decimals, p_cell, ratio_dots
from evenhand.app.features.audits.result import FOUR_FIFTHS, Breakdown, GroupFigures, RateSignificance
from evenhand.app.features.audits.wording import joined
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    NOTHING,
    Chart,
    Figure,
    Section,
    Table,
    count,
    failing,
    number,
    share,
    words,
)

_MOST_STRATUM_ROWS, _UNFOLDED_ROWS = 500, 30
_ERRORS = ("false_positive_rate", "false_negative_rate")
_RATES = ("base_rate", *_ERRORS, "positive_predictive_value", "negative_predictive_value", "f1")
_TESTS = {
    "fisher": "Fisher's exact test",
    "z": "the z test",
    "mantel_haenszel": "the Mantel-Haenszel test",
    "survey": "a z test that allows for survey weights",
}
_TEST_HEADER = ("p", "p, corrected", "z", "Shortfall")


def breakdown_sections(title: str, breakdown: Breakdown, request: Mapping[str, Any]) -> list[Section]:
    groups, alpha = breakdown.groups, 1 - request["confidence"]
    drawn, cut = charts.largest({name: group.count for name, group in groups.items()}, MOST_DRAWN)
    level = f"{100 * request['confidence']:g}% intervals"
    note = f"Lines are {level}.{cut}"

    def points(*figures: str) -> list[charts.Dot]:
        return [
            charts.Dot(name, words(figure), value, groups[name].intervals[figure])
            for name in drawn
            for figure in figures
            if (value := getattr(groups[name], figure)) is not None
        ]

    def table(title: str, figures: Sequence[str], note: str = "") -> Table:
        rows = [
            (name, *(_cell(group, figure, name == breakdown.reference) for figure in figures))
            for name, group in groups.items()
        ]
        return Table(
            title, ["Group", *("Rows" if name == "count" else words(name) for name in figures)], rows, note
        )

    weighted = " Selected is a sum of weights." if "weight" in request else ""
    selection = ("count", "selected", "selection_rate", "impact_ratio")
    figures, tables = [], [table("Selection", selection, f"With {level}.{weighted}")]
    pooled = {
        name: test
        for name, group in groups.items()
        if (test := group.pooled_significance or group.significance) is not None
    }
    if pooled:
        rows = [(name, *_test_cells(test, alpha)) for name, test in pooled.items()]
        heading = "Is it significant, pooled?" if breakdown.strata else "Is it significant?"
        tables.append(Table(heading, ["Group", *_TEST_HEADER], rows, _test_note(pooled, breakdown)))
    if larger := gaps_against_larger(breakdown, alpha):
        tables.append(_against_larger(larger, breakdown))
    if ratios := points("impact_ratio"):
        against = f"Against “{breakdown.reference}”. The dashed line is four fifths. {note}"
        figures.append(Chart(ratio_dots(ratios), table("Impact ratios", ["impact_ratio"], against)))
    if errors := points(*_ERRORS):
        figures.append(Chart(charts.dots(errors, "Rate", "Group"), table("Error rates", _ERRORS, note)))
        tables.append(table("Outcomes", _RATES))
    else:
        svg = charts.dots(points("selection_rate"), "Selection rate", "Group")
        figures.append(Chart(svg, table("Selection rates", ["selection_rate"], note)))
    found = [Section(title, charts=figures, tables=tables)]
    return found + _strata(title, breakdown, joined(request["within"]), alpha) if breakdown.strata else found


def _against_larger(gaps: Sequence[Gap], breakdown: Breakdown) -> Table:
    like = ["Like with like"] if breakdown.strata else []
    rows = [
        (
            gap.group,
            gap.against,
            *(_ratio(share(ratio), ratio) for ratio in (gap.ratio, gap.within_ratio)[: 1 + len(like)]),
            *_test_cells(gap.test, gap.alpha),
        )
        for gap in gaps
    ]
    note = (
        f"“{breakdown.reference}” has the highest rate, but a gap is surer against a larger group. Only gaps "
        "that are under four fifths or significant are listed. The corrected p allows for every pair of "
        "groups."
    )
    return Table(
        "Against larger groups", ["Group", "Against", "Impact ratio", *like, *_TEST_HEADER], rows, note
    )


def _people(value: float) -> str:
    """Or their weight, which may be small."""
    return count(value) if value == round(value) else number(value)


def _cell(group: GroupFigures, figure: str, is_reference: bool) -> str:
    if figure in ("count", "selected"):
        return _people(getattr(group, figure))
    if figure == "impact_ratio" and is_reference and group.impact_ratio is not None:
        return Figure("1 (reference)", 1.0)
    if figure == "impact_ratio":
        return "Excluded" if group.excluded else _ratio(cell(group, figure), group.impact_ratio)
    return cell(group, figure)


def _ratio(shown: str, ratio: float | None) -> str:
    return failing(shown, "under four fifths", ratio is not None and ratio < FOUR_FIFTHS)


def _test_cells(test: RateSignificance | None, alpha: float) -> tuple[str, ...]:
    if test is None:
        return (NOTHING,) * len(_TEST_HEADER)
    p_values = (p_cell(value, alpha) for value in (test.p_value, test.adjusted_p_value))
    return *p_values, decimals(test.z), decimals(test.shortfall, 1)


def _test_note(tests: Mapping[str, RateSignificance], breakdown: Breakdown) -> str:
    names = joined(list(dict.fromkeys(_TESTS[test.test] for test in tests.values())), "or")
    return (
        f"Each against “{breakdown.reference}”, by {names}. The corrected p allows for the number of groups. "
        "z is the gap in standard deviations. The shortfall is how many more favourable decisions the group "
        "would have if the two shared one rate."
    )


def _strata(title: str, breakdown: Breakdown, within: str, alpha: float) -> list[Section]:
    groups = breakdown.groups
    tests = {name: group.significance for name, group in groups.items() if group.significance}
    rows = [
        (
            name,
            _ratio(cell(groups[name], "within_impact_ratio"), groups[name].within_impact_ratio),
            *_test_cells(test, alpha),
        )
        for name, test in tests.items()
    ]
    note = (
        f"People are compared only with others of the same {within}, and the comparisons are combined by "
        f"Mantel and Haenszel's method, against “{breakdown.reference}”."
    )
    overall = [Table("Like with like", ["Group", "Impact ratio", *_TEST_HEADER], rows, note)] if rows else []

    sizes = {name: sum(group.count for group in own.values()) for name, own in breakdown.strata.items()}
    shown, _ = charts.largest(sizes, max(1, _MOST_STRATUM_ROWS // len(groups)))
    rows = [
        (
            f"{stratum}: {name}",
            count(group.count),
            _people(group.selected),
            share(group.selection_rate),
            _ratio(share(group.impact_ratio), group.impact_ratio),
            *_test_cells(group.significance, alpha),
        )
        for stratum in shown
        for name, group in breakdown.strata[stratum].items()
    ]
    note = "The corrected p allows for all the comparisons in this table."
    if len(shown) < len(sizes):
        note += f" Only the {len(shown):,} largest of {len(sizes):,} are shown: the JSON has them all."
    header = [f"{within}: group", "Rows", "Selected", "Selection rate", "Impact ratio", *_TEST_HEADER]
    each, title = Table(f"Each {within}", header, rows, note), f"{title}, within {within}"
    if len(rows) <= _UNFOLDED_ROWS or not overall:
        return [Section(title, tables=[*overall, each])]
    return [Section(title, tables=overall), Section(f"{title}: every table", tables=[each], folded=True)]
