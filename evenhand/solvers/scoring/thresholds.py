"""Cuts of a score. A row is selected when its score is at or above the cut."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.solvers.base import Floats, Ints, totals_by

EXACT_VALUES = 128
"""A score with at most this many distinct values has a bin for each."""
QUANTILE_BINS = 20
BIN_SHARES = [step / QUANTILE_BINS for step in range(1, QUANTILE_BINS)]

# Sums of weights carry rounding error, which must not decide whether a share has been reached.
_SHARE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class ScoreDistribution:
    """A weighted empirical distribution function."""

    values: Floats
    """The distinct scores that have weight, ascending. There is at least one."""
    cumulative: Floats
    """The share of weight at or below each."""
    total: float
    """The weight of all."""

    @classmethod
    def of(cls, scores: Floats, weights: Floats) -> Self:
        # In units of the largest weight, equal weights add up exactly.
        values, mass = distinct_scores(scores[weights > 0], weights[weights > 0] / weights.max())
        cumulative = np.cumsum(mass)
        return cls(values, cumulative / cumulative[-1], float(weights.sum()))

    def median(self) -> float:
        """Halfway between the two middle scores where exactly half the weight lies on each side."""
        lower = self._reaching(0.5)
        is_even = self.cumulative[lower] <= 0.5 + _SHARE_TOLERANCE
        return float(self.values[lower : lower + 1 + is_even].mean())

    def quantile(self, share: float) -> float:
        """The least score with this share of the weight at or below it."""
        return float(self.values[self._reaching(share)])

    def weight_from(self, cut: float) -> float:
        """The weight that a cut selects."""
        return self.total * float(1 - np.append(0, self.cumulative)[np.searchsorted(self.values, cut)])

    def cut_above(self, percentile: float) -> float:
        """The cut that selects the scores strictly above this percentile."""
        return self._cut(self._reaching(percentile / 100) + 1)

    def cut_including(self, share: float) -> float:
        """The highest cut that selects at least this share."""
        first = np.searchsorted(self.cumulative, 1 - share + _SHARE_TOLERANCE, side="right")
        return self._cut(min(int(first), len(self.values) - 1))

    def cut_selecting(self, share: float) -> float:
        """The cut that selects as near to this share as ties allow; of two as near, the lower."""
        misses = np.abs(1 - np.concatenate([[0], self.cumulative]) - share)
        return self._cut(int(np.argmax(misses <= misses.min() + _SHARE_TOLERANCE)))

    def bin_edges(self) -> Floats:
        """The lowest score of each bin."""
        if len(self.values) <= EXACT_VALUES:
            return self.values
        starts = {self._reaching(share) + 1 for share in BIN_SHARES}
        return self.values[np.unique(np.minimum([0, *starts], len(self.values) - 1))]

    def _reaching(self, share: float) -> int:
        return int(np.searchsorted(self.cumulative, share - _SHARE_TOLERANCE))

    def _cut(self, first_selected: int) -> float:
        """Midway between neighbours, so that rounding in a recomputed score cannot change a decision."""
        if first_selected == 0:
            return float(self.values[0])
        below = self.values[first_selected - 1]
        above = self.values[min(first_selected, len(self.values) - 1)]
        return float(max((below + above) / 2, np.nextafter(below, np.inf)))


def distinct_scores(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct scores in ascending order, and the weight of each."""
    values, inverse = np.unique(scores, return_inverse=True)
    return values, totals_by(inverse, weights)


def bin_scores(scores: Floats, edges: Floats) -> Ints:
    return np.searchsorted(edges[1:], scores, side="right")


def rows_by_group(groups: Ints, group_count: int) -> list[Ints]:
    """The rows of each group, in their order. Rows of group -1 are in none."""
    order = np.argsort(groups.astype(np.int32), kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(group_count)))[1:]


def cuts_by_group(scores: Floats, weights: Floats, groups: Ints, shares: Floats) -> Floats:
    """For each group, the cut that selects its entry of `shares`. Every group must have weight."""
    members = rows_by_group(groups, len(shares))
    distributions = (ScoreDistribution.of(scores[rows], weights[rows]) for rows in members)
    return np.array([group.cut_selecting(share) for group, share in zip(distributions, shares, strict=True)])
