"""From an audit request and its table to count tables."""

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.groupings import AuditedGroups, read_groupings, within
from evenhand.app.features.audits.job_input import AuditInputs, Settings, View
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.audits.result import RowCounts
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import read_numbers
from evenhand.app.tables.outcomes import read_outcomes
from evenhand.app.tables.table import Tables
from evenhand.app.tables.thresholds import base_rate_cuts, common_cut
from evenhand.app.tables.weights import read_row_weights
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.scoring.counts import POSITIVE, UNLABELLED, Counts, tabulate
from evenhand.solvers.scoring.gaps import Confidence
from evenhand.solvers.scoring.thresholds import ScoreDistribution, bin_scores


def prepare(request: AuditRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    weights = read_row_weights(table, request.weight, request.weight_kind)
    named = {"label": request.label, "prediction": request.prediction}
    series = {field: table.column(name, field) for field, name in named.items() if name is not None}
    outcomes = read_outcomes(series, request.positive)
    labels = outcomes["label"].codes if "label" in outcomes else np.full(table.row_count, UNLABELLED)
    scores = None if request.score is None else read_numbers(table, request.score, "score")
    has_decision = outcomes["prediction"].codes != UNLABELLED if scores is None else ~np.isnan(scores)

    groupings, warnings = read_groupings(request, table, has_decision, weights.values)
    main = groupings[0]
    median, edges, bins = None, np.empty(0), None
    cuts: Floats | float | None = None
    if scores is None or request.threshold is None:
        is_selected = outcomes["prediction"].codes == POSITIVE
    else:
        distribution = ScoreDistribution.of(scores[has_decision], weights.values[has_decision])
        median, edges = distribution.median(), distribution.bin_edges()
        bins = bin_scores(scores, edges)
        cuts = common_cut(request.threshold, distribution)
        if cuts is None:
            cuts = base_rate_cuts(scores, labels, weights.values, main.codes, main.names)
            # A row outside the intersections has no threshold, so it has no decision for any attribute.
            groupings[1:] = [within(groups, main, weights.values) for groups in groupings[1:]]
        is_selected = scores >= (cuts[main.codes] if isinstance(cuts, np.ndarray) else cuts)

    def count(groups: AuditedGroups, columns: Ints, width: int) -> Counts:
        shape, is_survey = (len(groups.names), width), weights.kind == "survey"
        return tabulate(groups.codes, labels, columns, weights.values, shape, is_survey=is_survey)

    decision_tables = [count(groups, is_selected.astype(np.int64), 2) for groups in groupings]
    views = [
        _view(groups, counts, weights.values, cuts, request.min_share)
        for groups, counts in zip(groupings, decision_tables, strict=True)
    ]
    rows = _row_counts(views[0], has_decision)
    inputs = AuditInputs(
        settings=Settings(
            has_label="label" in outcomes,
            selection_is_favourable=request.favourable == "positive",
            confidence=Confidence(request.confidence, request.resamples, request.seed),
        ),
        views=views,
        rows=rows,
        positive={field: read.positive for field, read in outcomes.items()},
        median=median,
        edges=edges.tolist(),
    )
    bin_tables = [] if bins is None else [count(groups, bins, len(edges)) for groups in groupings]
    warnings += [*weights.warnings, *(notice for read in outcomes.values() for notice in read.warnings)]
    unlabelled = int(((labels == UNLABELLED) & (main.codes >= 0)).sum()) if "label" in outcomes else 0
    warnings += _blank_warnings(rows.no_decision, unlabelled)
    echoed = request.model_copy(update={"weight_kind": weights.kind})
    return Prepared(inputs.to_bundle(decision_tables, bin_tables), warnings, echoed)


def _view(
    groups: AuditedGroups, decisions: Counts, weights: Floats, cuts: Floats | float | None, min_share: float
) -> View:
    mass = decisions.mass.sum((1, 2))
    shares = mass / (mass.sum() + weights[groups.is_unknown].sum())
    is_compared = shares >= min_share * (1 - 1e-12)
    if groups.reference is not None and not is_compared[groups.reference]:
        raise InvalidInput(
            f"The reference {groups.names[groups.reference]!r} has {shares[groups.reference]:.2%} of the "
            "data, "
            "so min_share leaves it out. Choose a larger group, or lower min_share.",
            field="reference",
            code="reference_excluded",
        )
    thresholds: list[float | None] = [None] * len(mass)
    if not isinstance(cuts, np.ndarray):
        thresholds = [cuts] * len(mass)
    elif groups.title is None:
        thresholds = cuts.tolist()
    return View(
        title=groups.title,
        names=groups.names,
        row_counts=np.bincount(groups.codes + 1, minlength=len(mass) + 1)[1:].tolist(),
        shares=shares.tolist(),
        is_compared=is_compared.tolist(),
        thresholds=thresholds,
        reference=groups.reference,
        unknown_count=int(groups.is_unknown.sum()),
    )


def _row_counts(main: View, has_decision: Bools) -> RowCounts:
    audited, decided = sum(main.row_counts), int(has_decision.sum())
    return RowCounts(
        total=len(has_decision),
        audited=audited,
        unknown_group=main.unknown_count,
        other_groups=decided - audited - main.unknown_count,
        no_decision=len(has_decision) - decided,
    )


def _blank_warnings(no_decision: int, unlabelled: int) -> list[Notice]:
    warnings = []
    if no_decision:
        message = f"Rows with a blank prediction or score are counted and left out: {no_decision:,}."
        warnings.append(Notice(code="missing_decision", message=message))
    if unlabelled:
        message = (
            f"Rows with a blank label count in selection rates, but not in error rates: {unlabelled:,}. "
            "If outcomes are seen mostly for those who were selected, the error rates are biased."
        )
        warnings.append(Notice(code="missing_label", message=message))
    return warnings
