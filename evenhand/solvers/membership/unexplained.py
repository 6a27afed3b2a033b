"""How much of a decision a census's features leave unexplained, and the sensitivity that follows.

A gap between groups has a part that passes through the features x, which a census can estimate, and a part
E Cov(d, s | x), which it cannot. The second is zero where the decision d is a function of x, and the rows can
show that with no group: u = E Var(d | x) / Var(d), one minus the cross-validated R² of a flexible model.
A poor fit raises u, which is the safe side. The rule from u to κ is ours: see docs/benchmarks/blind.md.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from threadpoolctl import threadpool_limits

from evenhand.solvers.base import Bools, Floats, Ints, totals_by

SAMPLE_ROWS = 16_000
LEAST_KAPPA = 0.2
"""For interactions between features, which no one-way table shows, however well the decision is explained."""
UNSEEN_DIFFERENCE = 1.1
"""How far groups are taken to differ in whatever else a decision uses, in its standard deviations."""

# Not a small number, with which a user may have drawn the very rows that are to be sampled.
SEED = 0x756E6578
_FEWEST_ROWS, _FEWEST_PATTERNS = 40, 20
# With more patterns than this, rows that agree may be one person repeated, and prove nothing by agreeing.
_MOST_SATURATED_PATTERNS = 200
_FOLDS, _ENOUGH_HELD_OUT = 5, 1500
_MOST_CATEGORIES = 250
_TOLERATED_KAPPA = 0.1


@dataclass(frozen=True, eq=False)
class FeatureSample:
    """Rows with their features as they were written, and not in a census's bands."""

    features: Floats
    """Shape (rows, features). A category is any number that stands for it, and a blank is NaN."""
    is_categorical: Bools
    values: Floats
    """Scores, or decisions as 0 and 1."""
    weights: Floats
    is_counts: bool = False
    """Whether a weight is a number of people seen."""


