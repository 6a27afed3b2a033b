"""One grouping's figures as the API gives them, with the reason for each that is undefined."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evenhand.app.features.audits.job_input import Settings, View, ViewCounts
from evenhand.app.features.audits.result import FOUR_FIFTHS, Breakdown, Confusion, GroupFigures, Indices
from evenhand.app.features.audits.run.score_bins import fitted_to_sample
from evenhand.app.features.audits.run.significance import Comparisons
from evenhand.solvers.scoring.audit import Audit, AuditProblem, audit
from evenhand.solvers.scoring.counts import NEGATIVE, POSITIVE, Counts
from evenhand.solvers.scoring.distance import worst_distance
from evenhand.solvers.scoring.gaps import NO_GAP
from evenhand.solvers.scoring.rates import Estimate

NO_LABEL = "The audit has no label."
NO_SCORE = "The audit has no score."
EXCLUDED = "The group is under min_share."
_TOO_FEW = "Fewer than two groups are compared."
_NO_REFERENCE_RATE = "The reference group has no favourable decision, so there is nothing to divide by."
_NO_LABELLED_ROW = "No row has a label."
_WHY_UNDEFINED = {
    "true_positive_rate": "No row has a positive label.",
    "false_negative_rate": "No row has a positive label.",
    "false_positive_rate": "No row has a negative label.",
    "true_negative_rate": "No row has a negative label.",
    "positive_predictive_value": "No labelled row has a positive decision.",
    "negative_predictive_value": "No labelled row has a negative decision.",
    "f1": "No labelled row has a positive label or decision.",
    "f1_class_macro": "Labels and decisions are all of one class.",
    "separation": "Fewer than two compared groups have both positive and negative labels.",
    "sufficiency": "Fewer than two compared groups have labelled rows with each decision.",
    "inaccuracy_reweighted": "No compared group has a labelled row.",
    "f1_group_macro": "No compared group has an F1.",
}


def audit_view(view: View, decisions: Counts, settings: Settings) -> Audit:
    is_compared = np.array(view.is_compared)
    return audit(
        AuditProblem(
            decisions, is_compared, view.reference, settings.selection_is_favourable, settings.confidence
        )
    )


def figure_fields(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Each figure by its name, and `intervals`."""
    defined = {name: estimate for name, estimate in estimates.items() if not math.isnan(estimate.value)}
    blank = dict.fromkeys(estimates)
    intervals = blank | {
        name: [estimate.lower, estimate.upper]
        for name, estimate in defined.items()
        if not math.isnan(estimate.upper - estimate.lower)
    }
    return blank | {name: estimate.value for name, estimate in defined.items()} | {"intervals": intervals}


def make_breakdown(view: View, counts: ViewCounts, settings: Settings) -> Breakdown:
    decisions, is_compared = counts.decisions, np.array(view.is_compared)
    found = audit_view(view, decisions, settings)
    bins = counts.bins and fitted_to_sample(counts.bins, is_compared, settings.bins_are_quantiles)
    distance = NO_GAP if bins is None else worst_distance(bins, is_compared, settings.confidence)
    pairs = found.worst_pairs | ({"score_tv": distance.pair} if distance.pair else {})

    indices = figure_fields(found.indices | {"score_tv": distance.estimate})
    is_labelled = bool(decisions.mass[:, [NEGATIVE, POSITIVE]].any())
    reasons = {name: _reason(name, view, settings, is_labelled) for name in indices if indices[name] is None}
    if bins is None:
        reasons["score_tv"] = NO_SCORE
    sizes = decisions.effective_sizes().tolist()
    groups = [_group_figures(at, found, view, decisions, size, settings) for at, size in enumerate(sizes)]
    comparisons, strata = Comparisons(view, found.reference, settings), {}
    for at, test in comparisons.pooled(decisions).items():
        groups[at].significance = test
    for at, larger in comparisons.against_larger(counts).items():
        groups[at].against_larger = larger
    if counts.strata and counts.stratum_rows:
        _stratify(groups, comparisons, counts.strata)
        strata = comparisons.each_stratum(counts.strata, counts.stratum_rows)
    return Breakdown(
        groups=dict(zip(view.names, groups, strict=True)),
        indices=Indices(**indices, undefined=reasons),
        reference=None if found.reference is None else view.names[found.reference],
        worst_pairs={name: [view.names[group] for group in pair] for name, pair in pairs.items()},
        unknown_count=view.unknown_count,
        strata=strata,
        score_bins=None if bins is None else bins.mass.shape[2],
    )


def _stratify(groups: list[GroupFigures], comparisons: Comparisons, strata: Counts) -> None:
    tests, ratios = comparisons.stratified(strata)
    for at, group in enumerate(groups):
        group.pooled_significance, group.significance = group.significance, tests.get(at)
        if at in ratios:
            fields = figure_fields({"within_impact_ratio": ratios[at]})
            group.within_impact_ratio = fields["within_impact_ratio"]
            group.intervals |= fields["intervals"]
            if group.within_impact_ratio is None:
                group.undefined["within_impact_ratio"] = _NO_REFERENCE_RATE


def _group_figures(
    group: int, found: Audit, view: View, decisions: Counts, size: float, settings: Settings
) -> GroupFigures:
    mass = decisions.mass[group]
    (true_negatives, false_positives), (false_negatives, true_positives), _ = mass.tolist()
    confusion = Confusion(
        true_positives=true_positives,
        false_positives=false_positives,
        false_negatives=false_negatives,
        true_negatives=true_negatives,
    )
    figures = figure_fields({name: estimates[group] for name, estimates in found.groups.items()})
    is_labelled = bool(mass[[NEGATIVE, POSITIVE]].any())
    reasons = {name: _reason(name, view, settings, is_labelled) for name in figures if figures[name] is None}
    if not view.is_compared[group]:
        reasons["impact_ratio"] = EXCLUDED
    ratio = figures["impact_ratio"]
    return GroupFigures(
        count=view.row_counts[group],
        total_weight=mass.sum(),
        effective_count=size,
        share=view.shares[group],
        selected=mass[:, 1].sum(),
        confusion=confusion if settings.has_label else None,
        threshold=view.thresholds[group],
        excluded=not view.is_compared[group],
        below_four_fifths=None if ratio is None else ratio < FOUR_FIFTHS,
        undefined=reasons,
        **figures,
    )


def _reason(figure: str, view: View, settings: Settings, is_labelled: bool) -> str:
    if figure.startswith(("independence", "score_tv")):
        return _TOO_FEW
    if figure in ("impact_ratio", "disparate_impact"):
        return _TOO_FEW if sum(view.is_compared) < 2 else _NO_REFERENCE_RATE
    if not is_labelled:
        return _NO_LABELLED_ROW if settings.has_label else NO_LABEL
    return (
        _WHY_UNDEFINED.get(figure)
        or _WHY_UNDEFINED.get(figure.removesuffix("_reweighted"))
        or _WHY_UNDEFINED["f1"]
    )
