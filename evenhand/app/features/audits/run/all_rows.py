"""From one view's estimated totals to its `all_rows`, with the warnings that it calls for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evenhand.app.features.audits.all_rows.job_input import SILENT, Coding, UnknownInputs, UnknownSettings
from evenhand.app.features.audits.all_rows.result import (
    AllRows,
    AllRowsGap,
    AllRowsGroup,
    AllRowsRatio,
    CensusCheck,
    KnownShares,
    Range,
)
from evenhand.app.features.audits.asking.plan import plan_way_forward
from evenhand.app.features.audits.job_input import Settings, View
from evenhand.app.features.audits.result import FOUR_FIFTHS
from evenhand.app.features.audits.run.totals import Estimated, estimate_totals
from evenhand.app.tables.unknown import unknown_by_decision
from evenhand.models.bundle import Bundle
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.partial import (
    DEFAULT_GAMMA,
    LARGEST_GAMMA,
    Criterion,
    PartialAudit,
    audit_partly,
)
from evenhand.solvers.membership.sample_size import SamplingFrame, scenarios_from_totals
from evenhand.solvers.membership.totals import GroupTotals
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate

_FEW_KNOWN = 30
_DECISIONS = "those with a negative decision", "those with a positive decision"


@dataclass(frozen=True)
class Found:
    all_rows: AllRows
    findings: list[tuple[str, str]]
    """Each warning's code and message."""
    rows_to_ask: Bundle | None


def audit_all_rows(
    inputs: UnknownInputs, coding: Coding, view: View, settings: Settings, census: Floats | None
) -> Found | None:
    """None where every row's group is known, or fewer than two groups are compared."""
    compared = np.flatnonzero(view.is_compared)
    if not view.unknown_weight or len(compared) < 2:
        return None
    criterion = Criterion(
        compared,
        FOUR_FIFTHS,
        settings.confidence.alpha,
        settings.selection_is_favourable,
        None if view.reference is None else compared.tolist().index(view.reference),
    )
    estimated = estimate_totals(inputs, coding, view.names, view.title is None, census)
    totals, gamma = estimated.totals, _gamma(inputs.settings, estimated)
    audit = audit_partly(totals, criterion, gamma, coding.reach, may_meet=not estimated.out_of_reach)
    # Each by being unknown, and by decision.
    mass, square, rows = (
        np.array(
            [sums[(coding.groups == SILENT) == is_silent].sum(axis=(0, 1)) for is_silent in (False, True)]
        )
        for sums in vars(inputs.tallies).values()
    )
    result = _result(audit, estimated, view, criterion, gamma, mass, rows)

    drawn, people = None, mass if inputs.settings.is_counts else rows
    if audit.verdict == "cannot_tell" and view.title is None and mass.any(axis=0).all():
        frame = SamplingFrame(totals.known, mass[1], people[1], float(square[1].sum() / mass[1].sum()))
        scenarios = scenarios_from_totals(totals, gamma)
        result.way_forward, drawn = plan_way_forward(frame, scenarios, criterion, inputs.shortlist)
    findings = [
        *_on_verdict(result),
        *(
            (one.code, one.message)
            for one in unknown_by_decision(mass, square, "Go by the estimates for everyone.")
        ),
        *_on_what_is_known(totals, view, people, result),
        *_on_assumptions(inputs.settings, estimated, view, result),
    ]
    return Found(result, findings, drawn)


def _gamma(settings: UnknownSettings, estimated: Estimated) -> float:
    if settings.gamma is not None:
        return settings.gamma
    if settings.disclosure == "sampled":
        # Only those who were asked and gave no answer chose to be unknown.
        return 1 + (DEFAULT_GAMMA - 1) * settings.unanswered
    implied = estimated.calibration.implied_gamma if estimated.calibration else 1
    return min(max(DEFAULT_GAMMA, implied), LARGEST_GAMMA)


