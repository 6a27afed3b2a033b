"""Rows sorted into strata by their probabilities of being in each group.

Everyone in a stratum at one point moves alike, and each group's mass there is the sum of their probabilities.
So parity under the estimated membership is exact however few the strata are. More only lower the cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from evenhand.solvers.base import Floats, Ints, totals_by

_MOST_ENTRIES = 1 << 22
# Chances that differ by less are not told apart, so that rounding cannot change a row's stratum.
_RESOLUTION = 1e-9


@dataclass(frozen=True, eq=False)
class Strata:
    """A complete binary tree, in heap order. A node sends right those whose chance of being in its `group`
    is above its `threshold`, and `leaves` numbers the leaves that are in use."""

    group: Ints
    threshold: Floats
    leaves: Ints

    @classmethod
    def fit(cls, probabilities: Floats, weights: Floats, moves: int) -> "Strata":
        """Halve each part at its mean, for the group whose probabilities vary most there beside its share.

        `moves` is the size of one layer of the map, which limits how many there can be.
        """
        depth = int(np.clip(np.log2(_MOST_ENTRIES / moves), 1, 6 if probabilities.shape[1] == 2 else 7))
        group, threshold = np.zeros(2**depth - 1, dtype=np.int64), np.full(2**depth - 1, 2.0)
        shares, parts = weights @ probabilities, [np.arange(len(probabilities))]
        for node in range(len(group)):
            rows = parts[node]
            if len(rows):
                own, weight = probabilities[rows], weights[rows]
                mean = weight @ own / weight.sum()
                group[node] = np.argmax(weight @ (own - mean) ** 2 / shares**2)
                values = own[:, group[node]]
                is_above = values > mean[group[node]] + _RESOLUTION
                if is_above.any():
                    threshold[node] = (values[is_above].min() + values[~is_above].max()) / 2
            is_above = probabilities[rows, group[node]] > threshold[node]
            parts += [rows[~is_above], rows[is_above]]
        is_used = [len(rows) > 0 for rows in parts[len(group) :]]
        return cls(group, threshold, np.cumsum(is_used) - 1)

    def __len__(self) -> int:
        return int(self.leaves[-1]) + 1

    def of(self, probabilities: Floats) -> Ints:
        """The stratum of each row of `probabilities` (rows, K)."""
        flat, starts = probabilities.T.ravel(), self.group * len(probabilities)
        node, rows = np.zeros(len(probabilities), dtype=np.int64), np.arange(len(probabilities))
        for _ in range(len(self.group).bit_length()):
            is_above = flat.take(starts.take(node) + rows) > self.threshold.take(node)
            node += node + 1 + is_above
        return self.leaves.take(node - len(self.group))

    def of_one(self, probabilities: Sequence[float]) -> int:
        node = 0
        while node < len(self.group):
            node += node + 1 + bool(probabilities[self.group[node]] > self.threshold[node])
        return int(self.leaves[node - len(self.group)])

    def tally(self, probabilities: Floats, point: NDArray[np.integer], points: int) -> Floats:
        """Each group's expected count (K, strata, points), of rows that lie at `point`."""
        cell = self.of(probabilities) * points + point
        totals = [totals_by(cell, own, len(self) * points) for own in probabilities.T]
        return np.reshape(totals, (len(totals), len(self), points))
