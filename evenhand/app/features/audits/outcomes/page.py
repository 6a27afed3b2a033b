"""An outcome audit's page: the gaps, their tests, and what explains them."""

from collections.abc import Callable, Sequence

from evenhand.app.features.audits.outcomes.result import GapSignificance, OutcomeAuditResult, OutcomeGroup
from evenhand.app.features.audits.page.indices import MOST_DRAWN, decimals, p_cell
from evenhand.app.features.audits.wording import joined, significance_text
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    Chart,
    Figure,
    Section,
    Table,
    amount,
    count,
    failing,
    number,
    percent,
    with_interval,
)
from evenhand.app.pages.site import Form, Resource, ResultView
from evenhand.app.web.caller import Caller

METHOD = (
    "A gap is a group's mean less the reference group's, with Welch's interval and test. An adjusted gap is "
    "the group's coefficient in a least squares fit on the groups and the controls, with a robust (HC3) "
    "standard error and Satterthwaite's degrees of freedom. A control's part is its coefficients times the "
    "groups' difference in it (Gelbach's decomposition), and does not depend on the order of the controls. "
    "The fit assumes that each control has the same effect in every group, and that people are independent. "
    "An adjusted gap is no proof of discrimination, and a small one is no proof of its absence."
)


def _worst(result: OutcomeAuditResult, alpha: float) -> tuple[str, OutcomeGroup]:
    """The largest gap, among the significant ones if there are any."""

    def concern(group: OutcomeGroup) -> tuple[bool, bool, float]:
        tests = (_is_significant(test, alpha) for test in (group.significance, group.raw_significance))
        return next(tests), next(tests), abs(group.adjusted_gap or 0) or abs(group.gap)

    others = [(name, group) for name, group in result.groups.items() if name != result.reference]
    return max(others, key=lambda found: concern(found[1]))


def _is_significant(test: GapSignificance | None, alpha: float) -> bool:
    return test is not None and test.p_value is not None and test.p_value < alpha


def finding(resource: Resource) -> str:
    result, request = OutcomeAuditResult.model_validate(resource["result"]), resource["request"]
    alpha = 1 - request["confidence"]
    name, group = _worst(result, alpha)

    def size(gap: float, proportion: float | None) -> str:
        shown = percent(abs(proportion or 0)) if request["log"] else number(abs(gap))
        return f"{shown} {'lower' if gap < 0 else 'higher'}"

    def verdict(test: GapSignificance | None) -> str:
        if test is None or test.p_value is None or test.adjusted_p_value is None:
            return "which cannot be tested"
        return f"which is {significance_text(test.p_value, test.adjusted_p_value, alpha)}"

    opening = (
        f"On average, {request['outcome']} is {size(group.gap, group.relative_gap)} for “{name}” than for "
        f"“{result.reference}”, {verdict(group.raw_significance)}"
    )
    if not result.controls:
        return f"{opening}."
    held = f"with {joined(list(result.controls))} held equal"
    if group.adjusted_gap is None:
        return f"{opening}; {held}, there is nobody to compare them with."
    adjusted = size(group.adjusted_gap, group.relative_adjusted_gap)
    return f"{opening}; {held} it is {adjusted}, {verdict(group.significance)}."


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result, request = OutcomeAuditResult.model_validate(resource["result"]), resource["request"]
    alpha, is_log, level = 1 - request["confidence"], request["log"], f"{100 * request['confidence']:g}%"
    others = {name: group for name, group in result.groups.items() if name != result.reference}
    # Each gap by its heading: its field, and its test's.
    kinds = {"Raw gap": ("gap", "raw_significance")}
    if result.controls:
        kinds["Adjusted gap"] = "adjusted_gap", "significance"

    def gap(group: OutcomeGroup, kind: str, with_limits: bool = True) -> str:
        field, test = kinds[kind]
        field = f"relative_{field}" if is_log else field
        show: Callable[..., str] = _percentages if is_log else amount
        shown = show(getattr(group, field), group.intervals[field] if with_limits else None)
        return failing(shown, "significant", _is_significant(getattr(group, test), alpha))

    name, worst = _worst(result, alpha)
    figures = {f"{kind} of “{name}”": gap(worst, kind, False) for kind in kinds}
    figures["Rows audited"] = f"{result.rows.audited:,} of {result.rows.total:,}"
    reading = f"A gap is the group less “{result.reference}”, so a negative one means less."
    if is_log:
        reading += " Gaps are of logarithms, and are shown as percentages: they compare geometric means."

    scale, prefix = (100, "relative_") if is_log else (1, "")
    drawn, note = charts.largest({name: group.count for name, group in others.items()}, MOST_DRAWN)
    points = [
        charts.Dot(name, kind, scale * value, limits and [scale * limit for limit in limits])
        for name in drawn
        for kind, (field, _) in kinds.items()
        for value, limits in [(getattr(others[name], prefix + field), others[name].intervals[prefix + field])]
        if value is not None
    ]
    gaps = [(name, *(gap(group, kind) for kind in kinds)) for name, group in others.items()]
    chart = Chart(
        charts.dots(points, f"Gap in {request['outcome']}{', %' * is_log}", "Group", rule=0),
        Table(
            "Gaps", ["Group", *kinds], gaps, f"Lines are {level} intervals. The dashed line is no gap.{note}"
        ),
    )
    sizes = Table(
        "How large?",
        ["Group", *kinds, "Gap in medians", "Standardised difference"],
        [
            (
                *row,
                group.median_gap,
                with_interval(group.standardised_difference, group.intervals["standardised_difference"]),
            )
            for row, group in zip(gaps, others.values(), strict=True)
        ],
        f"With {level} intervals. The standardised difference is the raw gap in standard deviations.",
    )
    averages = [
        (
            name,
            count(group.count),
            *(amount(getattr(group, key), group.intervals[key]) for key in ("mean", "median")),
        )
        for name, group in result.groups.items()
    ]
    tables = [
        Table("Averages", ["Group", "Rows", "Mean", "Median"], averages),
        sizes,
        _tests(others, kinds, alpha),
    ]
    found = [Section("In brief", [reading], figures), Section("By group", charts=[chart], tables=tables)]
    return [*found, _explained(result, others, is_log)] if result.controls else found


