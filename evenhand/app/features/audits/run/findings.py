"""The warnings that an audit's figures call for."""

from collections.abc import Iterator, Mapping, Sequence

from evenhand.app.features.audits.job_input import Settings
from evenhand.app.features.audits.result import FOUR_FIFTHS, Breakdown, GroupFigures, RateSignificance
from evenhand.app.features.audits.run.breakdown import EXCLUDED, NO_LABEL, NO_SCORE
from evenhand.app.features.audits.wording import joined, p_text
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted
from evenhand.solvers.scoring.audit import GAP_PARTS

SMALL_GROUP = 30

_MOST_NAMED = 6

Finding = tuple[str, str]
"""A warning's code and message."""


def findings(
    breakdown: Breakdown, title: str | None, settings: Settings, on_all_rows: Sequence[Finding] = ()
) -> list[Notice]:
    """`title` is the column, for an attribute alone."""
    opening = "" if title is None else f"By {title!r} alone: "
    found = [
        *on_all_rows,
        *_disparities(breakdown, settings),
        *(_like_with_like(breakdown, settings) if settings.within else ()),
        *_sizes(breakdown),
        *undefined_figures(breakdown),
    ]
    return [Notice(code=code, message=opening + message) for code, message in found]


def _disparities(breakdown: Breakdown, settings: Settings) -> Iterator[Finding]:
    alpha, groups = settings.confidence.alpha, breakdown.groups
    tests = {name: group.significance for name, group in groups.items() if group.significance}
    scope = f"Within {joined(settings.within)}, the" if settings.within else "The"
    if below := [name for name, group in groups.items() if group.below_four_fifths]:
        # The highest rate may be a small group's, against which even a wide gap is not significant.
        surer = {
            name: own
            for name in below
            if (own := groups[name].against_larger) and own.impact_ratio < FOUR_FIFTHS
            if own.significance and _side(own.significance, alpha) < 0
        }
        evidence = _evidence({name: tests[name] for name in below if name in tests}, scope, alpha)
        if surer:
            pairs = [f"{name[:80]!r} against {own.against[:80]!r}" for name, own in surer.items()]
            evidence += (
                f"Against a larger group, it is under four fifths and significant for {_some(pairs)}. "
            )
        message = (
            f"{'Among the known rows, the' if breakdown.all_rows else 'The'} impact ratio against "
            f"{breakdown.reference!r} is under four fifths for {quoted(below)}. "
            f"{evidence}This is a screening signal, not a legal verdict."
        )
        yield "below_four_fifths", message
    if others := {name: test for name, test in tests.items() if name not in below and _side(test, alpha) < 0}:
        message = (
            f"Though not under four fifths{' among the known rows' if breakdown.all_rows else ''}, "
            f"{quoted(list(others))} fared worse than {breakdown.reference!r}. "
            f"{_evidence(others, scope, alpha)}In a large sample, a small gap can be significant."
        )
        yield "significant_gap", message


def _evidence(tests: Mapping[str, RateSignificance], scope: str, alpha: float) -> str:
    verdicts: dict[str, list[str]] = {}
    for name, test in tests.items():
        if test.p_value >= alpha:
            verdict = "is not statistically significant for {}, which does not show that there is none"
        elif test.shortfall < 0:
            verdict = "is reversed, and significantly so, for {}"
        elif test.adjusted_p_value >= alpha:
            verdict = "is statistically significant for {}, but not once the number of groups is allowed for"
        else:
            verdict = "is statistically significant for {}"
        verdicts.setdefault(verdict, []).append(f"{name[:80]!r} ({p_text(test.p_value)})")
    return "".join(f"{scope} gap {verdict.format(_some(named))}. " for verdict, named in verdicts.items())


def _side(test: RateSignificance, alpha: float) -> int:
    """-1 where the group fares significantly worse, 1 where better, and otherwise 0."""
    return 0 if test.p_value >= alpha else -1 if test.shortfall > 0 else 1


