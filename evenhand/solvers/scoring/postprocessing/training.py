"""A post-processor: a min-max regression with thresholds, judged by cross-validation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, Progress, no_progress
from evenhand.solvers.scoring.postprocessing.linear import LinearModel, Postprocessor, is_positive
from evenhand.solvers.scoring.postprocessing.regression import Regression, Sample, fit
from evenhand.solvers.scoring.thresholds import ScoreDistribution, cuts_by_group


@dataclass(frozen=True)
class ThresholdRule:
    """How thresholds are learned from training rows with labels of 0 and 1."""

    kind: Literal["value", "percentile", "top", "base_rate", "overall_base_rate"]
    value: float = 0
    """The threshold itself, the percentile, or the share that is at the top."""

    def cuts(self, sample: Sample, scores: Floats) -> Floats:
        """One for each group."""
        if self.kind == "base_rate":
            totals = np.bincount(sample.groups, sample.weights)
            base_rates = np.bincount(sample.groups, sample.weights * sample.labels) / totals
            return cuts_by_group(scores, sample.weights, sample.groups, base_rates)
        cut = self.value
        if self.kind == "percentile":
            cut = ScoreDistribution.of(scores, sample.weights).cut_above(self.value)
        elif self.kind == "top":
            cut = ScoreDistribution.of(scores, sample.weights).cut_including(self.value)
        elif self.kind == "overall_base_rate":
            return _cuts_selecting(sample, scores, sample.labels == 1)
        return np.full(sample.group_count, cut)


@dataclass(frozen=True)
class Validated:
    postprocessor: Postprocessor
    """Fitted on every row."""
    sample: Sample
    """In canonical order, which the arrays below follow."""
    held_out_scores: Floats
    """Each from a model that did not see the row."""
    held_out_decisions: Bools | None
    untouched_decisions: Bools | None
    """From the untouched score, with thresholds learned on the same training rows."""


def train(sample: Sample, regression: Regression, rule: ThresholdRule | None) -> Postprocessor:
    model = fit(sample, regression)
    cuts = None if rule is None else rule.cuts(sample, model.scores(sample.features, sample.groups))
    return Postprocessor(model, cuts)


def train_and_validate(
    sample: Sample,
    untouched: Floats | None,
    regression: Regression,
    rule: ThresholdRule | None,
    fold_count: int,
    seed: int,
    progress: Progress = no_progress,
) -> Validated:
    """Nothing depends on the order of the rows. Every group needs two, so that each fold can learn it."""
    order = np.arange(len(sample.labels)) if untouched is None else np.argsort(untouched)
    order = order[sample.take(order).canonical_order()]
    sample, untouched = sample.take(order), None if untouched is None else untouched[order]
    folds = _deal_folds(sample, fold_count, seed)

    scores = np.empty(len(order))
    decisions, untouched_decisions = np.zeros((2, len(order)), dtype=bool)
    for fold in range(min(fold_count, len(order))):
        is_held = folds == fold
        training, held = sample.take(~is_held), sample.take(is_held)
        trained = train(training, regression, rule)
        scores[is_held] = trained.model.scores(held.features, held.groups)
        if rule is not None and trained.cuts is not None:
            decisions[is_held] = is_positive(scores[is_held], trained.cuts[held.groups])
            if untouched is not None:
                cuts = _untouched_cuts(training, untouched[~is_held], trained.model, rule)
                untouched_decisions[is_held] = is_positive(untouched[is_held], cuts[held.groups])
        progress((fold + 1) / (fold_count + 1))
    return Validated(
        train(sample, regression, rule),
        sample,
        scores,
        None if rule is None else decisions,
        None if rule is None or untouched is None else untouched_decisions,
    )


def _deal_folds(sample: Sample, fold_count: int, seed: int) -> Ints:
    """Shuffled within each group and label and dealt in turn, so that every fold has its part of each."""
    shuffle = np.random.default_rng(seed).permutation(len(sample.labels))
    folds = np.empty_like(shuffle)
    folds[np.lexsort([shuffle, sample.labels, sample.groups])] = np.arange(len(shuffle)) % fold_count
    return folds


def _untouched_cuts(training: Sample, untouched: Floats, model: LinearModel, rule: ThresholdRule) -> Floats:
    if rule.kind != "value":
        return rule.cuts(training, untouched)
    # A value on the new scale means nothing on the old, so match the share that it selects.
    return _cuts_selecting(
        training, untouched, model.scores(training.features, training.groups) >= rule.value
    )


def _cuts_selecting(sample: Sample, scores: Floats, rows: Bools) -> Floats:
    """One cut for all groups, which selects as much weight as `rows` have."""
    share = float(sample.weights[rows].sum() / sample.weights.sum())
    return np.full(sample.group_count, ScoreDistribution.of(scores, sample.weights).cut_selecting(share))
