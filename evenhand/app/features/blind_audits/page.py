"""A blind audit: the estimates, how far they can be trusted, and what would narrow them."""

from evenhand.app.features.audits import way_forward_section
from evenhand.app.features.blind_audits.comparison import comparison_section
from evenhand.app.features.blind_audits.finding import finding, span
from evenhand.app.features.blind_audits.result import BlindAuditResult, FurtherTable, PlainBisg
from evenhand.app.features.censuses import LABELS, match_section
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    Chart,
    Section,
    Table,
    count,
    failing,
    percent,
    share,
    with_interval,
    words,
)
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.web.caller import Caller
from evenhand.solvers.membership.audit import ERROR_RATES
from evenhand.solvers.membership.uncertainty import LARGEST_KAPPA

METHOD = (
    "Each row is shared among the groups by the least-informed model that reproduces every table of the "
    "census, once the rows are weighted to resemble it. A group's rate is the mean decision under those "
    "shares. Intervals allow for the sampling of the census and of the rows, and for a link of size κ, in "
    "log-odds, between the groups and the part of the decisions that the tables do not explain. Bounds are "
    "the extremes of a linear programme over every way of sharing the rows that the tables allow, and "
    "leave out sampling error. With an instrument, such as a surname that the decider did not see, the mix "
    "of groups among the selected and among the rest is instead fitted by maximum likelihood from its "
    "published distribution in each group. κ is then the instrument's own link to the decision, and bounds "
    "are all that the groups' estimated shares allow."
)


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result, asked = BlindAuditResult.model_validate(resource["result"]), resource["request"]
    found = [
        _estimates(result, asked["min_impact_ratio"], asked["confidence"]),
        _trust(result, asked["kappa"] if result.kappa is None else result.kappa),
    ]
    if names := [
        name for name in ERROR_RATES if all(name in group.intervals for group in result.groups.values())
    ]:
        rows = [
            (name, *(with_interval(getattr(group, rate), group.intervals[rate]) for rate in names))
            for name, group in result.groups.items()
        ]
        found.insert(
            1, Section("Errors", tables=[Table("Estimated error rates", ["Group", *map(words, names)], rows)])
        )
    if result.bisg is not None:
        found.insert(1, _beside_bisg(result, result.bisg))
    if result.way_forward is not None:
        found.insert(1, way_forward_section(result.way_forward))
    return [*found, match_section(result.census)]


def _estimates(result: BlindAuditResult, least: float, confidence: float) -> Section:
    rates, ratios, points = [], [], []
    for name, group in result.groups.items():
        rate = with_interval(group.selection_rate, group.intervals["selection_rate"])
        rates.append((name, percent(group.share), rate, span(group.bounds["selection_rate"])))
        if group.impact_ratio is not None and (interval := group.intervals["impact_ratio"]):
            ratio = failing(
                with_interval(group.impact_ratio, interval), f"under {least:g}", interval[1] < least
            )
            ratios.append((name, ratio, span(group.bounds["impact_ratio"])))
            points.append(charts.Dot(name, "Interval", group.impact_ratio, interval))
            points.append(charts.Dot(name, "Bounds", group.impact_ratio, group.bounds["impact_ratio"]))
    note = f"Intervals are at {confidence * 100:g}%. Bounds are all that the tables allow."
    tables = [
        Table(
            "Estimated selection rates", ["Group", "Estimated share", "Estimated rate", "Bounds"], rates, note
        )
    ]
    figures = {"Rows": count(result.row_count), "Selected": percent(result.selection_rate)}
    if (lowest := result.lowest_ratio) is None:
        return Section("Estimates", figures=figures, tables=tables)
    figures["Lowest impact ratio, estimated"] = failing(
        share(lowest.value), f"under {least:g}", result.verdict == "below"
    )
    table = Table(
        f"Estimated impact ratios, against {result.reference}", ["Group", "Estimated ratio", "Bounds"], ratios
    )
    picture = charts.dots(
        points, "Impact ratio", "", rule=least, top=max(2, *(point.value for point in points))
    )
    return Section("Estimates", figures=figures, charts=[Chart(picture, table)], tables=[table, *tables])


