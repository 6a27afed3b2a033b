"""A rule: what it assures, what it costs, and whom it treats differently."""

from evenhand.app.features.censuses import LABELS, match_section
from evenhand.app.features.decisions.result import DecisionRuleResult, RuleFigures, ValueEffect
from evenhand.app.pages import charts
from evenhand.app.pages.blocks import (
    Chart,
    Section,
    Table,
    count,
    failing,
    number,
    percent,
    share,
    with_interval,
)
from evenhand.app.pages.site import Resource, ResultView
from evenhand.app.web.caller import Caller

_MOST_CHARTS, _MOST_BARS = 8, 24

METHOD = (
    "Each row gets a probability of being in each group: from a census, by the least-informed model that "
    "reproduces every table, or from rows with known groups, by a logistic model of the features and the "
    "score. The rule is the optimum of a linear programme: the most total score, at the same share selected, "
    "with each group's estimated rate at least some ratio of every other's. That comes to a threshold which "
    "depends on a person's features. The rule is strengthened until the lower end of the ratio's one-sided "
    "interval reaches what was asked. From a census, the interval allows for sampling and for a link that no "
    "table shows, whose assumed size grows with the share of the decisions that the features leave "
    "unexplained. From known groups, it comes from cross-fitted augmented inverse probability weighting, "
    "and each known row is decided by a model that never saw it. The assurance is about many new people like "
    "these: a small batch can fall short by chance."
)
_LABELS = LABELS | {
    "group_by": "Known groups",
    "features": "Features that may move a threshold",
    "disclosure": "How groups came to be known",
    "asked": "Who was asked",
    "past_decision": "Past decision",
    "lottery": "Close calls may go to a draw",
    "monotone": "A better score must never do harm",
    "frontier_step": "Step chosen",
}


def finding(resource: Resource) -> str:
    result, least = (
        DecisionRuleResult.model_validate(resource["result"]),
        resource["request"]["min_impact_ratio"],
    )
    rule, before = result.rule, result.before
    basis = (
        "if the census misses little that links groups to scores"
        if result.basis == "census"
        else f"as checked on {sum(one.known or 0 for one in result.groups.values()):,} people of known group"
    )
    if not rule.decisions_changed:
        if result.assured:
            return (
                f"The plain threshold already assures an impact ratio of {least:g}, {basis}, so the rule "
                "changes nothing."
            )
        return f"An impact ratio of {least:g} cannot be assured, and the rule is the plain threshold."
    change = (
        f"takes the estimated ratio from {before.impact_ratio:.2f} to {rule.impact_ratio:.2f}, and changes "
        f"{rule.decisions_changed:.1%} of decisions"
    )
    if result.lottery_share:
        change += f", leaving {result.lottery_share:.0%} of people to a draw"
    if result.assured:
        return f"This rule assures an impact ratio of {least:g} on new people, {basis}: it {change}."
    if resource["request"].get("frontier_step") is not None:
        return f"This rule does not assure an impact ratio of {least:g}: it {change}."
    return f"An impact ratio of {least:g} cannot be assured. This rule comes nearest: it {change}."


def sections(resource: Resource, caller: Caller) -> list[Section]:
    result, asked = DecisionRuleResult.model_validate(resource["result"]), resource["request"]
    rule, least = result.rule, asked["min_impact_ratio"]
    figures = {
        "Assured ratio": failing(share(rule.assured_ratio), f"under {least:g}", rule.assured_ratio < least),
        "Estimated ratio": share(rule.impact_ratio),
        "Decisions changed": percent(rule.decisions_changed),
    }
    if rule.accuracy_given_up is not None:
        figures["Points of accuracy given up"] = number(round(100 * rule.accuracy_given_up, 1))
    if result.lottery_share:
        figures["Left to a draw"] = percent(result.lottery_share)
    text = [f"It reads only these columns: {', '.join(result.columns)}.", *filter(None, [result.rests_on])]
    if result.assured and result.flipping_gamma is not None:
        text.append(
            "The assurance stands while a group's odds among the silent are within "
            f"{result.flipping_gamma:.2f} times what known people suggest."
        )
    if result.assured and result.flipping_kappa is not None:
        text.append(
            f"The assurance stands if what no table shows is at most κ = {result.flipping_kappa:.2f}."
        )
    groups = [
        (name, share(group.selection_rate_before), with_interval(group.selection_rate, group.interval))
        + (() if group.known is None else (count(group.known),))
        for name, group in result.groups.items()
    ]
    header = ["Group", "Plain threshold", "This rule", "Known people"][: len(groups[0])]
    tables = [
        _prices("The rule's price", {"Plain threshold": result.before, "This rule": rule}),
        Table("Estimated selection rates", header, groups),
    ]
    summary = Section("The rule", text, figures, tables=tables)
    return [
        summary,
        _frontier(result),
        *([_effects(result)] if rule.decisions_changed and result.features else []),
        *([] if result.census is None else [match_section(result.census)]),
    ]


