"""A blind audit's headline. Every figure in it is the named group's own, from the result's table."""

from evenhand.app.features.audits import way_forward_text
from evenhand.app.features.blind_audits.result import BlindAuditResult, Range
from evenhand.app.pages.blocks import NOTHING
from evenhand.app.pages.site import Resource
from evenhand.solvers.membership.uncertainty import LEAST_INFORMATION

_MOST_NAMED = 3


def finding(resource: Resource) -> str:
    result = BlindAuditResult.model_validate(resource["result"])
    way = "" if result.way_forward is None else f" {way_forward_text(result.way_forward)}"
    return _verdict(result, resource["request"]["min_impact_ratio"]) + way


def _verdict(result: BlindAuditResult, least: float) -> str:
    ratios = {
        name: (group.impact_ratio, interval)
        for name, group in result.groups.items()
        if group.impact_ratio is not None and (interval := group.intervals["impact_ratio"])
    }
    if result.lowest_ratio is None:
        return "Cannot tell: nobody to compare with gets the favourable decision."
    if (
        result.verdict == "cannot_tell"
        and result.method == "weighting"
        and result.census.information < LEAST_INFORMATION
    ):
        return "Cannot tell: the census's features say almost nothing about who is in which group."

    def estimate(name: str) -> str:
        value, ends = ratios[name]
        # Rounding must not put an end on the limit.
        digits = 2 + any(round(end, 2) == least != end for end in ends)
        return f"an estimated {value:.{digits}f} ({span(ends, digits)})"

    if result.verdict == "meets":
        name = result.lowest_ratio.group
        return (
            f"The lowest impact ratio is that of “{name}”, {estimate(name)}. Every group meets "
            f"{least:g}, as far as this evidence can show."
        )
    # The surest gap is the one with the lowest upper limit, which need not have the lowest estimate.
    others = [name for name in ratios if name != result.reference]
    surest = sorted(others, key=lambda name: (min(ratios[name][1][1], 1), ratios[name][0]))
    if result.verdict == "below":
        name, *rest = surest
        also = [f"“{other}”" for other in rest if ratios[other][1][1] < least]
        more = f" and {len(also) - _MOST_NAMED} more" * (len(also) > _MOST_NAMED)
        return (
            f"The group “{name}” gets the favourable decision at {estimate(name)} of the rate of "
            f"“{result.reference}”, which is below {least:g}."
            + f" So is the ratio of {', '.join(also[:_MOST_NAMED])}{more}."
            * bool(also)
        )
    if not (doubtful := [name for name in surest if ratios[name][1][0] < least]):
        name = result.lowest_ratio.group
        return (
            f"Cannot tell: for “{name}” the impact ratio is {estimate(name)}, but the rows say too little of "
            "their groups to rely on that."
        )
    name = doubtful[0]
    said = f"Cannot tell whether the impact ratio reaches {least:g}: for “{name}” it is {estimate(name)}."
    by_chance = f" That is under {least:g}, but one of {len(ratios)} groups may look so by chance."
    return said + by_chance * (ratios[name][1][1] < least)


def span(ends: Range | None, digits: int = 3) -> str:
    if ends is None:
        return NOTHING
    return f"{ends[0]:.{digits}f}\xa0to\xa0" + (f"{ends[1]:.{digits}f}" if ends[1] < 1e6 else "∞")
