"""An audit's finding. It leads with the surest serious gap, and follows the verdict on all rows."""

from collections.abc import Iterator
from dataclasses import dataclass

from evenhand.app.features.audits.all_rows.result import AllRows
from evenhand.app.features.audits.asking.page import LIKELY, way_forward_text
from evenhand.app.features.audits.result import FOUR_FIFTHS, AuditResult, Breakdown, RateSignificance
from evenhand.app.features.audits.wording import interval_text, joined, p_text, ratio_text, significance_text
from evenhand.app.pages.site import Resource
from evenhand.app.tables.unknown import is_not_stated

_MOST_NAMED = 3
# Where counting everyone moves a ratio by less, the known rows' exact figure and its test may lead.
_NEGLIGIBLE_CHANGE = 0.02


@dataclass(frozen=True, eq=False)
class Gap:
    """One group against another, among the known rows."""

    breakdown: Breakdown
    group: str
    against: str
    ratio: float
    within_ratio: float | None
    test: RateSignificance | None
    alpha: float

    @property
    def is_serious(self) -> bool:
        return self.ratio < FOUR_FIFTHS or (self.within_ratio is not None and self.within_ratio < FOUR_FIFTHS)

    @property
    def is_significant(self) -> bool:
        return self.test is not None and self.test.p_value < self.alpha and self.test.shortfall > 0

    @property
    def concern(self) -> tuple[bool, bool, float, float]:
        """Serious gaps come first, then significant ones. Of either, the surest does; of the rest, the
        widest."""
        is_tested = (
            self.test is not None and self.test.shortfall > 0 and (self.is_serious or self.is_significant)
        )
        return (
            self.is_serious,
            self.is_significant,
            -(self.test.p_value if self.test and is_tested else 1),
            -self.ratio,
        )


def gaps_against_larger(breakdown: Breakdown, alpha: float) -> list[Gap]:
    """Those that are serious or significant."""
    gaps = (
        Gap(breakdown, name, own.against, own.impact_ratio, own.within_impact_ratio, own.significance, alpha)
        for name, group in breakdown.groups.items()
        if (own := group.against_larger)
    )
    return [gap for gap in gaps if gap.is_serious or gap.is_significant]


def _gaps(breakdown: Breakdown, alpha: float) -> Iterator[Gap]:
    for name, group in breakdown.groups.items():
        if group.impact_ratio is not None and breakdown.reference not in (name, None):
            figures = group.impact_ratio, group.within_impact_ratio, group.significance
            yield Gap(breakdown, name, str(breakdown.reference), *figures, alpha)
    yield from gaps_against_larger(breakdown, alpha)


def finding(resource: Resource) -> str:
    result, request = AuditResult.model_validate(resource["result"]), resource["request"]
    breakdowns, alpha = (result, *result.attributes.values()), 1 - request["confidence"]
    gaps = sorted(
        (gap for own in breakdowns for gap in _gaps(own, alpha)), key=lambda gap: gap.concern, reverse=True
    )
    verb = "is selected" if request["favourable"] == "positive" else "avoids a positive decision"
    if request["favourable"] == "positive" and request.get("threshold") == "median":
        verb = "scores above the median"

    first, besides = _of_known_rows(result, gaps, verb, request), "".join(_besides(result, gaps, request))
    known = first + besides
    if (leading := leading_all_rows(result)) is None or leading.all_rows is None:
        left_out = unknown_rows(result)
        return known + (f" The {left_out:,} rows of unknown group are left out." if left_out else "")
    everyone, lead = leading.all_rows, gaps[0] if gaps else None
    way = result.all_rows.way_forward if result.all_rows else None
    ending = f" {way_forward_text(way)}" if way and everyone.verdict == "cannot_tell" else ""
    if lead and lead.is_serious and lead.is_significant:
        # The known rows' gap leads unless counting everyone moves it, or shows another for sure.
        is_whole, own = lead.breakdown.all_rows is None, everyone.gap
        is_borne_out = (
            own
            and (own.group, own.against) == (lead.group, lead.against)
            and own.value < FOUR_FIFTHS
            and abs(own.value - lead.ratio) < _NEGLIGIBLE_CHANGE
        )
        if is_borne_out and leading is lead.breakdown:
            # Asking is worth a place beside a significant gap only if it would settle the matter.
            ending *= way is not None and way.probability >= LIKELY
            return f"{first} {_of_everyone(everyone, None)}{besides}{ending}"
        if is_whole and everyone.verdict != "below":
            return known
    beside = ""
    if (pair := everyone.gap) and (
        ratio := known_ratio(leading, pair.group, pair.against, request)
    ) is not None:
        beside = f" The known rows alone give {ratio_text(ratio)}."
    if lead and lead.is_significant and (everyone.verdict != "below" or request.get("within")):
        beside = f" {'Among the known rows, ' * (lead.breakdown.all_rows is not None)}{known}"
    return f"{_of_everyone(everyone, verb)}{beside}{_others_estimated(everyone)}{ending}"