def sample_rows(values: Floats, weights: Floats, cut: float | None = None) -> tuple[Ints, Floats]:
    """At most about `SAMPLE_ROWS` rows, in order, and weights with which they stand for all.

    Each decision gets up to half of the sample, so that a rare one is still seen.
    """
    if len(values) <= SAMPLE_ROWS:
        return np.arange(len(values)), np.array(weights, dtype=np.float64)
    is_high = values >= (values.max() if cut is None else cut)
    rare = min(int(is_high.sum()), int((~is_high).sum()), SAMPLE_ROWS // 2)
    is_rare = is_high if 2 * is_high.sum() < len(values) else ~is_high
    inclusion = np.zeros(len(values))
    for is_in, count in ((is_rare, rare), (~is_rare, SAMPLE_ROWS - rare)):
        if count:
            inclusion[is_in] = weights[is_in] * (count / weights[is_in].sum())
    kept = np.flatnonzero(np.random.default_rng(SEED).random(len(values)) < inclusion)
    return kept, weights[kept] / np.minimum(inclusion[kept], 1)


def unexplained_share(sample: FeatureSample, cut: float | None = None) -> float:
    """u, from 0 to 1, of the decision `values >= cut`. With no cut, that of the cuts at all the deciles.

    Give scores where there are any: the model learns more from them than from their decisions. Too few rows
    to tell give 1. Rows with the same features share a fold, so that repeating a row explains nothing.
    """
    values, weights = sample.values, sample.weights / sample.weights.sum()
    cuts = _deciles(values, weights) if cut is None else np.array([cut])
    decisions = (values[:, None] >= cuts).astype(np.float64)
    if not np.ptp(decisions, axis=0).any():
        return 0.0
    people = sample.weights if sample.is_counts else np.ones(len(values))
    if people.sum() < _FEWEST_ROWS:
        return 1.0
    features = np.where(np.isfinite(sample.features), sample.features, np.inf)
    patterns = np.unique(features, axis=0, return_inverse=True)[1].ravel()
    found, count = [1.0], patterns.max() + 1
    if count <= _MOST_SATURATED_PATTERNS:
        found.append(_within_patterns(patterns, decisions, weights, people))
    if count >= _FEWEST_PATTERNS and min(found) > 0:
        # A survey's weights only add noise to a fit. They matter in judging it.
        predicted = _cross_validated(sample, features, patterns, people)
        held_out = ~np.isnan(predicted)
        found.append(_after_calibration(predicted[held_out], decisions[held_out], weights[held_out]))
    return float(min(found))


def default_kappa(unexplained: float) -> float:
    """The κ to assume. A difference of δ deviations in what else a decision uses acts as a κ of about δu."""
    return round(float(np.hypot(LEAST_KAPPA, UNSEEN_DIFFERENCE * unexplained)), 2)


def is_contradicted(kappa: float, unexplained: float) -> bool:
    """Whether a user's κ is well under what the rows call for, and not only under the least default."""
    return default_kappa(unexplained) > max(kappa, LEAST_KAPPA) + _TOLERATED_KAPPA


def _deciles(values: Floats, weights: Floats) -> Floats:
    cuts = np.unique(np.quantile(values, np.arange(1, 10) / 10, weights=weights, method="inverted_cdf"))
    above = values[values > values.min()]
    return np.unique(np.maximum(cuts, above.min())) if len(above) else cuts


def _variance(decisions: Floats, weights: Floats) -> float:
    rates = weights @ decisions / weights.sum()
    return float(weights.sum() * (rates * (1 - rates)).sum())


def _within_patterns(patterns: Ints, decisions: Floats, weights: Floats, people: Floats) -> float:
    """The pure error of an analysis of variance. Someone with no match counts as wholly unexplained."""
    mass, heads = totals_by(patterns, weights), totals_by(patterns, people)
    rates = np.column_stack([totals_by(patterns, weights * one) for one in decisions.T]) / mass[:, None]
    within = (rates * (1 - rates)).clip(0).sum(axis=1) * heads / np.maximum(heads - 1, 1)
    return float(mass @ np.where(heads >= 2, within / _variance(decisions, weights), 1))


def _after_calibration(predicted: Floats, decisions: Floats, weights: Floats) -> float:
    """The share of variance left by isotonic regression on the predictions, allowing for its steps."""
    if (variance := _variance(decisions, weights)) <= 0:
        return 1.0
    at = np.unique(predicted, return_inverse=True)[1]
    mass, error = totals_by(at, weights), 0.0
    for decision in decisions.T:
        fit = isotonic_regression(totals_by(at, weights * decision) / mass, weights=mass)
        steps = len(np.unique(fit.x))
        error += weights @ (decision - fit.x[at]) ** 2 * len(at) / max(len(at) - 2 * steps, 1)
    return float(error / variance)


def _cross_validated(sample: FeatureSample, features: Floats, patterns: Ints, weights: Floats) -> Floats:
    """Out-of-fold predictions of the values' ranks, by gradient boosting. NaN in folds that were not needed.

    Trees follow a slanting boundary badly, so a linear model's index is one more feature.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression, Ridge

    levels, at = np.unique(sample.values, return_inverse=True)
    mass = totals_by(at, weights / weights.sum())
    ranks = (np.cumsum(mass) - mass / 2)[at]
    columns, design = _encode(features, sample.is_categorical)
    folds = np.random.default_rng(SEED).permutation(patterns.max() + 1)[patterns] % _FOLDS
    predicted, weights = np.full(len(ranks), np.nan), weights / weights.mean()

    def predict(rest: Bools, held: Bools) -> Floats:
        if np.ptp(at[rest]) == 0:
            return np.full(held.sum(), ranks[rest][0])
        if len(levels) == 2:
            linear = LogisticRegression(C=100, max_iter=300, tol=1e-3)
            index = linear.fit(design[rest], at[rest], weights[rest]).decision_function(design)
        else:
            index = Ridge(alpha=0.1).fit(design[rest], ranks[rest], weights[rest]).predict(design)
        inputs = np.column_stack([columns, index])
        model = HistGradientBoostingRegressor(
            learning_rate=0.3,
            max_iter=80,
            max_leaf_nodes=16,
            min_samples_leaf=5,
            categorical_features=[*sample.is_categorical, False],
            early_stopping=True,
            n_iter_no_change=5,
            tol=1e-4 * float(ranks.var()),
        )
        validation = {"X_val": inputs[held], "y_val": ranks[held], "sample_weight_val": weights[held]}
        # Weights of any kind make the trees' binning many times slower.
        model.fit(inputs[rest], ranks[rest], weights[rest] if np.ptp(weights) else None, **validation)
        return np.asarray(model.predict(inputs[held]))

    with (
        threadpool_limits(1, "openmp"),
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        for fold in range(_FOLDS):
            predicted[folds == fold] = predict(folds != fold, folds == fold)
            if len(np.unique(patterns[folds <= fold])) >= _ENOUGH_HELD_OUT:
                break
    return predicted


def _encode(features: Floats, is_categorical: Bools) -> tuple[Floats, sparse.csr_array]:
    """The features for trees, and for a linear model: numbers standardised, and categories one-hot."""
    columns, blocks = [], []
    for column, is_category in zip(features.T, is_categorical, strict=True):
        is_blank = np.isinf(column)
        _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        if is_category:
            by_frequency = np.argsort(np.argsort(-counts, kind="stable"))
            columns.append(np.minimum(by_frequency[codes], _MOST_CATEGORIES))
            blocks.append(sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes))))
            continue
        # Trees need only the order, in which a blank comes last.
        columns.append(codes)
        seen = column[~is_blank] if not is_blank.all() else np.zeros(1)
        scaled = np.where(is_blank, np.median(seen), column) / (np.abs(seen).max() or 1)
        blocks.append(
            sparse.csr_array(np.column_stack([(scaled - scaled.mean()) / (scaled.std() or 1), is_blank]))
        )
    return np.column_stack(columns).astype(np.float64), sparse.hstack(blocks, format="csr")
