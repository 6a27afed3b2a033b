"""Pseudo-memberships by cross-fitted augmented inverse probability weighting (AIPW).

Some rows have their group s, and R marks them. With q = P(s | x) and p = P(R | x), a row's pseudo-membership
is m = q + R (1{s} - q) / p. If being known owes nothing to the group once x is given, a sum of m estimates
the sum of 1{s} over all rows as long as either model is right. Both are ridge-penalised logistic models of
the features' levels, with the penalty chosen by cross-validation. A known row's q is fitted without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import block_diag, eigh
from scipy.optimize import minimize

from evenhand.solvers.base import Floats, Ints, totals_by

Levels = NDArray[np.integer]
"""Shape (rows, features): each row's level of each feature, counted from 0."""

FITTED_ROWS = 20_000
"""The models are fitted on about this many rows at most. Every row then gets its figures from them."""

# Keeps the folds apart from whatever a user made with the same small seed.
_STREAM = 0x666F6C64
_RIDGES = 3000.0, 100.0, 10.0, 2.0, 0.4
_FOLDS, _FOLDS_FOR_MANY, _MANY_ROWS = 5, 2, 5_000
# Prior variances, beside 1 for a level's effect: of a stratum's own part of that effect, and of an intercept.
_STRATUM_VARIANCE, _INTERCEPT_VARIANCE = 0.5, 1e3


@dataclass(frozen=True, eq=False)
class PseudoMembership:
    """These are inferences of a sensitive attribute, so no route gives them out for a row."""

    groups: Ints
    """-1 where the group is unknown."""
    probabilities: Floats
    """q, of shape (rows, groups)."""
    response: Floats
    """p, for each row. It is 0 throughout a stratum with no known row, where m is a guess."""
    coefficients: Floats
    """Shape (strata, levels, groups), with the levels numbered through all the features. For a new row, q is
    the softmax of the sum over its levels, plus `offset_weight` times its offset."""
    offset_weight: float
    """1, or 0 where the known rows are predicted better without the offset."""

    @property
    def values(self) -> Floats:
        """m, of shape (rows, groups). A row sums to 1, and an entry may be negative."""
        known = np.flatnonzero(self.groups >= 0)
        values = self.probabilities.copy()
        values[known] *= 1 - 1 / self.response[known, None]
        values[known, self.groups[known]] += 1 / self.response[known]
        return values


def cross_fit(
    levels: Levels,
    groups: Ints,
    group_count: int,
    weights: Floats | None = None,
    *,
    is_ordered: Sequence[bool] | None = None,
    strata: Ints | None = None,
    is_counts: bool = False,
    offset: Floats | None = None,
    seed: int = 0,
) -> PseudoMembership:
    """There is at least one feature and one known row, and every weight is above 0.

    `is_ordered` tells the features whose levels are bins of a number, and whose effects are smoothed.
    `strata`, such as the decision, are a few classes that each get their own effects. `is_counts` says that a
    weight is a number of people. `offset` is a first guess at log q, such as a census's, up to constants.
    """
    weights = np.ones(len(groups)) if weights is None else weights
    strata = np.zeros(len(groups), np.int64) if strata is None else strata
    sizes, stratum_count = levels.max(axis=0).astype(np.int64) + 1, int(strata.max()) + 1
    cells = np.empty(levels.shape, np.int32)
    np.add(levels, (np.cumsum(sizes) - sizes).astype(np.int32), out=cells, casting="unsafe")
    cells += (strata * sizes.sum()).astype(np.int32)[:, None]
    root = _prior_root(sizes, is_ordered or [False] * len(sizes), stratum_count)
    everyone = _Sample(cells, strata, stratum_count, weights, is_counts)
    rng, is_known = np.random.default_rng([_STREAM, seed]), groups >= 0

    candidates = [None] if offset is None else [offset, None]
    fits = [_validated(everyone, root, groups, group_count, each, seed) for each in candidates]
    best = int(np.argmin([fit.loss for fit in fits]))
    probabilities = _predict(cells, fits[best].coefficients, candidates[best])
    probabilities[fits[best].rows] = fits[best].out_of_fold

    response = np.ones(len(groups))
    if not is_known.all():
        fit = _validated(everyone, root, is_known.astype(np.int64), 2, None, int(rng.integers(2**32)))
        logits = _one_hot(cells, len(root)) @ (fit.coefficients[:, 0] - fit.coefficients[:, 1])
        response = _calibrated(np.exp(logits.clip(-30, 30)), is_known, everyone)
    coefficients = fits[best].coefficients.reshape(stratum_count, -1, group_count)
    return PseudoMembership(
        groups, probabilities, response, coefficients, float(candidates[best] is not None)
    )