def unknown_rows(result: AuditResult) -> int:
    """The rows of unknown group, unless they weigh nothing."""
    return result.rows.unknown_group * (sum(group.share for group in result.groups.values()) < 1 - 1e-12)


def leading_all_rows(result: AuditResult) -> Breakdown | None:
    """Of the tables with rows of unknown group, the one that says most against the decisions."""

    def concern(everyone: AllRows) -> tuple[bool, bool, bool, float]:
        is_serious = everyone.gap is not None and everyone.gap.value < FOUR_FIFTHS
        limit = everyone.gap.interval[is_serious] if everyone.gap else 0
        return everyone.verdict == "below", everyone.verdict == "cannot_tell", is_serious, -limit

    found = [(own, concern(own.all_rows)) for own in (result, *result.attributes.values()) if own.all_rows]
    return max(found, key=lambda pair: pair[1])[0] if found else None


def known_ratio(breakdown: Breakdown, group: str, against: str, request: Resource) -> float | None:
    own, base = (_favourable_rate(breakdown, name, request) for name in (group, against))
    return own / base if base else None


def _favourable_rate(breakdown: Breakdown, name: str, request: Resource) -> float:
    rate = breakdown.groups[name].selection_rate
    return rate if request["favourable"] == "positive" else 1 - rate


def _of_everyone(everyone: AllRows, verb: str | None) -> str:
    """Without `verb`, the two groups have just been named."""
    rows = "row" if everyone.unknown_count == 1 else "rows"
    opening, gap = f"With the {everyone.unknown_count:,} {rows} of unknown group counted too,", everyone.gap
    if gap is None:
        if everyone.verdict == "below":
            return f"{opening} some group's impact ratio is under four fifths, whoever those people are."
        return f"{opening} we cannot tell how the groups compare: too little is known of them."
    figure, limits = f"an estimated {ratio_text(gap.value)}", interval_text(gap.interval)
    stated = f"that ratio is {figure} ({limits})"
    if verb is not None:
        stated = f"“{gap.group}” {verb} at {figure} times the rate of “{gap.against}” ({limits})"
    if everyone.verdict == "below":
        return f"{opening} {stated}, which is under four fifths."
    if everyone.verdict == "meets":
        return f"{opening} {stated}, so every group is at four fifths or above."
    if gap.value < FOUR_FIFTHS:
        return f"{opening} {stated}: probably under four fifths, though we cannot tell for sure."
    return f"We cannot tell whether every group reaches four fifths. {opening} {stated}."


def _others_estimated(everyone: AllRows) -> str:
    """The other groups that fall short of the one that the headline compares with."""
    if (gap := everyone.gap) is None or not (base := everyone.groups[gap.against].impact_ratio):
        return ""
    ratios = sorted(
        (own.impact_ratio / base, name)
        for name, own in everyone.groups.items()
        if name != gap.group and own.impact_ratio is not None and own.impact_ratio / base < FOUR_FIFTHS
    )
    parts = [f"“{name}” ({ratio_text(ratio)})" for ratio, name in ratios[:_MOST_NAMED]]
    if more := len(ratios) - len(parts):
        parts.append(f"{more} more")
    return f" For everyone, also estimated under four fifths: {joined(parts)}." if parts else ""


