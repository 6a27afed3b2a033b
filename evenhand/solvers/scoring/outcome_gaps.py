"""Gaps between groups in a quantity such as pay: as it stands, and with controls held equal.

The adjusted gaps are the groups' coefficients in one least squares fit. A control's part in a gap is its
coefficients times the groups' difference in its means (Gelbach's decomposition), so the parts add up to the
raw gap less the adjusted one, in whatever order the controls are given.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import bdtrik, stdtr, stdtrit

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate
from evenhand.solvers.scoring.thresholds import ScoreDistribution

_RANK_TOLERANCE = 1e-10
# What is smaller than this share of its scale is rounding. Pay that a grade fixes exactly would otherwise
# show a significant gap of 1e-11.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class WeightedValues:
    values: Floats
    weights: Floats
    """Positive."""
    person: Floats
    """The weight of one of the row's people: its own for a survey weight, and 1 for a count."""

    def take(self, rows: Ints) -> Self:
        return type(self)(self.values[rows], self.weights[rows], self.person[rows])


@dataclass(frozen=True)
class StudentEstimate:
    """A figure whose error follows Student's t. The error is NaN where the data cannot tell it."""

    value: float
    error: float
    degrees_of_freedom: float

    def estimate(self, alpha: float) -> Estimate:
        margin = self.error and -self.error * float(stdtrit(self.degrees_of_freedom, alpha / 2))
        return Estimate(self.value, self.value - margin, self.value + margin)

    @property
    def statistic(self) -> float:
        return self.value / self.error if self.error > 0 else np.nan

    @property
    def p_value(self) -> float:
        if self.error == 0 and self.value == 0:
            return 1.0
        return float(2 * stdtr(self.degrees_of_freedom, -abs(self.statistic)))


