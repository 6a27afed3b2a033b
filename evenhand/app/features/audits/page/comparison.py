"""Two audits side by side."""

from evenhand.app.features.audits.page.indices import MEANINGS, MOST_DRAWN, ratio_dots
from evenhand.app.features.audits.result import AuditComparison
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, with_interval, words

_TWO_INTERVALS = (
    "Disparate impact is the lowest group's ratio. Its interval allows for having picked the lowest, so it "
    "can be wider than that group's own."
)


def comparison_section(comparison: AuditComparison) -> Section:
    ratios = {
        name: changes["impact_ratio"] for name, changes in (comparison.all_rows or comparison.groups).items()
    }
    points = [
        charts.Dot(name, words(side), value, change.intervals[side])
        for name, change in list(ratios.items())[:MOST_DRAWN]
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
        for changes in (ratios, {words(name): comparison.indices[name] for name in MEANINGS})
    )
    before, after = (audit.name or audit.id for audit in (comparison.before, comparison.after))
    of_ratios, of_indices = (
        (", estimated for everyone", " of the known rows") if comparison.all_rows else ("", "")
    )
    table = Table(
        f"Impact ratios{of_ratios}",
        ["Group", *map(words, sides)],
        by_group,
        "The dashed line is four fifths.",
    )
    return Section(
        "Before against after",
        [
            f"Before is “{before}”, and after is “{after}”.",
            *(warning.message for warning in comparison.warnings),
        ],
        charts=[Chart(ratio_dots(points), table)] if points else [],
        tables=[Table(f"Indices{of_indices}", ["Index", *map(words, sides)], by_index, _TWO_INTERVALS)],
    )
