"""An audit's job: from count tables to the result."""

import numpy as np

from evenhand.app.features.audits.breakdown import audit_view, figure_fields, make_breakdown
from evenhand.app.features.audits.findings import findings
from evenhand.app.features.audits.job_input import AuditInputs, Settings, View
from evenhand.app.features.audits.result import (
    AuditResult,
    ScoreSummary,
    SweepGroup,
    SweepIndices,
    SweepPoint,
)
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.distance import score_shares

SWEEP_POINTS = 20

_NO_LABEL = Notice(
    code="no_label",
    message="Without a label, error rates, predictive values, F1, separation, sufficiency and inaccuracy "
    "are null. Selection rates alone do not show whether decisions are right.",
)


def run(bundle: Bundle, progress: Progress) -> Outcome:
    inputs, decisions, bins = AuditInputs.from_bundle(bundle)
    breakdowns, warnings = [], []
    for number, view in enumerate(inputs.views):
        breakdown = make_breakdown(view, decisions[number], bins[number] if bins else None, inputs.settings)
        breakdowns.append(breakdown)
        warnings += findings(breakdown, view.title)
        progress((number + 1) / (len(inputs.views) + 1))
    if not inputs.settings.has_label:
        warnings.append(_NO_LABEL)

    main = inputs.views[0]
    scores, sweep = None, []
    if inputs.median is not None:
        shares = dict(zip(main.names, score_shares(bins[0]).tolist(), strict=True))
        scores = ScoreSummary(median=inputs.median, bins=inputs.edges, groups=shares)
        cuts = len(inputs.edges) - 1
        steps = np.linspace(1, cuts, min(cuts, SWEEP_POINTS)).round().astype(int).tolist()
        sweep = [
            _sweep_point(inputs.edges[step], main, bins[0].split(step), inputs.settings) for step in steps
        ]
    result = AuditResult(
        **dict(breakdowns[0]),
        attributes={
            view.title: breakdown
            for view, breakdown in zip(inputs.views, breakdowns, strict=True)
            if view.title is not None
        },
        rows=inputs.rows,
        positive=inputs.positive,
        scores=scores,
        sweep=sweep,
    )
    return Outcome(result, warnings)


def _sweep_point(threshold: float, view: View, decisions: Counts, settings: Settings) -> SweepPoint:
    found = audit_view(view, decisions, settings)
    by_group = {name: found.groups[name] for name in SweepGroup.model_fields if name != "intervals"}
    indices = {name: found.indices[name] for name in SweepIndices.model_fields if name != "intervals"}
    return SweepPoint(
        threshold=threshold,
        selection_rate=decisions.mass[..., 1].sum() / decisions.mass.sum(),
        groups={
            name: SweepGroup(**figure_fields({figure: row[group] for figure, row in by_group.items()}))
            for group, name in enumerate(view.names)
        },
        indices=SweepIndices(**figure_fields(indices)),
    )