def _percentages(value: float | None, interval: Sequence[float] | None) -> str:
    if value is None or interval is None:
        return percent(value)
    upper = percent(interval[1]) if interval[1] < 1e4 else "∞"
    return Figure(
        f"{value:.1%} ({interval[0]:.1%}\xa0to\xa0{upper})",
        value,
        interval,
    )


def _tests(others: dict[str, OutcomeGroup], kinds: dict[str, tuple[str, str]], alpha: float) -> Table:
    tested = [
        (f"{name}: {kind.lower()}", test, group.classical_p_value if field == "significance" else None)
        for name, group in others.items()
        for kind, (_, field) in kinds.items()
        if (test := getattr(group, field))
    ]
    columns: dict[str, list[object]] = {
        "Gap": [name for name, _, _ in tested],
        "p": [p_cell(test.p_value, alpha) for _, test, _ in tested],
        "p, corrected": [p_cell(test.adjusted_p_value, alpha) for _, test, _ in tested],
        "Gap in standard errors": [decimals(test.z) for _, test, _ in tested],
    }
    note = "The corrected p allows for the number of groups."
    if any(classical is not None for _, _, classical in tested):
        columns["Classical p"] = [p_cell(classical, 0) for _, _, classical in tested]
        note += " The classical p assumes that everyone's outcome varies alike, and the others do not."
    if any(test.shortfall is not None for _, test, _ in tested):
        columns["Shortfall"] = [test.shortfall for _, test, _ in tested]
        note += " The shortfall is the total that would close the gap."
    return Table("Is it significant?", list(columns), list(zip(*columns.values(), strict=True)), note)


def _explained(result: OutcomeAuditResult, others: dict[str, OutcomeGroup], is_log: bool) -> Section:
    uses = {
        name: f"{name}, as {use.categories:,} categories" if use.categories else f"{name}, as a straight line"
        for name, use in result.controls.items()
    }
    rows = [
        (f"{name}: {part}", value, percent(value / group.gap, 0) if value is not None and group.gap else None)
        for name, group in others.items()
        for part, value in [
            *((uses[control], value) for control, value in group.explained.items()),
            ("unexplained", group.adjusted_gap),
        ]
    ]
    header = ["Part", "In logarithms" if is_log else "Amount", "Share of the raw gap"]
    note = "A group's parts add up to its raw gap. A negative share works against the gap."
    return Section("What the controls explain", tables=[Table("Parts of the raw gap", header, rows, note)])


VIEW = ResultView(
    "Outcome audit",
    sections,
    METHOD,
    finding=finding,
    keywords="pay gap wage salary equal pay price",
    labels={
        "controls": "Held equal",
        "categorical": "Held equal, as categories",
        "groups": "Only these groups",
        "log": "On logarithms",
        "weight_kind": "Kind of weight",
    },
)
FORM = Form(
    "outcome-audit",
    "Outcome audit",
    "See how pay, prices or any quantity differ between groups, with other things held equal.",
    f"{__package__}:form.html",
    makes=["outcome-audits"],
)
