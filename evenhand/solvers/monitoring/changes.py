"""Tests for a change in how a stream is written: new words, or scores on another scale.

The statistics are the usual ones. The sizes that count as a change are ours, and are set so that drift in who
applies passes and a change of units does not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.solvers.base import Floats

FEWEST_SCORES = 20
"""On each side of a comparison."""

_CHANCE, _FEWEST_PEOPLE, _LEAST_SHARE = 1e-4, 5, 0.01
_LEAST_Z, _LEAST_SHIFT, _LEAST_FACTOR = 6.0, 1.5, 3.0


def is_new(before: float, since: float, count: float) -> bool:
    """For a word that none of `before` people had, and `count` of the `since` people who came after them.

    Were the people exchangeable, all those with the word would come late with a chance of at most
    (since / (before + since))^count, which bounds the tail of Fisher's exact test.
    """
    is_many = count >= max(_FEWEST_PEOPLE, _LEAST_SHARE * since)
    return bool(is_many and count * np.log1p(before / since) > -np.log(_CHANCE))


@dataclass(frozen=True)
class Moments:
    """The count, mean and variance of some weighted values."""

    count: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Self:
        if not (count := float(weights.sum())):
            return cls()
        mean = float(weights @ values / count)
        return cls(count, mean, float(weights @ (values - mean) ** 2 / count))

    def __add__(self, other: Self) -> Self:
        """Pooled, by the law of total variance."""
        if not (count := self.count + other.count):
            return self
        share, gap = other.count / count, other.mean - self.mean
        within = (1 - share) * self.variance + share * other.variance
        return type(self)(count, self.mean + share * gap, within + share * (1 - share) * gap**2)

    def differs(self, other: Self, least: float) -> bool:
        """Whether the means are `least` apart, and surely so by a z-test at the larger variance."""
        if min(self.count, other.count) < FEWEST_SCORES:
            return False
        error = np.sqrt(max(self.variance, other.variance) * (1 / self.count + 1 / other.count))
        return bool(abs(other.mean - self.mean) > max(least, _LEAST_Z * error))


@dataclass(frozen=True)
class Scale:
    """Where some scores lie, and how large they are."""

    values: Moments = Moments()
    logs: Moments = Moments()
    """Of the logarithms of their sizes, without the zeros."""

    @classmethod
    def of(cls, scores: Floats, weights: Floats) -> Self:
        has_size = scores != 0
        logs = Moments.of(np.log(np.abs(scores[has_size])), weights[has_size])
        return cls(Moments.of(scores, weights), logs)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.values + other.values, self.logs + other.logs)

    def is_unlike(self, later: Self) -> bool:
        """Whether the geometric mean has moved threefold, or the mean by 1.5 standard deviations."""
        shift = _LEAST_SHIFT * np.sqrt(self.values.variance) + 1e-9 * abs(self.values.mean)
        return self.values.differs(later.values, shift) or self.logs.differs(
            later.logs, np.log(_LEAST_FACTOR)
        )