def _result(
    audit: PartialAudit,
    estimated: Estimated,
    view: View,
    criterion: Criterion,
    gamma: float,
    mass: Floats,
    rows: Floats,
) -> AllRows:
    names, compared, groups = view.names, criterion.compared.tolist(), {}
    shares = estimated.totals.mass.sum(axis=0) / mass.sum()
    for at, name in enumerate(names):
        place = compared.index(at) if at in compared else None
        rate, ratio = audit.rates[at], UNDEFINED if place is None else audit.ratios[place]
        groups[name] = AllRowsGroup(
            share=None if math.isnan(rate.value) else min(shares[at], 1),
            selection_rate=_value(rate),
            impact_ratio=_value(ratio),
            intervals={"selection_rate": _interval(rate), "impact_ratio": _interval(ratio)},
            bounds={
                "selection_rate": (audit.rate_bounds[0][at], audit.rate_bounds[1][at]),
                "impact_ratio": None
                if place is None
                else (audit.ratio_bounds[0][place], audit.ratio_bounds[1][place]),
            },
        )
    lowest, gap, reference = None, None, view.reference
    if (value := _value(audit.pair_ratio)) is not None:
        limits = audit.pair_ratio.lower, audit.pair_ratio.upper
        gap = AllRowsGap(
            group=names[audit.pair[0]], against=names[audit.pair[1]], value=value, interval=limits
        )
        reference = compared[int(audit.ratios.value.argmax())] if reference is None else reference
    if (interval := _interval(audit.least)) is not None:
        ratios = {
            names[at]: audit.ratios.value[place] for place, at in enumerate(compared) if at != reference
        }
        group = gap and min(ratios, key=ratios.__getitem__)
        lowest = AllRowsRatio(
            group=group, value=_value(audit.least), interval=interval, bounds=audit.least_bounds
        )
    check = None
    if (calibration := estimated.calibration) is not None:
        expected = zip(estimated.census_groups, calibration.expected.tolist(), strict=True)
        check = CensusCheck(agrees=calibration.agrees, shares={names[at]: share for at, share in expected})
    rest, selected = (
        known / (known + silent) if known + silent else None for known, silent in mass.T.tolist()
    )
    return AllRows(
        verdict=audit.verdict,
        gamma=gamma,
        flipping_gamma=audit.flipping_gamma,
        lowest_ratio=lowest,
        gap=gap,
        reference=None if reference is None else names[reference],
        groups=groups,
        row_count=int(rows.sum()),
        unknown_count=int(rows[1].sum()),
        known_shares=KnownShares(selected=selected, rest=rest),
        census=check,
    )


def _value(estimate: Estimate) -> float | None:
    return None if math.isnan(estimate.value) else estimate.value


def _interval(estimate: Estimate) -> Range | None:
    return None if math.isnan(estimate.upper - estimate.lower) else (estimate.lower, estimate.upper)


def _on_verdict(result: AllRows) -> Iterator[tuple[str, str]]:
    if result.verdict == "below":
        who = f"{result.gap.group!r} against {result.gap.against!r}" if result.gap else "some group"
        message = (
            f"Counting the rows of unknown group too, the impact ratio of {who} is under four fifths. This "
            "is a screening signal, not a legal verdict."
        )
        yield "all_rows_below_four_fifths", message


def _on_what_is_known(
    totals: GroupTotals, view: View, people: Floats, result: AllRows
) -> Iterator[tuple[str, str]]:
    if all(group.selection_rate is None for group in result.groups.values()):
        lacking = [
            whom for whom, (known, silent) in zip(_DECISIONS, people.T, strict=True) if silent and not known
        ]
        message = (
            f"No known row can stand for {lacking[0] if lacking else 'some of the people'}, so nothing is "
            "estimated for everyone, and the intervals are as wide as the bounds. Ask some of them."
        )
        yield "no_known_rows", message
        return
    for whom, (known, silent), by_group in zip(_DECISIONS, people.T, totals.known, strict=True):
        if known < min(_FEW_KNOWN, silent):
            message = (
                f"The group is known for only {known:,.0f} of {whom}, who stand for {known + silent:,.0f}. "
                "The estimates for everyone are rough: read their intervals."
            )
            yield "few_known_rows", message
        unseen = [name for at, name in enumerate(view.names) if view.is_compared[at] and not by_group[at]]
        if unseen and silent:
            message = (
                f"Nobody is known to be of {quoted(unseen)} among {whom}, but some of unknown group may be. "
                "Their estimated rate is then an extreme: read its interval."
            )
            yield "group_unseen", message


def _on_assumptions(
    settings: UnknownSettings, estimated: Estimated, view: View, result: AllRows
) -> Iterator[tuple[str, str]]:
    if estimated.out_of_reach:
        message = (
            f"By their features, {estimated.out_of_reach:.0%} of the people are like hardly anyone whose "
            "group is known, so no all-clear is given. Ask some of them, or drop a feature that is blank "
            "with the group."
        )
        yield "unlike_known_rows", message
    if settings.unanswered:
        message = (
            f"{settings.unanswered:.1%} of those who were asked still have no group. They may differ from "
            "those who answered, so the intervals allow the odds of a group to be off by a factor of "
            f"{result.gamma:.2f}."
        )
        yield "asked_without_answer", message
    if (calibration := estimated.calibration) is not None and not calibration.agrees:
        at = int(np.abs(calibration.expected - calibration.observed).argmax())
        expected, observed = calibration.expected[at], calibration.observed[at]
        message = "The census and the known rows disagree on which features go with which group."
        if abs(expected - observed) > 0.1 * min(expected, 1 - expected):
            message = (
                f"The census and the known rows disagree: by the census {expected:.1%} of these people are "
                f"{view.names[estimated.census_groups[at]]!r}, and by the known rows {observed:.1%}."
            )
        message += (
            " The known rows are a random sample, so the census is probably of other people."
            if settings.disclosure == "sampled"
            else " Either the census is of other people, or some groups answer less often than others."
        )
        if settings.gamma is None and result.gamma > DEFAULT_GAMMA:
            message += " The intervals are widened to allow for the second."
        yield "census_disagrees", message
