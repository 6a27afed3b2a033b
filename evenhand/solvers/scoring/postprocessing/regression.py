"""Subgroup-Fair and Instant-Fair linear regression (Quan Zhou's thesis, 2024, chapter 4).

With scores ŷ = a_g·x + e_g, minimise  max_g loss_g + λ Σ_g e_g².  A group's loss is the weighted mean of its
rows' losses (`subgroup`) or their largest (`instant`). Shared coefficients have one a and one e for all.

That fixes the intercepts, but the other coefficients of the worst group alone. So each group then
minimises its own loss at its intercept; remaining ties go to the least squared error, and those among
collinear features to the smallest coefficients. The answer is unique, and still optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.scoring.postprocessing.linear import LinearModel
from evenhand.solvers.scoring.postprocessing.minimax import Block, Loss, Minimax, Objective
from evenhand.solvers.scoring.thresholds import rows_by_group

# The weight of the squared error that breaks ties. It also bounds, relatively, what that costs.
_TIE_BREAK = 1e-7
_RANK_TOLERANCE = 1e-9
# A column smaller than this counts as 0, which keeps coefficients and losses inside floating point.
_SMALLEST = 1e-30
# A term that moves no score by this share of the labels' size is the solver's rounding. Left in, it would
# rank people by noise where the true score is constant.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Sample:
    features: Floats
    """Of shape (rows, features)."""
    labels: Floats
    groups: Ints
    """From 0, with a row in every group."""
    weights: Floats
    """Positive."""

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(self.features[rows], self.labels[rows], self.groups[rows], self.weights[rows])

    def canonical_order(self) -> Ints:
        """An order that depends on the rows' contents alone."""
        return np.lexsort([self.weights, *self.features.T, self.labels, self.groups])

    def merged(self) -> Self:
        """In canonical order, with equal rows as one. Its sums are the same to the bit for any row order."""
        ordered = self.take(self.canonical_order())
        is_new = (np.diff(ordered.features, axis=0) != 0).any(1)
        is_new |= (np.diff(ordered.labels) != 0) | (np.diff(ordered.groups) != 0)
        starts = np.flatnonzero(np.append(True, is_new))
        return replace(ordered.take(starts), weights=np.add.reduceat(ordered.weights, starts))


@dataclass(frozen=True)
class Regression:
    objective: Objective = "subgroup"
    loss: Loss = "squared"
    is_shared: bool = False
    intercept_penalty: float = 0.05
    """λ."""

    def group_losses(self, sample: Sample, scores: Floats) -> Floats:
        losses = np.abs(sample.labels - scores) ** (2 if self.loss == "squared" else 1)
        rows = rows_by_group(sample.groups, sample.group_count)
        if self.objective == "instant":
            return np.array([losses[members].max() for members in rows])
        return np.array([losses[members] @ _shares(sample.weights[members]) for members in rows])


@dataclass(frozen=True)
class _Span:
    """The rows that share one set of coefficients, in orthonormal coordinates around their least squares fit.

    Features may come in any units and be collinear, and the solver still sees a problem of size 1.
    """

    members: list[Ints]
    """The rows of each of its groups."""
    weights: Floats
    """Sum to 1, with an equal part for each group."""
    basis: Floats
    to_coefficients: Floats
    """`basis` is the features times this."""
    fitted: Floats
    """The labels' coordinates in the basis."""
    target: Floats
    """What the basis leaves of the labels."""
    ones_fitted: Floats
    ones: Floats
    """What the basis leaves of the intercept's column."""

    @classmethod
    def of(cls, sample: Sample) -> Self:
        members = [rows for rows in rows_by_group(sample.groups, sample.group_count) if len(rows)]
        weights = np.empty(len(sample.labels))
        for rows in members:
            weights[rows] = _shares(sample.weights[rows]) / len(members)
        sizes = np.abs(sample.features).max(0)
        units = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > _SMALLEST)
        factor = np.linalg.qr(np.sqrt(weights)[:, None] * sample.features * units, mode="r")
        _, singular, directions = np.linalg.svd(factor, full_matrices=False)
        is_kept = singular > _RANK_TOLERANCE * singular[0]
        to_coefficients = units[:, None] * directions[is_kept].T / singular[is_kept]
        basis = sample.features @ to_coefficients
        fitted, ones_fitted = (weights * sample.labels) @ basis, weights @ basis
        ones = 1 - basis @ ones_fitted
        if np.abs(ones).max() < _NEGLIGIBLE:
            ones[:] = 0
        target = sample.labels - basis @ fitted
        return cls(members, weights, basis, to_coefficients, fitted, target, ones_fitted, ones)

    def with_intercept_fixed(self, intercept: float) -> Self:
        return replace(
            self,
            fitted=self.fitted - intercept * self.ones_fitted,
            target=self.target - intercept * self.ones,
            ones=np.zeros_like(self.ones),
        )


