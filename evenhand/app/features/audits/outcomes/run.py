"""An outcome audit's job: means, gaps, the fit and its warnings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from evenhand.app.features.audits.outcomes.job_input import OutcomeInputs
from evenhand.app.features.audits.outcomes.result import GapSignificance, OutcomeAuditResult, OutcomeGroup
from evenhand.app.features.audits.run.breakdown import figure_fields
from evenhand.app.features.audits.run.findings import SMALL_GROUP
from evenhand.app.features.audits.wording import joined
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, Progress
from evenhand.solvers.scoring.outcome_gaps import (
    NO_ESTIMATE,
    Adjusted,
    Control,
    GroupMoments,
    LinearAdjustment,
    StudentEstimate,
    WeightedValues,
    median,
    relative,
)
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate
from evenhand.solvers.scoring.significance import holm
from evenhand.solvers.scoring.thresholds import rows_by_group

_ZERO = StudentEstimate(0, 0, math.nan)


def run(bundle: Bundle, progress: Progress) -> Outcome:
    inputs, arrays = OutcomeInputs.model_validate(bundle.meta), bundle.arrays
    weights, alpha, base = arrays["weights"], 1 - inputs.confidence, inputs.reference
    totals = np.bincount(arrays["groups"], weights).astype(np.float64)
    if inputs.is_survey:
        weights = weights / weights.mean()
    rows = WeightedValues(arrays["values"], weights, weights if inputs.is_survey else np.ones(len(weights)))
    compared = replace(rows, values=np.log(rows.values)) if inputs.is_log else rows
    members = rows_by_group(arrays["groups"], len(inputs.names))
    plain, spreads = ([GroupMoments.of(own.take(group)) for group in members] for own in (rows, compared))
    medians = [
        median(rows.take(group), spread.size, alpha) for group, spread in zip(members, plain, strict=True)
    ]

    others = [group for group in range(len(members)) if group != base]
    raw = {group: spreads[group].gap(spreads[base]) for group in others}
    controls = [
        Control(arrays[f"control_{at}"], use.categories) for at, use in enumerate(inputs.controls.values())
    ]
    fit, adjusted = LinearAdjustment(compared, Control(arrays["groups"], len(members)), controls), {}
    for group in others:
        found = fit.adjusted(group, base)
        adjusted[group] = found if controls else replace(found, gap=raw[group])
        progress(len(adjusted) / len(members))
    sizes = None if inputs.is_log else totals
    tests = _tests({group: found.gap for group, found in adjusted.items()}, sizes)
    raw_tests = _tests(raw, sizes)

    def as_share(gap: Estimate) -> Estimate:
        if inputs.is_log:
            return relative(gap)
        mean = plain[base].mean.value
        return Estimate(gap.value / mean, math.nan, math.nan) if mean > 1e-200 else UNDEFINED

    groups = {}
    for group, name in enumerate(inputs.names):
        found = adjusted.get(group) or Adjusted(_ZERO, NO_ESTIMATE, [0] * len(controls))
        gaps = {"gap": raw.get(group, _ZERO).estimate(alpha), "adjusted_gap": found.gap.estimate(alpha)}
        difference = _ZERO if group == base else spreads[group].standardised_gap(spreads[base])
        figures = {
            "mean": plain[group].mean.estimate(alpha),
            "median": medians[group],
            **gaps,
            **{f"relative_{figure}": as_share(gap) for figure, gap in gaps.items()},
            "standardised_difference": difference.estimate(alpha),
        }
        groups[name] = OutcomeGroup(
            count=len(members[group]),
            effective_count=plain[group].size,
            median_gap=medians[group].value - medians[base].value,
            explained=dict(zip(inputs.controls, map(_known, found.explained), strict=True)),
            significance=tests.get(group),
            raw_significance=raw_tests.get(group),
            classical_p_value=None if inputs.is_survey else _known(found.classical.p_value),
            **figure_fields(figures),
        )
    result = OutcomeAuditResult(
        groups=groups, reference=inputs.names[base], controls=inputs.controls, rows=inputs.rows
    )
    return Outcome(
        result, [Notice(code=code, message=message) for code, message in _warnings(result, inputs.is_log)]
    )


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _tests(gaps: Mapping[int, StudentEstimate], sizes: Floats | None) -> dict[int, GapSignificance]:
    p_values = np.array([gap.p_value for gap in gaps.values()])
    corrected = holm(p_values, int(np.isfinite(p_values).sum()))
    return {
        group: GapSignificance(
            p_value=_known(gap.p_value),
            adjusted_p_value=_known(adjusted),
            z=_known(gap.statistic),
            standard_error=_known(gap.error),
            degrees_of_freedom=_known(gap.degrees_of_freedom),
            shortfall=None if sizes is None else _known(0.0 - gap.value * sizes[group]),
        )
        for (group, gap), adjusted in zip(gaps.items(), corrected.tolist(), strict=True)
    }


def _warnings(result: OutcomeAuditResult, is_log: bool) -> Iterator[tuple[str, str]]:
    groups, controls = result.groups, joined(list(result.controls))
    if controls:
        yield (
            "controls_may_carry_discrimination",
            "A control can itself carry discrimination. If a group is kept out of better grades or jobs, "
            f"holding {controls} equal may hide that. And what is left unexplained may have causes that are "
            "not in the data.",
        )
    if hidden := [name for name, group in groups.items() if group.adjusted_gap is None]:
        yield (
            "no_overlap",
            f"There is no adjusted gap for {quoted(hidden)}: the controls tell them completely from "
            f"{result.reference!r}, so there is nobody like them to compare with. Use fewer controls.",
        )
    tangled = [
        control
        for control in result.controls
        if any(group.explained[control] is None and name not in hidden for name, group in groups.items())
    ]
    if tangled:
        yield (
            "controls_overlap",
            f"What {quoted(tangled)} each explain cannot be told apart, since one follows from the others, "
            "as a department may from a job. The adjusted gaps stand.",
        )
    untested = [
        name
        for name, group in groups.items()
        if group.significance and group.significance.p_value is None and name not in hidden
    ]
    if untested:
        yield (
            "undefined_figure",
            f"There is no test for {quoted(untested)}: the gap rests on a single person, or nothing varies "
            "by chance.",
        )
    if small := [name for name, group in groups.items() if round(group.effective_count) < SMALL_GROUP]:
        advice = "" if is_log else " Logarithms can help."
        yield (
            "small_group",
            f"Fewer than {SMALL_GROUP} people stand behind the figures of {quoted(small)}. Where a few "
            f"values lie far from the rest, such a group's intervals are too narrow.{advice}",
        )