def _like_with_like(breakdown: Breakdown, settings: Settings) -> Iterator[Finding]:
    alpha, within = settings.confidence.alpha, joined(settings.within)
    differing, apart = [], []
    for name, group in breakdown.groups.items():
        if group.pooled_significance and not group.significance:
            apart.append(name)
        elif difference := _difference(group, alpha):
            differing.append(f"for {name[:80]!r}, {difference}")
    if differing:
        message = (
            f"The pooled answer and that within {within} differ: {_some(differing, '; ')}. The second "
            "compares like with like, but cannot show whether people were fairly placed there."
        )
        yield "pooled_and_stratified_differ", message
    if apart:
        message = (
            f"No value of {within} holds both {breakdown.reference!r} and {quoted(apart)}, so like cannot be "
            "compared with like for them."
        )
        yield "no_shared_stratum", message
    hidden = [
        f"{name[:80]!r} in {stratum[:80]!r}"
        for stratum, groups in breakdown.strata.items()
        for name, figures in groups.items()
        if (own := figures.significance) and own.adjusted_p_value < alpha
        if (overall := breakdown.groups[name].significance) and _side(overall, alpha) != _side(own, alpha)
    ]
    if hidden:
        message = (
            f"The test over all of {within} hides a significant gap for {_some(hidden)}. Gaps that run in "
            "opposite ways cancel: read each table."
        )
        yield "gap_in_one_stratum", message


def _difference(group: GroupFigures, alpha: float) -> str | None:
    pooled, within = group.pooled_significance, group.significance
    if pooled is None or within is None:
        return None
    ratios = group.impact_ratio, group.within_impact_ratio
    sides = {ratio < FOUR_FIFTHS for ratio in ratios if ratio is not None}
    if _side(pooled, alpha) == _side(within, alpha) and len(sides) < 2:
        return None
    before, after = (
        f"{'undefined' if ratio is None else f'{ratio:.3f}'} ({p_text(test.p_value)})"
        for ratio, test in zip(ratios, (pooled, within), strict=True)
    )
    return f"the impact ratio is {before} pooled and {after} within"


def _some(texts: Sequence[str], separator: str = ", ") -> str:
    more = len(texts) - _MOST_NAMED
    return separator.join(texts[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _sizes(breakdown: Breakdown) -> Iterator[Finding]:
    groups = breakdown.groups
    if excluded := [name for name, group in groups.items() if group.excluded]:
        message = (
            f"Too small a share of the data, so listed but in no ratio, gap or test: {quoted(excluded)}."
        )
        yield "groups_excluded", message
    small = [name for name in groups if round(groups[name].effective_count) < SMALL_GROUP]
    if small := [name for name in small if name not in excluded]:
        message = (
            f"Fewer than {SMALL_GROUP} people stand behind the figures of {quoted(small)}, so a few "
            "decisions would move them far"
        )
        if breakdown.reference in small:
            message += f", and every impact ratio is taken against {breakdown.reference!r}"
        yield "small_group", f"{message}."


def undefined_figures(breakdown: Breakdown) -> Iterator[Finding]:
    """The warnings about figures that are null or incomplete."""
    cases: dict[str, dict[str, list[str]]] = {}
    for name, group in breakdown.groups.items():
        for figure, reason in group.undefined.items():
            cases.setdefault(reason, {}).setdefault(figure, []).append(name)
    for reason, figures in cases.items():
        if reason not in (NO_LABEL, EXCLUDED):
            names = list(dict.fromkeys(name for names in figures.values() for name in names))
            yield "undefined_figure", f"For {quoted(names)}, there is no {_in_words(list(figures))}. {reason}"

    indices: dict[str, list[str]] = {}
    for figure, reason in breakdown.indices.undefined.items():
        indices.setdefault(reason, []).append(figure)
    for reason, names in indices.items():
        if reason not in (NO_LABEL, NO_SCORE):
            yield "undefined_figure", f"Across groups, there is no figure for {_in_words(names)}. {reason}"

    for index, parts in GAP_PARTS.items():
        lacking = [
            name
            for name, group in breakdown.groups.items()
            if not group.excluded and any(part in group.undefined for part in parts)
        ]
        if lacking and index not in breakdown.indices.undefined:
            yield "partial_index", f"The {index} index leaves out {quoted(lacking)}, for want of a rate."


def _in_words(figures: Sequence[str]) -> str:
    special = {"score_tv": "distance between scores", "within_impact_ratio": "like-with-like ratio"}
    names = (
        "F1"
        if name.startswith("f1")
        else special.get(name, name.removesuffix("_reweighted").replace("_", " "))
        for name in figures
    )
    return joined(list(dict.fromkeys(names)), "or")