def _beside_bisg(result: BlindAuditResult, bisg: PlainBisg) -> Section:
    text = [
        "Plain BISG is the figure that regulators expect. It counts each row in each group by the "
        "probability that its name and area give. That assumes that people with the same name and area are "
        "decided alike whatever their group. Where they are not, it blends the groups together and "
        "understates the gap."
    ]
    if result.method == "instrument":
        text.append(
            "Our estimate assumes instead that, within a group, the name tells nothing of the decision. Any "
            "difference between names is then a diluted difference between groups, and the dilution can be "
            "undone. If the decider saw the names, our estimate can overstate the gap."
        )
    else:
        text.append(
            "Our estimate weights rows in the same way, by all that is known of them, and its interval "
            "allows for what weighting misses. If the decider did not see the names, say so: that part can "
            "then be estimated."
        )
    rows = [
        (
            name,
            share(plain.selection_rate),
            share(result.groups[name].selection_rate),
            share(plain.impact_ratio),
            with_interval(result.groups[name].impact_ratio, result.groups[name].intervals["impact_ratio"]),
        )
        for name, plain in bisg.groups.items()
    ]
    header = ["Group", "Rate by BISG", "Our rate", "Ratio by BISG", "Our ratio"]
    return Section("Beside plain BISG", text, tables=[Table("Plain BISG and our estimate", header, rows)])


def _trust(result: BlindAuditResult, kappa: float) -> Section:
    unexplained = 1 - result.explained if result.unexplained is None else result.unexplained
    text = [
        f"The census's features leave {unexplained:.0%} of the variation in the decisions unexplained. What "
        "they leave may go with the groups unseen, and on real decisions that has mostly hidden a gap. The "
        f"intervals allow for a link of κ = {kappa:g}."
    ]
    if result.method == "instrument":
        text = [
            "Estimates rest on an instrument: something, such as a surname, that you said the decider never "
            "saw. It is taken to tell of the group and of nothing else. Names can also go with age, income "
            f"or origin within a group, so the intervals allow for a link of κ = {kappa:g} to the decision."
        ]
    if (flip := result.flipping_kappa) is None:
        text.append("Even with no such link, one could not tell.")
    elif flip >= LARGEST_KAPPA:
        text.append("No such link could overturn the finding.")
    elif result.verdict == "cannot_tell":
        text.append(f"One could tell if κ were at most {flip:.2f}.")
    else:
        text.append(f"The finding stands up to κ = {flip:.2f}.")
    rows = [(_described(table), percent(table.narrowing, 0)) for table in result.further_tables]
    if not rows and result.method == "weighting" and result.bisg is None:
        text.append("No further table of these rows' columns would narrow that allowance much.")
    tables = [
        Table(
            "Further tables that would help most",
            ["A table of the groups by", "Narrows the allowance by"],
            rows,
        )
    ]
    return Section("How far it can be trusted", text, tables=tables if rows else [])


def _described(table: FurtherTable) -> str:
    return (
        " and ".join(table.features)
        + {"crossed": " together", "finer": ", in finer bands", "new": ""}[table.kind]
    )


VIEW = ResultView(
    "Blind audit",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    comparison=comparison_section,
    finding=finding,
    labels=LABELS,
    keywords="BISG proxy surname ZIP code",
)
FORMS = [
    Form(
        "blind-audit",
        "Audit without groups",
        "Estimate each group's selection rate from a census.",
        f"{__package__}:form.html",
        makes=["blind-audits"],
    ),
    Form(
        "probabilities",
        "Audit by ready-made probabilities",
        "Estimate each group's selection rate from BISG's or another tool's probabilities.",
        f"{__package__}:probabilities.html",
        makes=["blind-audits"],
        when="probabilities",
    ),
]
