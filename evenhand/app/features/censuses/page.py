"""A census: its groups, and how each table tells them apart."""

from evenhand.app.features.censuses.result import CensusResult, CensusTableReport
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, count, exact, percent, share
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.pages.understood import understood_section
from evenhand.app.web.caller import Caller

_MOST_CHARTS, _MOST_BARS = 8, 48

METHOD = (
    "Each table gives how every group is spread over one feature, or several crossed. All are scaled to "
    "the same group shares, and tables that share a feature are checked against each other. Nothing is "
    "estimated until the census is used on rows, which supply how the features go together."
)
LABELS = {
    "probabilities": "Each group's column of probabilities",
    "instrument": "The decider did not see what they rest on",
}
"""For the fields that every use of a census has."""


def finding(resource: Resource) -> str:
    result = CensusResult.model_validate(resource["result"])
    best = max(result.tables, key=lambda table: table.tv)
    return (
        f"Of {len(result.tables)} table{'s' * (len(result.tables) > 1)} on {len(result.groups)} groups, "
        f"{best.title} tells them apart best."
    )


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result = CensusResult.model_validate(resource["result"])
    tables = [
        (
            table.title + " (instrument)" * table.instrument,
            count(table.understood.point_count),
            count(table.size),
            share(table.tv),
        )
        for table in result.tables
    ]
    note = (
        "The gap is the total variation distance between the two groups that differ most: 0 says nothing, "
        "and 1 everything."
    )
    summary = Section(
        "What it holds",
        [f"To use it, your rows need these columns, and no group: {', '.join(result.features)}."],
        tables=[
            Table(
                "Groups",
                ["Group", "Share"],
                [(name, percent(group.share)) for name, group in result.groups.items()],
            ),
            Table("Tables", ["Table", "Cells", "People", "Gap between groups"], tables, note),
        ],
    )
    drawn = [_chart(table) for table in result.tables if _is_small(table)][:_MOST_CHARTS]
    understood = [
        understood_section(table.understood, f"The table of {table.title}, as it was understood")
        for table in result.tables
    ]
    return [summary, *([Section("How the groups differ", charts=drawn)] if drawn else []), *understood]


def _is_small(table: CensusTableReport) -> bool:
    groups = len(table.understood.groups)
    is_whole = len(table.understood.points) == table.understood.point_count
    return is_whole and groups <= len(charts.PALETTE) and table.understood.point_count * groups <= _MOST_BARS


def _chart(table: CensusTableReport) -> Chart:
    read = table.understood
    cells = [", ".join(map(exact, point)) for point in read.points]
    spread = {name: [figure / read.totals[name] for figure in own] for name, own in read.groups.items()}
    points = [
        charts.Dot(cell, name, own[at]) for name, own in spread.items() for at, cell in enumerate(cells)
    ]
    rows = [(cell, *(percent(own[at]) for own in spread.values())) for at, cell in enumerate(cells)]
    figures = Table(f"Each group by {table.title}", [table.title, *spread], rows)
    return Chart(charts.bars(points, "Share of the group", ""), figures)


VIEW = ResultView("Census", sections, METHOD, actions=f"{__package__}:actions.html", finding=finding)
FORMS = [
    Form(
        "census",
        "Use published tables",
        "Store a census, to audit and decide without knowing anyone's group.",
        f"{__package__}:form.html",
        needs_dataset=False,
        makes=["censuses"],
    ),
    Form(
        "surnames",
        "Use surnames and ZIP codes",
        "Store the US Census Bureau's tables, to audit as BISG does and beyond it.",
        f"{__package__}:surnames.html",
        needs_dataset=False,
    ),
    Form(
        "survey",
        "Use as a census",
        "Count tables from a survey with groups, to use on rows that have none.",
        f"{__package__}:survey.html",
        makes=["censuses"],
        table="tables[0].population.data",
        when="tables[0].population",
    ),
]
