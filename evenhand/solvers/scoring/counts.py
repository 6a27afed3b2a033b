"""Rows reduced to count tables. Every figure and interval of an audit is computed from these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.solvers.base import Floats, Ints, totals_by

NEGATIVE, POSITIVE, UNLABELLED = range(3)
"""What is known of a row's true label. An unlabelled row counts in selection rates alone."""


@dataclass(frozen=True)
class Counts:
    """Weight by group, label and column, of shape (groups, 3, columns).

    The columns are a decision (not selected, selected) or the bins of a score.
    """

    mass: Floats
    square: Floats
    """Sums of squared survey weights. Where a weight is a number of people, this is `mass` again."""

    def __add__(self, other: Self) -> Self:
        return type(self)(self.mass + other.mass, self.square + other.square)

    def split(self, first_selected: int) -> Self:
        """From bins to decisions: those from the bin `first_selected` upward are selected."""
        return self.merged([0, first_selected])

    def merged(self, starts: Sequence[int]) -> Self:
        """With fewer columns, each of which begins at one of `starts`."""
        return type(self)(np.add.reduceat(self.mass, starts, 2), np.add.reduceat(self.square, starts, 2))

    def pooled(self) -> Self:
        """All groups as one."""
        return type(self)(self.mass.sum(0, keepdims=True), self.square.sum(0, keepdims=True))

    def effective_sizes(self) -> Floats:
        """For each group, how many equally weighted people would carry as much information (Kish)."""
        return kish_size(self.mass.sum((1, 2)), self.square.sum((1, 2)))


def kish_size(mass: Floats, square: Floats) -> Floats:
    """(Σw)² / Σw², and 0 where there is no weight."""
    return mass * np.divide(mass, square, out=np.zeros_like(mass), where=square > 0)


def tabulate(
    groups: Ints, labels: Ints, columns: Ints, weights: Floats, shape: tuple[int, int], *, is_survey: bool
) -> Counts:
    """Add up rows. `shape` is the number of groups and of columns; a row of group -1 is left out."""
    group_count, width = shape
    cells = ((groups + 1) * 3 + labels) * width + columns

    def total(values: Floats) -> Floats:
        sums = totals_by(cells, values, (group_count + 1) * 3 * width)
        return sums.reshape(-1, 3, width)[1:]

    mass = total(weights)
    return Counts(mass, total(weights**2) if is_survey else mass)
