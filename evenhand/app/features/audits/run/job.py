"""An audit's job: from count tables to the result."""

import numpy as np

from evenhand.app.features.audits.all_rows.job_input import UnknownInputs
from evenhand.app.features.audits.job_input import AuditInputs, Settings, View
from evenhand.app.features.audits.result import (
    AuditResult,
    ScoreSummary,
    SweepGroup,
    SweepIndices,
    SweepPoint,
)
from evenhand.app.features.audits.run.all_rows import audit_all_rows
from evenhand.app.features.audits.run.breakdown import audit_view, figure_fields, make_breakdown
from evenhand.app.features.audits.run.findings import findings
from evenhand.app.features.audits.run.publication import publication_warnings, summarise
from evenhand.app.features.audits.run.totals import census_probabilities
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.distance import score_shares

SWEEP_POINTS = 20

_NO_LABEL = Notice(
    code="no_label",
    message="No true outcome was given, so there are no error rates. Selection rates alone do not show "
    "whether decisions are right.",
)


def run(bundle: Bundle, progress: Progress) -> Outcome:
    inputs, counts = AuditInputs.from_bundle(bundle)
    unknown = UnknownInputs.from_bundle(bundle, len(inputs.views))
    census = None if unknown is None else census_probabilities(unknown)
    breakdowns, warnings, rows_to_ask = [], [], None
    for at, (view, tables) in enumerate(zip(inputs.views, counts, strict=True)):
        breakdowns.append(make_breakdown(view, tables, inputs.settings))
        found = unknown and audit_all_rows(unknown, unknown.codings[at], view, inputs.settings, census)
        if found:
            breakdowns[-1].all_rows, rows_to_ask = found.all_rows, rows_to_ask or found.rows_to_ask
        warnings += findings(breakdowns[-1], view.title, inputs.settings, found.findings if found else ())
        progress(len(breakdowns) / (len(inputs.views) + 1))
    if not inputs.settings.has_label:
        warnings.append(_NO_LABEL)
    if inputs.publication:
        warnings += publication_warnings(breakdowns)

    main, bins = inputs.views[0], counts[0].bins
    scores, sweep = None, []
    if inputs.median is not None and bins is not None:
        shares = dict(zip(main.names, score_shares(bins).tolist(), strict=True))
        scores = ScoreSummary(median=inputs.median, bins=inputs.edges, groups=shares)
        cuts = len(inputs.edges) - 1
        steps = np.linspace(1, cuts, min(cuts, SWEEP_POINTS)).round().astype(int).tolist()
        sweep = [_sweep_point(inputs.edges[step], main, bins.split(step), inputs.settings) for step in steps]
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
        local_law_144=summarise(inputs.publication, inputs, breakdowns) if inputs.publication else None,
    )
    return Outcome(result, warnings, rows_to_ask)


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