def _prices(title: str, rules: dict[str, RuleFigures]) -> Table:
    header = [
        "Rule",
        "Estimated ratio",
        "Assured ratio",
        "Selected",
        "Decisions changed",
        "Mean score selected",
    ]
    rows = [
        [
            name,
            share(one.impact_ratio),
            share(one.assured_ratio),
            percent(one.selection_rate),
            percent(one.decisions_changed),
            one.mean_score,
        ]
        + ([] if one.accuracy is None else [percent(one.accuracy)])
        for name, one in rules.items()
    ]
    return Table(title, [*header, "Accuracy"][: len(rows[0])], rows)


def _frontier(result: DecisionRuleResult) -> Section:
    points = result.frontier
    table = _prices(
        "What each ratio costs",
        {f"Step {at}" if at else "Plain threshold": one for at, one in enumerate(points)},
    )
    ratios = {
        "Estimated": [one.impact_ratio for one in points],
        "Assured": [one.assured_ratio for one in points],
    }
    prices = {"Decisions changed": ("Per cent", [100 * one.decisions_changed for one in points])}
    if result.rule.accuracy is None:
        prices["Mean score selected"] = "Score", [one.mean_score for one in points]
    else:
        prices["Accuracy"] = "Per cent", [100 * (one.accuracy or 0) for one in points]
    drawn = []
    for title, (unit, price) in prices.items():
        svg = charts.lines(
            [charts.Line(name, own, price) for name, own in ratios.items()], "Impact ratio", unit
        )
        header = ["Estimated ratio", "Assured ratio", title]
        rows = [[row[table.header.index(name)] for name in header] for row in table.rows]
        drawn.append(Chart(svg, Table(title, header, rows)))
    text = ["These rules leave nothing to a draw, so yours is not among them."] * bool(result.lottery_share)
    return Section("Price against ratio", text, charts=drawn, tables=[table])


def _effects(result: DecisionRuleResult) -> Section:
    low, high = result.threshold_range
    text = (
        f"The plain threshold is {number(result.threshold_before)} for everyone. Under the rule nearly "
        f"everyone's lies from {number(low)} to {number(high)}, and is {number(result.threshold)} on "
        "average. So it also reorders people inside each group. A shift is what a value does to a person's "
        "threshold, their other features kept as they are."
    )
    drawn: list[Chart] = []
    tables = []
    ranked = sorted(
        result.features.items(), key=lambda one: -sum(value.share * abs(value.shift) for value in one[1])
    )
    for name, values in ranked:
        if values and len(values) <= _MOST_BARS and len(drawn) < _MOST_CHARTS:
            bars = [charts.Dot(value.value, "Shift", value.shift) for value in values]
            drawn.append(Chart(charts.bars(bars, "Shift in the threshold", ""), _values(name, values)))
        elif values:
            tables.append(_values(name, values))
    return Section("How features move a person's threshold", [text], charts=drawn, tables=tables)


def _values(name: str, values: list[ValueEffect]) -> Table:
    rows = [
        (
            one.value,
            percent(one.share),
            one.shift,
            one.threshold,
            percent(one.selection_rate_before),
            percent(one.selection_rate),
        )
        for one in values
    ]
    return Table(
        f"By {name}", [name, "Rows", "Shift", "Mean threshold", "Selected before", "Selected now"], rows
    )


VIEW = ResultView(
    "Decision rule", sections, METHOD, actions=f"{__package__}:actions.html", finding=finding, labels=_LABELS
)
