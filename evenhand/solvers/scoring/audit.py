"""Every figure of an audit of decisions, from one count table.

The indices are those of Quan Zhou's thesis (2024), sections 4.3 and 5.4, taken over the worst pair of groups.
"""

from dataclasses import dataclass, field

import numpy as np

from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.gaps import Confidence, worst_gap
from evenhand.solvers.scoring.rates import (
    RATE_CELLS,
    UNDEFINED,
    Estimate,
    Estimates,
    Rates,
    f1_scores,
    mean_over_groups,
)
from evenhand.solvers.scoring.ratios import impact_ratios

GROUP_RATES = (
    "selection_rate",
    "base_rate",
    "true_positive_rate",
    "false_positive_rate",
    "false_negative_rate",
    "true_negative_rate",
    "positive_predictive_value",
    "negative_predictive_value",
    "accuracy",
)
GAP_PARTS = {
    "independence": ("selection_rate",),
    "separation": ("false_negative_rate", "false_positive_rate"),
    "sufficiency": ("positive_predictive_value", "negative_predictive_value"),
}


@dataclass(frozen=True)
class AuditProblem:
    decisions: Counts
    """Every group has weight."""
    is_compared: Bools
    """The groups that enter ratios and gaps. The others still get their own rates."""
    reference: int | None = None
    """A compared group, or None for the one with the highest favourable rate."""
    selection_is_favourable: bool = True
    """Otherwise impact ratios are of the shares that are not selected."""
    confidence: Confidence = field(default_factory=Confidence)


@dataclass(frozen=True)
class Audit:
    groups: dict[str, Estimates]
    indices: dict[str, Estimate]
    worst_pairs: dict[str, tuple[int, int]]
    reference: int | None
    """The group that ratios are taken against. None where fewer than two groups are compared."""


def audit(problem: AuditProblem) -> Audit:
    """Each group's confusion rates and impact ratio, and the group fairness indices, with their intervals."""
    counts, tail = problem.decisions, problem.confidence.alpha / 2
    rates = {name: Rates.of(counts, name) for name in RATE_CELLS}
    groups = {name: rates[name].limits(tail) for name in GROUP_RATES}
    groups["f1"] = f1_scores(rates["positive_overlap"].limits(tail))
    favourable = rates["selection_rate" if problem.selection_is_favourable else "rejection_rate"]
    groups["impact_ratio"], disparate_impact, reference = _ratios(favourable, problem)

    gaps = {
        name: worst_gap([rates[part] for part in parts], problem.is_compared, problem.confidence)
        for name, parts in GAP_PARTS.items()
    }
    indices = {name: gap.estimate for name, gap in gaps.items()}
    # A gap is made of rates within groups, which weighting the groups equally leaves as they are.
    indices |= {f"{name}_reweighted": gap.estimate for name, gap in gaps.items()}
    indices["disparate_impact"] = disparate_impact
    indices |= _pooled_indices(counts.pooled(), tail)

    equal = problem.is_compared.astype(np.float64)
    errors = _only(rates["inaccuracy"].limits(tail), problem.is_compared)
    indices["inaccuracy_reweighted"] = mean_over_groups(errors, equal)
    indices["f1_group_macro"] = mean_over_groups(_only(groups["f1"], problem.is_compared), equal)
    indices["f1_group_weighted"] = mean_over_groups(groups["f1"], counts.mass[:, :2].sum((1, 2)))
    return Audit(groups, indices, {name: gap.pair for name, gap in gaps.items() if gap.pair}, reference)


def _ratios(rates: Rates, problem: AuditProblem) -> tuple[Estimates, Estimate, int | None]:
    compared = np.flatnonzero(problem.is_compared)
    table: Floats = np.full((3, len(rates.value)), np.nan)
    if len(compared) < 2:
        return Estimates(*table), UNDEFINED, None
    rates = rates.take(problem.is_compared)
    named = None if problem.reference is None else compared.tolist().index(problem.reference)
    ratios, least = impact_ratios(rates, named, problem.confidence.alpha)
    table[:, compared] = ratios.value, ratios.lower, ratios.upper
    return Estimates(*table), least, int(compared[np.argmax(rates.value) if named is None else named])


def _pooled_indices(pooled: Counts, tail: float) -> dict[str, Estimate]:
    positive, negative = (
        f1_scores(Rates.of(pooled, name).limits(tail))[0] for name in ("positive_overlap", "negative_overlap")
    )
    return {
        "inaccuracy": Rates.of(pooled, "inaccuracy").limits(tail)[0],
        "f1_group_micro": positive,
        # The two classes share their errors, so their margins add in full.
        "f1_class_macro": Estimate(
            (positive.value + negative.value) / 2,
            (positive.lower + negative.lower) / 2,
            (positive.upper + negative.upper) / 2,
        ),
    }


def _only(figures: Estimates, groups: Bools) -> Estimates:
    return Estimates(*np.where(groups, [figures.value, figures.lower, figures.upper], np.nan))