NO_ESTIMATE = StudentEstimate(np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class GroupMoments:
    """One group's values."""

    mean: StudentEstimate
    variance: float
    size: float
    """Kish's effective number of people."""

    @classmethod
    def of(cls, rows: WeightedValues) -> Self:
        total = rows.weights.sum()
        shares, own = rows.weights / total, rows.person / total
        # About the first value, so that equal values have no spread at all.
        mean = float(rows.values[0] + shares @ (rows.values - rows.values[0]))
        size, squares = float(1 / (shares @ own)), shares * (rows.values - mean) ** 2
        if own.max() > 1 - _NEGLIGIBLE:
            return cls(StudentEstimate(mean, np.nan, np.nan), np.nan, size)
        error = float(np.sqrt(squares @ (own / (1 - own))))
        return cls(
            StudentEstimate(mean, error, max(size - 1, 1)), float(squares.sum() * size / (size - 1)), size
        )

    def gap(self, reference: Self) -> StudentEstimate:
        """Welch's comparison of two means."""
        first, second = self.mean, reference.mean
        error = float(np.hypot(first.error, second.error))
        gap = first.value - second.value
        if not error > 0:
            return StudentEstimate(gap, error, np.nan)
        return StudentEstimate(
            gap,
            error,
            1 / sum((mean.error / error) ** 4 / mean.degrees_of_freedom for mean in (first, second)),
        )

    def standardised_gap(self, reference: Self) -> StudentEstimate:
        """Cohen's d: the gap in the pair's pooled standard deviations."""
        degrees_of_freedom = self.size + reference.size - 2
        pooled = sum((group.size - 1) * group.variance for group in (self, reference))
        if not pooled > 0:
            return NO_ESTIMATE
        gap, deviation = self.gap(reference), float(np.sqrt(pooled / degrees_of_freedom))
        value = gap.value / deviation
        return StudentEstimate(
            value,
            float(np.hypot(gap.error / deviation, value / np.sqrt(2 * degrees_of_freedom))),
            gap.degrees_of_freedom,
        )


def median(rows: WeightedValues, size: float, alpha: float) -> Estimate:
    """Its limits are order statistics, so they hold for any distribution. Too few people have none."""
    distribution, people = ScoreDistribution.of(rows.values, rows.weights), min(round(size), 10**9)
    if 0.5**people > alpha / 2:
        return Estimate(distribution.median(), np.nan, np.nan)
    rank = int(bdtrik(alpha / 2, people, 0.5)) + 1
    lower, upper = (distribution.quantile(at / people) for at in (rank, people - rank + 1))
    return Estimate(distribution.median(), lower, upper)


def relative(gap: Estimate) -> Estimate:
    """A gap in logarithms as a share of the reference."""
    if np.isnan(gap.value):
        return UNDEFINED
    return Estimate(*np.expm1(np.minimum([gap.value, gap.lower, gap.upper], 700)).tolist())


@dataclass(frozen=True)
class Control:
    values: Floats
    """Numbers, or codes from 0."""
    levels: int | None = None
    """How many codes there are. None for a number, which enters as a straight line."""


@dataclass(frozen=True)
class Adjusted:
    gap: StudentEstimate
    """With the HC3 error and Satterthwaite's degrees of freedom. NaN where the controls give the group
    away."""
    classical: StudentEstimate
    """With the error that assumes one variance for everyone."""
    explained: list[float]
    """By control. NaN where the data cannot tell its part from another's."""


class LinearAdjustment:
    """Least squares on the groups and the controls. A category takes one entry a row, however many it has."""

    def __init__(self, rows: WeightedValues, groups: Control, controls: Sequence[Control]) -> None:
        terms = [groups, *controls]
        self._starts = np.cumsum([0, *(term.levels or 1 for term in terms)])
        places = np.empty((len(rows.values), len(terms)), dtype=np.int32)
        entries = np.ones(places.shape)
        for at, term in enumerate(terms):
            places[:, at] = self._starts[at] + (term.values if term.levels else 0)
            if not term.levels:
                entries[:, at] = _standardised(term.values, rows.weights)[0]
        ends = np.arange(0, places.size + 1, len(terms))
        design = sparse.csr_array((entries.ravel(), places.ravel(), ends), (len(places), self._starts[-1]))
        self._gram = (design.T @ design.multiply(rows.weights[:, None]).tocsr()).toarray()

        self._units = 1 / np.sqrt(np.where(self._gram.diagonal() > 0, self._gram.diagonal(), 1))
        sizes, directions = np.linalg.eigh(self._gram * self._units * self._units[:, None])
        is_kept = sizes > _RANK_TOLERANCE * sizes[-1]
        self._unseen = directions[:, ~is_kept]
        root = self._units[:, None] * directions[:, is_kept] / np.sqrt(sizes[is_kept])
        self._inverse = root @ root.T

        values, self._scale = _standardised(rows.values, rows.weights)
        self._coefficients = self._inverse @ (design.T @ (rows.weights * values))
        self._squares = (values - design @ self._coefficients) ** 2
        self._squares[self._squares < _NEGLIGIBLE**2] = 0
        leverage = sum(
            entries[:, at] * (entries * self._inverse[places[:, [at]], places]).sum(1)
            for at in range(len(terms))
        )
        self._slack = 1 - rows.person * leverage
        self._degrees_of_freedom = float((rows.weights / rows.person).sum() - is_kept.sum())
        self._design, self._rows = design, rows

    def adjusted(self, group: int, reference: int) -> Adjusted:
        # The Gram matrix's row for a group holds the sums of every term over its people.
        own, other = (self._gram[at] / self._gram[at, at] for at in (group, reference))
        term_of = np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))
        contrast, *parts = ((own - other) * (term_of == term) for term in range(len(self._starts) - 1))
        gap, explained = self._value(contrast), [self._value(part) for part in parts]
        if np.isnan(gap) or self._degrees_of_freedom <= 0:
            no_error = StudentEstimate(gap, np.nan, np.nan)
            return Adjusted(no_error, no_error, explained)

        rows, direction = self._rows, self._inverse @ contrast
        variance = direction @ contrast * (rows.weights @ self._squares) / self._degrees_of_freedom
        classical = StudentEstimate(gap, self._scale * float(np.sqrt(variance)), self._degrees_of_freedom)
        influence = (rows.person * (self._design @ direction)) ** 2
        copies = rows.weights / rows.person
        total = copies @ influence
        # A row that is alone in its category is fitted exactly, and says nothing of its own noise.
        is_free = self._slack > _NEGLIGIBLE
        if copies[~is_free] @ influence[~is_free] > _NEGLIGIBLE * total:
            return Adjusted(StudentEstimate(gap, np.nan, np.nan), classical, explained)
        shares, slack, copies = influence[is_free] / total, self._slack[is_free], copies[is_free]
        error = self._scale * np.sqrt(total * (copies * shares) @ (self._squares[is_free] / slack**2))
        degrees_of_freedom = np.clip(1 / (copies @ (shares**2 / slack)), 1, max(self._degrees_of_freedom, 1))
        return Adjusted(StudentEstimate(gap, float(error), float(degrees_of_freedom)), classical, explained)

    def _value(self, contrast: Floats) -> float:
        scaled = contrast * self._units
        if np.linalg.norm(scaled @ self._unseen) > 1e-5 * np.linalg.norm(scaled) + 1e-12 * self._units.min():
            return np.nan
        value = float(contrast @ self._coefficients)
        return self._scale * value if abs(value) > _NEGLIGIBLE else 0.0


def _standardised(values: Floats, weights: Floats) -> tuple[Floats, float]:
    """With mean 0 and variance 1, or all 0; and the scale."""
    centred = values - values[0]
    centred -= np.average(centred, weights=weights)
    scale = float(np.sqrt(np.average(centred**2, weights=weights))) or 1.0
    return centred / scale, scale
