"""The summary of a Local Law 144 audit: one page to publish, with none of the service's own details."""

import math

from fastapi import Response

from evenhand.app.features.audits.result import Category, CategoryTable, LocalLaw144Summary
from evenhand.app.pages import documents
from evenhand.app.pages.blocks import Table, count, percent, share
from evenhand.app.pages.site import Form
from evenhand.models.tables.labels import SEPARATOR

_MOST_ABSENT = 50


def summary_page(summary: LocalLaw144Summary) -> Response:
    rate = f"{summary.rate.capitalize()} rate"
    header = ["Category", "Applicants", "Above the median" if summary.rate == "scoring" else "Selected", rate]
    kinds = {
        "Sex categories": (summary.sex, "sex"),
        "Race/ethnicity categories": (summary.race, "race/ethnicity"),
        "Intersectional categories": (summary.intersectional, "sex or race/ethnicity"),
    }
    tables = [
        Table(
            title,
            [*header, "Impact ratio"],
            [(name, *_cells(category), _ratio(category)) for name, category in table.categories.items()],
            _note(table, unknown),
        )
        for title, (table, unknown) in kinds.items()
    ]
    excluded = [
        (name, *_cells(category), percent(math.floor(1e4 * category.applicants / summary.assessed) / 1e4, 2))
        for table, _ in kinds.values()
        for name, category in table.categories.items()
        if category.excluded
    ]
    absent = [
        f"{sex}{SEPARATOR}{race}"
        for sex in summary.sex.categories
        for race in summary.race.categories
        if summary.intersectional.categories.keys().isdisjoint(
            [sex + SEPARATOR + race, race + SEPARATOR + sex]
        )
    ]
    return documents.standalone(
        f"{__package__}:summary.html",
        summary=summary,
        assessed=count(summary.assessed),
        tables=tables,
        excluded=Table("Excluded categories", [*header, "Share of the data"], excluded),
        absent=absent if len(absent) <= _MOST_ABSENT else [],
    )


def _cells(category: Category) -> tuple[str, ...]:
    return count(category.applicants), count(category.selected), percent(category.rate)


def _ratio(category: Category) -> str:
    return "Excluded" if category.excluded else share(category.impact_ratio)


def _note(table: CategoryTable, unknown: str) -> str:
    note = f"Assessed, but not in this table since their {unknown} is unknown: {count(table.unknown)}."
    if all(category.impact_ratio is None for category in table.categories.values()):
        return f"{note} There is no impact ratio, for want of two categories and a rate above 0."
    return note


FORM = Form(
    "local-law-144",
    "Local Law 144 audit",
    "Make the bias audit that New York City asks of a hiring tool, with a summary to publish.",
    f"{__package__}:law_form.html",
    makes=["audits"],
    when="local_law_144",
)
