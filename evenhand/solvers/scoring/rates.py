"""Proportions with exact intervals, and the rates of a confusion table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv

from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.scoring.counts import Counts, kish_size

# Beyond these sizes the beta quantile loses accuracy, and an interval is [0, 1] or a point anyway.
_SIZE_RANGE = 1e-3, 1e12

# Cells of a group's table, as 2 * label + decision.
_TN, _FP, _FN, _TP, _UNLABELLED_OUT, _UNLABELLED_IN = range(6)

RATE_CELLS: dict[str, tuple[list[int], list[int]]] = {
    "selection_rate": ([_TP, _FP, _UNLABELLED_IN], [_TN, _FN, _UNLABELLED_OUT]),
    "rejection_rate": ([_TN, _FN, _UNLABELLED_OUT], [_TP, _FP, _UNLABELLED_IN]),
    "base_rate": ([_TP, _FN], [_TN, _FP]),
    "true_positive_rate": ([_TP], [_FN]),
    "false_negative_rate": ([_FN], [_TP]),
    "false_positive_rate": ([_FP], [_TN]),
    "true_negative_rate": ([_TN], [_FP]),
    "positive_predictive_value": ([_TP], [_FP]),
    "negative_predictive_value": ([_TN], [_FN]),
    "accuracy": ([_TP, _TN], [_FP, _FN]),
    "inaccuracy": ([_FP, _FN], [_TP, _TN]),
    "positive_overlap": ([_TP], [_FP, _FN]),
    "negative_overlap": ([_TN], [_FP, _FN]),
}
"""Each rate as the cells that count for it and the cells that count against it."""


@dataclass(frozen=True)
class Estimate:
    """A figure and its confidence limits. All are NaN where the figure is undefined."""

    value: float
    lower: float
    upper: float


UNDEFINED = Estimate(np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class Estimates:
    """An `Estimate` for each group."""

    value: Floats
    lower: Floats
    upper: Floats

    def __getitem__(self, group: int) -> Estimate:
        return Estimate(float(self.value[group]), float(self.lower[group]), float(self.upper[group]))


@dataclass(frozen=True)
class Rates:
    """A proportion for each group (NaN where nothing is counted), and the sample size behind it."""

    value: Floats
    size: Floats

    @classmethod
    def of(cls, counts: Counts, name: str) -> Self:
        """One of `RATE_CELLS`, from a table of decisions.

        Under survey weights the size is the smaller of Kish's, which is blind to weights that go with
        the outcome, and Korn and Graubard's p(1 - p) / variance, which is noisy in a small group.
        """
        hits, misses = (counts.mass.reshape(-1, 6)[:, cells].sum(1) for cells in RATE_CELLS[name])
        hit_squares, miss_squares = (counts.square.reshape(-1, 6)[:, c].sum(1) for c in RATE_CELLS[name])
        with np.errstate(all="ignore"):
            value = hits / (hits + misses)
            linearised = (hits + misses) / ((1 - value) * hit_squares / hits + value * miss_squares / misses)
        size = np.fmin(kish_size(hits + misses, hit_squares + miss_squares), linearised)
        return cls(value, np.clip(size, *_SIZE_RANGE))

    def take(self, groups: Bools) -> Self:
        return type(self)(self.value[groups], self.size[groups])

    def limits(self, tail: float) -> Estimates:
        """Clopper-Pearson limits: each is passed with probability `tail` at most, whatever the rate."""
        hits, misses = self.value * self.size, (1 - self.value) * self.size
        lower = np.nan_to_num(betaincinv(hits, misses + 1, tail), nan=0)
        upper = 1 - np.nan_to_num(betaincinv(misses, hits + 1, tail), nan=0)
        return Estimates(self.value, np.minimum(lower, self.value), np.maximum(upper, self.value))


def f1_scores(overlap: Estimates) -> Estimates:
    """F1 is 2J / (1 + J) for the proportion J = TP / (TP + FP + FN), so it inherits J's exact limits."""
    return Estimates(*(2 * part / (1 + part) for part in (overlap.value, overlap.lower, overlap.upper)))


def mean_over_groups(figures: Estimates, weights: Floats) -> Estimate:
    """The weighted mean over the groups that have the figure. Independent margins add in squares."""
    is_defined = ~np.isnan(figures.value)
    if not is_defined.any():
        return UNDEFINED
    shares = weights[is_defined] / weights[is_defined].sum()
    value = float(shares @ figures.value[is_defined])
    below = float(np.linalg.norm(shares * (figures.value - figures.lower)[is_defined]))
    above = float(np.linalg.norm(shares * (figures.upper - figures.value)[is_defined]))
    return Estimate(value, max(value - below, 0), max(min(value + above, 1), value))
