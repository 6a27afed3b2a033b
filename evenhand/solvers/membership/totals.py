"""Each group's total weight among all rows, by decision, estimated from the rows whose group is known.

This is two-phase sampling. From counts it is post-stratification by the decision, and from features it is the
sum of the pseudo-memberships of `pseudo`. The rows whose group is unknown are called silent.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.pseudo import PseudoMembership

_PROBABILITY_BINS = 32


@dataclass(frozen=True, eq=False)
class GroupTotals:
    """Axes are the decision (not selected, selected) and then the group. Totals of separate strata add."""

    known: Floats
    """The weight of the known rows."""
    mass: Floats
    """The estimated weight of all the rows."""
    square: Floats
    """Likewise of their squared weights, which is the variance of `mass` were every group known."""
    covariance: Floats
    """Shape (2, groups, groups): what not knowing adds to that."""
    unit: Floats
    """Shape (2,): the weight that one known person stands for."""
    unreached: Floats
    """Shape (2,): the silent weight in strata with no known row. It is in no group's `mass`."""
    silent: Floats
    """Shape (2, groups, bins): the other silent rows' weight, binned by their probability of the group."""
    probabilities: Floats
    """The mean probability in each of those bins."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.known + other.known,
            self.mass + other.mass,
            self.square + other.square,
            self.covariance + other.covariance,
            np.maximum(self.unit, other.unit),
            self.unreached + other.unreached,
            np.concatenate([self.silent, other.silent], axis=2),
            np.concatenate([self.probabilities, other.probabilities], axis=2),
        )

    def flipped(self) -> Self:
        """With the two decisions exchanged."""
        return type(self)(*(getattr(self, field.name)[::-1] for field in fields(self)))

    @classmethod
    def of_counts(cls, known: Floats, square: Floats, silent: Floats) -> Self:
        """From the known rows' weights and squared weights, and the silent rows' weight by decision."""
        total = known.sum(axis=1)
        shares, inflation = _over(known, total[:, None]), _over(total + silent, total)
        # Σ w² (1 - p) / p² (1{s} - q)(1{s} - q)' over the known rows, where p is 1 / inflation.
        spread = square[:, :, None] * (np.eye(known.shape[1]) - shares[:, None, :])
        spread -= shares[:, :, None] * spread.sum(axis=1, keepdims=True)
        return cls(
            known,
            known * inflation[:, None],
            square * inflation[:, None],
            spread * (inflation * (inflation - 1))[:, None, None],
            inflation * _over(square.sum(axis=1), total),
            silent * (total == 0),
            np.broadcast_to((silent * (total > 0))[:, None, None], (*known.shape, 1)),
            shares[:, :, None],
        )

    @classmethod
    def of_rows(
        cls, fit: PseudoMembership, decisions: Ints, weights: Floats, *, is_counts: bool = False
    ) -> Self:
        """From each row's decision, 0 or 1, which need not be the one that `fit` was stratified by."""
        squares = weights if is_counts else weights**2
        parts = [_of_one_decision(fit, np.flatnonzero(decisions == d), weights, squares) for d in (0, 1)]
        return cls(*map(np.stack, zip(*parts, strict=True)))


def _of_one_decision(fit: PseudoMembership, rows: Ints, weights: Floats, squares: Floats) -> list[Floats]:
    count, is_reached = fit.probabilities.shape[1], fit.response[rows] > 0
    unreached, rows = weights[rows[~is_reached]].sum(), rows[is_reached]
    groups, q, p = fit.groups[rows], fit.probabilities[rows], fit.response[rows]
    weights, squares, is_known = weights[rows], squares[rows], groups >= 0
    own, stood_for = groups[is_known], (weights / p)[is_known]
    residuals = -q[is_known]
    residuals[np.arange(len(own)), own] += 1

    known = totals_by(own, weights[is_known], count)
    mass = np.where(known > 0, np.maximum(weights @ q + stood_for @ residuals, known), 0)
    person = _over(totals_by(own, (squares / p)[is_known], count), totals_by(own, stood_for, count))

    # The residuals give the sandwich variance, which is blind where hardly anyone is known. The model's
    # variance is summed over the silent rows too. Each group gets the larger.
    excess = squares * (1 - p) / p
    modelled = np.diag(excess @ q) - (q.T * excess) @ q
    observed = (excess / p)[is_known] @ residuals**2
    scale = np.sqrt(np.maximum(_over(observed, np.diag(modelled)), 1))

    silent, means = np.zeros((2, count, _PROBABILITY_BINS))
    for group, column in enumerate(q[~is_known].T):
        bins = np.minimum(column * _PROBABILITY_BINS, _PROBABILITY_BINS - 1).astype(np.int64)
        silent[group] = totals_by(bins, weights[~is_known], _PROBABILITY_BINS)
        means[group] = _over(totals_by(bins, weights[~is_known] * column, _PROBABILITY_BINS), silent[group])
    unit = _over((squares / p).sum(), weights.sum())
    return [known, mass, mass * person, modelled * np.outer(scale, scale), unit, unreached, silent, means]


def _over(top: Floats, bottom: Floats) -> Floats:
    """A quotient, and 0 where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
