"""The warnings that an audit's figures call for."""

from collections.abc import Iterator

from evenhand.app.features.audits.breakdown import EXCLUDED, FOUR_FIFTHS, NO_LABEL, NO_SCORE
from evenhand.app.features.audits.result import Breakdown
from evenhand.app.schema import Notice
from evenhand.app.tables.names import quoted
from evenhand.solvers.scoring.audit import GAP_PARTS

SMALL_GROUP = 30


def findings(breakdown: Breakdown, title: str | None) -> list[Notice]:
    """`title` is the column, for an attribute alone."""
    opening = "" if title is None else f"By {title!r} alone: "
    found = [*_four_fifths(breakdown), *_sizes(breakdown), *undefined_figures(breakdown)]
    return [Notice(code=code, message=opening + message) for code, message in found]


def _four_fifths(breakdown: Breakdown) -> Iterator[tuple[str, str]]:
    uppers = {
        name: interval[1]
        for name, group in breakdown.groups.items()
        if group.below_four_fifths and (interval := group.intervals["impact_ratio"])
    }
    if not uppers:
        return
    clear = [name for name, upper in uppers.items() if upper < FOUR_FIFTHS]
    if not clear:
        evidence = "Each interval reaches four fifths, so chance may explain it."
    elif len(clear) == len(uppers):
        evidence = "So is the whole of each interval."
    else:
        evidence = f"So is the whole interval for {quoted(clear)}; for the rest, chance may explain it."
    yield (
        "below_four_fifths",
        f"The impact ratio against {breakdown.reference!r} is under four fifths for {quoted(list(uppers))}. "
        f"{evidence} This is a screening signal, not a legal verdict.",
    )


def _sizes(breakdown: Breakdown) -> Iterator[tuple[str, str]]:
    groups = breakdown.groups
    if excluded := [name for name, group in groups.items() if group.excluded]:
        yield "groups_excluded", f"Under min_share, so listed but in no ratio or gap: {quoted(excluded)}."
    small = [name for name in groups if round(groups[name].effective_count) < SMALL_GROUP]
    if small := [name for name in small if name not in excluded]:
        message = (
            f"Fewer than {SMALL_GROUP} people stand behind the figures of {quoted(small)}: read their "
            "intervals. Chance in a small group can set the worst-pair indices"
        )
        if breakdown.reference in small:
            message += f", and here every impact ratio is taken against one, {breakdown.reference!r}"
        yield "small_group", f"{message}. Consider min_share."


def undefined_figures(breakdown: Breakdown) -> Iterator[tuple[str, str]]:
    """The code and message of each warning about a figure that is null or incomplete."""
    cases: dict[str, dict[str, list[str]]] = {}
    for name, group in breakdown.groups.items():
        for figure, reason in group.undefined.items():
            cases.setdefault(reason, {}).setdefault(figure, []).append(name)
    for reason, figures in cases.items():
        if reason not in (NO_LABEL, EXCLUDED):
            names = list(dict.fromkeys(name for names in figures.values() for name in names))
            yield "undefined_figure", f"For {quoted(names)}, null is given as {', '.join(figures)}. {reason}"

    indices: dict[str, list[str]] = {}
    for figure, reason in breakdown.indices.undefined.items():
        indices.setdefault(reason, []).append(figure)
    for reason, names in indices.items():
        if reason not in (NO_LABEL, NO_SCORE):
            yield "undefined_figure", f"Null is given as {', '.join(names)}. {reason}"

    for index, parts in GAP_PARTS.items():
        lacking = [
            name
            for name, group in breakdown.groups.items()
            if not group.excluded and any(part in group.undefined for part in parts)
        ]
        if lacking and index not in breakdown.indices.undefined:
            yield "partial_index", f"The {index} index leaves out {quoted(lacking)}, for want of a rate."