@dataclass(frozen=True, eq=False)
class _Sample:
    cells: NDArray[np.int32]
    """Levels, numbered through all the features and then through the strata."""
    strata: Ints
    stratum_count: int
    weights: Floats
    is_counts: bool


@dataclass(frozen=True, eq=False)
class _ValidatedLogit:
    coefficients: Floats
    """The mean over the folds, of shape (cells, classes)."""
    rows: Ints
    """Those that it was fitted on."""
    out_of_fold: Floats
    loss: float


def _prior_root(sizes: Ints, is_ordered: Sequence[bool], stratum_count: int) -> Floats:
    """A square root of the prior covariance of the cells' effects. Ordered levels are a trend and a walk."""
    blocks = []
    for size, has_order in zip(sizes.tolist(), is_ordered, strict=True):
        at = np.linspace(-1, 1, size)
        walk = np.outer(at, at) + np.exp(-np.abs(at[:, None] - at)) + 0.05 * np.eye(size)
        blocks.append(walk if has_order else np.eye(size))
    effects = block_diag(*blocks)
    own = _STRATUM_VARIANCE * effects + _INTERCEPT_VARIANCE / len(sizes) ** 2
    covariance = np.kron(np.ones((stratum_count,) * 2), effects) + np.kron(np.eye(stratum_count), own)
    return np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)