def fit(sample: Sample, regression: Regression) -> LinearModel:
    sample = sample.merged()
    if regression.is_shared:
        parts = [sample]
        solutions = _solve([_Span.of(sample)], regression, _TIE_BREAK)
    else:
        parts = [sample.take(rows) for rows in rows_by_group(sample.groups, sample.group_count)]
        solutions = _solve_by_group([_Span.of(part) for part in parts], regression)
    coefficients = np.array([solution[0] for solution in solutions])
    intercepts = np.array([solution[1] for solution in solutions])
    negligible = _NEGLIGIBLE * np.abs(sample.labels).max()
    for part, row in zip(parts, coefficients, strict=True):
        if np.abs(part.features @ row).max() <= negligible:
            row[:] = 0
    return LinearModel(coefficients, np.where(np.abs(intercepts) <= negligible, 0, intercepts))


def _solve_by_group(spans: Sequence[_Span], regression: Regression) -> list[tuple[Floats, float]]:
    if regression.intercept_penalty == 0:
        return [_solve([span], regression, _TIE_BREAK)[0] for span in spans]
    intercepts = [intercept for _, intercept in _solve(spans, regression, tie_break=0)]
    return [
        (_solve([span.with_intercept_fixed(intercept)], regression, _TIE_BREAK)[0][0], intercept)
        for span, intercept in zip(spans, intercepts, strict=True)
    ]


def _solve(spans: Sequence[_Span], regression: Regression, tie_break: float) -> list[tuple[Floats, float]]:
    """The coefficients and the intercept of each span, from one min-max over all their groups."""
    scale = max(float(np.abs(span.target).max()) for span in spans)
    if scale < _SMALLEST:
        return [(span.to_coefficients @ span.fitted, 0.0) for span in spans]
    penalty = regression.intercept_penalty * (1 if regression.loss == "squared" else scale)

    blocks, quadratic, linear, layout = [], [], [], []
    start = 0
    for span in spans:
        # Where the features already span a constant, the intercept has no use and stays 0.
        has_intercept = bool(span.ones.any())
        unit = 1 / np.sqrt(span.weights @ span.ones**2 + penalty) if has_intercept else 0.0
        design, target = np.column_stack([span.basis, unit * span.ones]), span.target / scale
        columns = start + np.arange(design.shape[1])
        start += len(columns)
        blocks += [
            Block(design[rows], target[rows], _shares(span.weights[rows]), columns) for rows in span.members
        ]
        # The design's columns are orthogonal, so the squared error has a diagonal Hessian.
        curvature = 2 * tie_break * (span.weights @ design**2)
        curvature[-1] += 2 * penalty * unit**2 if has_intercept else 1
        quadratic.append(curvature)
        linear.append(-2 * tie_break * (span.weights * target) @ design)
        layout.append((columns, unit))

    program = Minimax(
        blocks, regression.objective, regression.loss, np.concatenate(quadratic), np.concatenate(linear)
    )
    point = scale * program.solve()
    solutions = []
    for span, (columns, unit) in zip(spans, layout, strict=True):
        intercept = float(unit * point[columns[-1]])
        coordinates = span.fitted + point[columns[:-1]] - intercept * span.ones_fitted
        solutions.append((span.to_coefficients @ coordinates, intercept))
    return solutions


def _shares(weights: Floats) -> Floats:
    return weights / weights.sum()