def _of_known_rows(result: AuditResult, gaps: list[Gap], verb: str, request: Resource) -> str:
    if not gaps:
        if result.reference is None:
            return "Fewer than two groups are large enough to compare."
        whose = f" in “{result.reference}”" if "reference" in request else ""
        everybody = "Nobody" if request["favourable"] == "positive" else "Everybody"
        return f"{everybody}{whose} is selected, so there is no impact ratio."

    lead = gaps[0]
    own, base = (_favourable_rate(lead.breakdown, name, request) for name in (lead.group, lead.against))
    text = (
        f"“{lead.group}” {verb} at {ratio_text(lead.ratio)} times the rate of “{lead.against}” ({own:.1%} "
        f"against {base:.1%})"
    )
    if lead.ratio < FOUR_FIFTHS:
        text += ", which is under four fifths"
    elif not unknown_rows(result):
        text += ", which is not under four fifths"
        text += ", nor is any other group's" * (
            len(gaps) > 1 and all(gap.ratio >= FOUR_FIFTHS for gap in gaps)
        )
    if (test := lead.test) is not None:
        verdict = significance_text(test.p_value, test.adjusted_p_value, lead.alpha)
        if not request.get("within"):
            text += f"; the gap is {verdict}"
        else:
            like = (
                "the gap is"
                if lead.within_ratio is None
                else f"the ratio is {ratio_text(lead.within_ratio)}, and the gap"
            )
            reversed_ = "reversed, and " * (test.shortfall < 0 and test.p_value < lead.alpha)
            text += f"; within {joined(request['within'])} {like} {reversed_}{verdict}"
    return f"{text}."


def _besides(result: AuditResult, gaps: list[Gap], request: Resource) -> Iterator[str]:
    """What the leading gap would otherwise hide, as sentences that each begin with a space."""
    if not gaps:
        return
    lead = gaps[0]
    if not lead.is_serious:
        every = (own.indices.intervals["disparate_impact"] for own in (result, *result.attributes.values()))
        least = min((interval[0] for interval in every if interval), default=1)
        if least < FOUR_FIFTHS and not unknown_rows(result):
            yield f" The data cannot rule out a ratio as low as {ratio_text(least)}."
        labels = [name for own in result.attributes.values() or [result] for name in own.groups]
        if request.get("unknown") is None and (silent := next(filter(is_not_stated, labels), None)):
            yield f" But “{silent}” is audited as a group: if it means unknown, it may hide a gap."
        return
    others: dict[str, Gap] = {}
    for gap in gaps:
        if gap.breakdown is lead.breakdown and gap.is_serious and gap.group != lead.group:
            others.setdefault(gap.group, gap)
    named = [gap for gap in others.values() if gap.is_significant or len(others) == 1][:_MOST_NAMED]
    parts = [_in_brief(gap, lead) for gap in named]
    if more := [gap for gap in others.values() if gap not in named]:
        text = f"{len(more)} {'more' if named else 'other'} group{'s' * (len(more) > 1)}"
        if len(yardsticks := {gap.against for gap in more}) == 1 and lead.against not in yardsticks:
            text += f" against “{more[0].against}”"
        parts.append(f"{text}, on weaker evidence")
    if parts:
        yield f" Also under four fifths: {joined(parts)}."
    if not lead.is_significant and (sure := next((gap for gap in gaps if gap.is_significant), None)):
        yield f" A smaller gap is statistically significant: {_in_brief(sure, lead)}."


def _in_brief(gap: Gap, lead: Gap) -> str:
    against = "" if gap.against == lead.against else f" against “{gap.against}”"
    figures = [ratio_text(gap.ratio), *([p_text(gap.test.p_value)] if gap.test else [])]
    if gap.within_ratio is not None:
        figures.insert(1, f"like with like {ratio_text(gap.within_ratio)}")
    return f"“{gap.group}”{against} ({', '.join(figures)})"