def _validated(
    sample: _Sample, root: Floats, classes: Ints, count: int, offset: Floats | None, seed: int
) -> _ValidatedLogit:
    """A multinomial logit of the rows whose class is not -1, at the ridge with least out-of-fold log loss."""
    rng = np.random.default_rng([_STREAM, seed])
    rows, weights = _subsample(sample, classes, count, rng)
    classes, strata, own = classes[rows], sample.strata[rows], np.arange(len(rows))
    # A row that counts several people is shared among the folds as they would be.
    people = np.ceil(sample.weights[rows].clip(1, 1e12)) if sample.is_counts else np.ones(len(rows))
    folds = _FOLDS if len(rows) <= _MANY_ROWS else _FOLDS_FOR_MANY
    in_fold = (rng.multinomial(people.astype(np.int64), np.full(folds, 1 / folds)) / people[:, None]).T

    # The fit starts from, and is drawn towards, each stratum's shares.
    totals = totals_by(strata * count + classes, weights, sample.stratum_count * count).reshape(-1, count)
    shares = (totals + 0.5 / count) / (totals.sum(axis=1, keepdims=True) + 0.5)
    centre = np.repeat(np.log(shares), len(root) // len(shares), axis=0) / sample.cells.shape[1]
    design = _one_hot(sample.cells[rows], len(root))
    if offset is not None:
        centre -= np.average(offset[rows], axis=0, weights=weights) / sample.cells.shape[1]
    start = design @ centre + (0 if offset is None else offset[rows])

    # In this basis the Hessian is nearly diagonal, so that L-BFGS needs few steps.
    spectrum, vectors = eigh(root.T @ (design.T @ design.multiply(weights[:, None])).toarray() @ root)
    is_live = spectrum > 1e-12 * spectrum[-1]
    basis, mean = root @ vectors[:, is_live], totals.sum(axis=0) / totals.sum()
    curvature = np.outer(spectrum[is_live], mean * (1 - mean))

    best, solutions = None, [np.zeros_like(curvature)] * folds
    for ridge in _RIDGES:
        out_of_fold, loss = np.zeros((len(rows), count)), 0.0
        for fold, held in enumerate(in_fold):
            solutions[fold] = _ridge_logit(
                design, basis, start, classes, weights * (1 - held), ridge, curvature, solutions[fold]
            )
            predicted = _softmax(start + design @ (basis @ solutions[fold]))
            out_of_fold += held[:, None] * predicted
            loss -= float(weights * held @ np.log(predicted[own, classes]))
        if best is None or loss < best.loss:
            best = _ValidatedLogit(centre + basis @ np.mean(solutions, axis=0), rows, out_of_fold, loss)
        elif loss > best.loss + 1:
            break
    assert best is not None
    return best


def _subsample(sample: _Sample, classes: Ints, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Rows to fit on, and their weights in units of one person. Rare classes keep all their rows."""
    rows = np.flatnonzero(classes >= 0)
    weights = sample.weights[rows]
    if not sample.is_counts:
        weights = weights / weights.max()
        weights *= weights.sum() / (weights @ weights)
    if len(rows) <= FITTED_ROWS:
        return rows, weights
    kinds = sample.strata[rows] * count + classes[rows]
    totals = totals_by(kinds, weights)
    inclusion = np.minimum(FITTED_ROWS / np.count_nonzero(totals) * weights / totals[kinds], 1)
    is_kept = rng.random(len(rows)) < inclusion
    weights = weights[is_kept] / inclusion[is_kept]
    return rows[is_kept], weights * min(FITTED_ROWS / weights.sum(), 1)


def _ridge_logit(
    design: sparse.csr_array,
    basis: Floats,
    start: Floats,
    classes: Ints,
    weights: Floats,
    ridge: float,
    curvature: Floats,
    first: Floats,
) -> Floats:
    """The θ that minimises -Σ w log softmax(start + design basis θ)[class] + ridge |θ|² / 2."""
    scale, own, transposed = 1 / np.sqrt(curvature + ridge), np.arange(len(classes)), design.T

    def objective(scaled: Floats) -> tuple[float, Floats]:
        theta = scaled.reshape(scale.shape) * scale
        errors = _softmax(start + design @ (basis @ theta))
        loss = ridge / 2 * (theta**2).sum() - weights @ np.log(errors[own, classes])
        errors[own, classes] -= 1
        gradient = basis.T @ (transposed @ (weights[:, None] * errors)) + ridge * theta
        return loss, (gradient * scale).ravel()

    # The variables are in standard errors, so a gradient of 0.02 leaves the fit that near its optimum.
    options = {"gtol": 0.02, "ftol": 0, "maxiter": 60}
    found = minimize(objective, (first / scale).ravel(), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(found.x.reshape(scale.shape) * scale, dtype=np.float64)


def _calibrated(odds: Floats, is_known: NDArray[np.bool_], sample: _Sample) -> Floats:
    """p from the odds of being unknown, scaled so that each stratum's known rows stand for all its rows."""
    silent = totals_by(sample.strata, sample.weights * ~is_known)
    stood_for = totals_by(sample.strata, sample.weights * is_known * odds)
    factors = np.divide(silent, stood_for, out=np.full(len(silent), np.inf), where=stood_for > 0)
    return np.asarray(1 / (1 + odds * factors[sample.strata]), dtype=np.float64)


def _one_hot(cells: NDArray[np.int32], width: int) -> sparse.csr_array:
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=np.int32)
    return sparse.csr_array((np.ones(cells.size), cells.ravel(), starts), (len(cells), width))


def _predict(cells: NDArray[np.int32], coefficients: Floats, offset: Floats | None) -> Floats:
    return _softmax(_one_hot(cells, len(coefficients)) @ coefficients + (0 if offset is None else offset))


def _softmax(logits: Floats) -> Floats:
    """Never 0. NumPy reduces short rows slowly, so this goes by columns."""
    columns = np.ascontiguousarray(logits.T)
    powers = np.exp(np.maximum(columns - columns.max(axis=0), -200))
    return np.asarray((powers / powers.sum(axis=0)).T, dtype=np.float64)
