"""What New York City's Local Law 144 has an employer publish (6 RCNY 5-301 and 5-303)."""

from collections.abc import Iterator, Sequence

from evenhand.app.features.audits.job_input import AuditInputs, Publication, View
from evenhand.app.features.audits.request import EXCLUDABLE_SHARE
from evenhand.app.features.audits.result import Breakdown, Category, CategoryTable, LocalLaw144Summary
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted


def summarise(
    publication: Publication, inputs: AuditInputs, breakdowns: Sequence[Breakdown]
) -> LocalLaw144Summary:
    both, sex, race = (_table(*pair) for pair in zip(inputs.views, breakdowns, strict=True))
    if inputs.views[1].title != publication.sex:
        sex, race = race, sex
    return LocalLaw144Summary(
        **dict(publication.facts),
        rate="scoring" if publication.is_scoring else "selection",
        median=inputs.median,
        assessed=both.unknown + sum(category.applicants for category in both.categories.values()),
        sex=sex,
        race=race,
        intersectional=both,
    )


def publication_warnings(breakdowns: Sequence[Breakdown]) -> Iterator[Notice]:
    small = [
        name
        for breakdown in breakdowns
        for name, group in breakdown.groups.items()
        if group.share < EXCLUDABLE_SHARE and not group.excluded
    ]
    if small:
        message = (
            f"Under 2% of the data, yet given impact ratios: {quoted(small)}. The rule lets the independent "
            "auditor exclude such a category, with a justification. To do so, give a reason for exclusion."
        )
        yield Notice(code="excludable_categories", message=message)


def _table(view: View, breakdown: Breakdown) -> CategoryTable:
    categories = {
        name: Category(
            applicants=group.total_weight,
            selected=group.selected,
            rate=group.selection_rate,
            impact_ratio=group.impact_ratio,
            excluded=group.excluded,
        )
        for name, group in breakdown.groups.items()
    }
    return CategoryTable(categories=categories, reference=breakdown.reference, unknown=view.unknown_weight)
