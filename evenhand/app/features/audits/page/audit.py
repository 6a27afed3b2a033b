"""An audit's page: its finding, each grouping's figures, the indices and the sweep."""

from collections.abc import Iterator

from evenhand.app.features.audits.asking.page import way_forward_section
from evenhand.app.features.audits.comparison import compare
from evenhand.app.features.audits.page.all_rows import VERDICTS, all_rows_section
from evenhand.app.features.audits.page.breakdown import breakdown_sections
from evenhand.app.features.audits.page.comparison import comparison_section
from evenhand.app.features.audits.page.headline import finding, leading_all_rows, unknown_rows
from evenhand.app.features.audits.page.indices import indices_table
from evenhand.app.features.audits.result import FOUR_FIFTHS, AuditResult
from evenhand.app.features.audits.wording import joined
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import Chart, Section, Table, exact, failing, share, words
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "Rows are reduced to counts by group, outcome and decision. Rates have exact binomial (Clopper-Pearson) "
    "intervals, on the effective number of people where there are survey weights. An impact ratio is a "
    "group's rate of favourable decisions over the reference group's. Its interval errs on the wide side, "
    "and allows for having picked the highest rate, so it can reach 1 where the test is significant. Tests "
    "are two-sided, and treat people as independent. Gaps are those of the worst pair of groups, and their "
    "intervals allow for having picked that pair. Intervals and tests cover sampling chance alone. An audit "
    "does not show why groups differ, whether a difference is justified, or whether the recorded outcomes "
    "are themselves fair. Where some groups are unknown, the estimates for everyone let each known row stand "
    "for the unknown rows with its decision and any features given (augmented inverse probability "
    "weighting). Their intervals also allow for those who gave no group differing from those who did."
)


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result, request = AuditResult.model_validate(resource["result"]), resource["request"]
    every = [breakdown.indices for breakdown in (result, *result.attributes.values())]
    lowest = min((own.disparate_impact for own in every if own.disparate_impact is not None), default=None)
    widest = max((own.independence for own in every if own.independence is not None), default=None)
    is_below = lowest is not None and lowest < FOUR_FIFTHS
    counted = "Rows in the intersections" if result.attributes else "Rows audited"
    figures, among = {}, ", known rows" if unknown_rows(result) else ""
    if (leading := leading_all_rows(result)) and (everyone := leading.all_rows):
        figures["Verdict for everyone"] = VERDICTS[everyone.verdict]
        ratios = (own.all_rows.lowest_ratio for own in (result, *result.attributes.values()) if own.all_rows)
        least = min((own.value for own in ratios if own and own.value is not None), default=None)
        figures["Lowest impact ratio, everyone"] = failing(
            share(least), "under four fifths", least is not None and least < FOUR_FIFTHS
        )
    figures |= {
        f"Lowest impact ratio{among}": failing(share(lowest), "under four fifths", is_below),
        f"Widest gap in selection rates{among}": share(widest),
        counted: f"{result.rows.audited:,} of {result.rows.total:,}",
    }
    reading = _reading(result, request["favourable"], request.get("threshold") == "median")
    found = [Section("In brief", list(reading), figures)]
    titled = {f"By {name} alone": alone for name, alone in result.attributes.items()}
    titled[f"By {joined(list(result.attributes))} together" if result.attributes else "By group"] = result
    for title, breakdown in titled.items():
        if breakdown.all_rows:
            found.append(all_rows_section(f"{title}: everyone", breakdown, breakdown.all_rows, request))
            if breakdown.all_rows.way_forward:
                found.append(way_forward_section(breakdown.all_rows.way_forward))
        found += breakdown_sections(
            f"{title}: known rows" if breakdown.all_rows else title, breakdown, request
        )

    note = ""
    if result.score_bins:
        note = f"Scores are compared in {result.score_bins} bins. Chance alone gives a distance above 0."
    heading = f"Indices, with {100 * request['confidence']:g}% intervals"
    # The lowest ratio already stands in its group's row, with that group's own interval.
    table = indices_table(heading, {"Value": result.indices}, note, without=["disparate_impact"])
    found.append(Section("Across groups", tables=[table]))
    return [*found, _sweep(result)] if result.sweep else found


def _reading(result: AuditResult, favourable: str, is_median: bool) -> Iterator[str]:
    yield (
        f"A {favourable} decision is taken to be the one that a person would want. A ratio under four fifths "
        "is a screening signal, not a legal verdict, and one above it is no proof of fairness."
    )
    cuts = {group.threshold for group in result.groups.values()}
    if result.scores and len(cuts) == 1:
        side = "Scores above the median" if is_median else f"Scores of {exact(cuts.pop())} or more"
        yield f"{side} are positive. The median is {exact(result.scores.median)}."
    rows = result.rows
    left_out = {
        "of unknown group": rows.unknown_group,
        "of other groups": rows.other_groups,
        "with no decision": rows.no_decision,
    }
    if parts := [f"{count:,} {why}" for why, count in left_out.items() if count]:
        tables = "intersections" if result.attributes else "tables"
        yield f"Rows left out of the {tables}{' of known rows' if result.all_rows else ''}: {joined(parts)}."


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
    return Section(
        "Other thresholds", ["The same audit, with one threshold for everyone."], charts=figures, folded=True
    )


VIEW = ResultView(
    "Audit",
    sections,
    METHOD,
    actions=f"{__package__}:actions.html",
    comparison=lambda before, after: comparison_section(compare(before, after)),
    finding=finding,
    labels={
        "groups": "Only these groups",
        "disclosure": "Why some groups are known",
        "features": "Columns that go with the group",
        "past_decision": "Earlier decision",
        "asked": "Who was asked",
        "within": "Compared within",
        "local_law_144": "Local Law 144",
    },
)
FORM = Form(
    "audit",
    "Audit",
    "See how decisions or scores differ between groups, and whether chance could explain it.",
    f"{__package__}:form.html",
    makes=["audits"],
)
