"""Whether a group's rate of favourable decisions differs from the reference's by more than chance.

A pair's tables have the shape (strata, 2, 2): the group and then the reference, each by unfavourable and
then favourable decision. Every test but Fisher's divides the shortfall, U = Σ (expected - observed) over
the strata, by its standard error where the groups are treated alike.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import ndtr, ndtri

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.scoring.counts import Counts, kish_size
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate
from evenhand.solvers.scoring.ratios import LARGEST_RATIO

Test = Literal["fisher", "z", "mantel_haenszel", "survey"]

# Fisher's test sums over 80 standard deviations of the count. Past this, the z test agrees with it anyway.
_LARGEST_EXACT_VARIANCE = 4e6


@dataclass(frozen=True)
class RateTest:
    test: Test
    p_value: float
    """Two-sided."""
    z: float
    """Negative where the group fares worse. NaN where everyone compared has the same decision."""
    shortfall: float
    """The favourable decisions that the group lacks, were both groups to have their pooled rate."""


@dataclass(frozen=True)
class Pair:
    """A group and the reference, in the strata that hold both."""

    strata: Ints
    mass: Floats
    square: Floats
    person: float | None
    """The weight of one person, or None where that varies, as under survey weights."""

    @classmethod
    def of(cls, mass: Floats, square: Floats, person: float | None) -> Self | None:
        strata = np.flatnonzero((mass.sum(2) > 0).all(1))
        return cls(strata, mass[strata], square[strata], person) if len(strata) else None

    def stratum(self, at: int) -> Self:
        return type(self)(self.strata[[at]], self.mass[[at]], self.square[[at]], self.person)

    def pooled_test(self) -> RateTest:
        """For one stratum: Fisher's exact p beside the pooled z, where the table holds whole people."""
        if self.person is None:
            return self.stratified_test()
        people = self.mass[0] / self.person
        variance = float(self._binomial_variances()[0]) / self.person
        found = self._test("z", variance * self.person**2)
        if not np.allclose(people, people.round(), rtol=1e-9, atol=0) or variance > _LARGEST_EXACT_VARIANCE:
            return found
        return RateTest("fisher", _fisher(people.round()), found.z, found.shortfall)

    def stratified_test(self) -> RateTest:
        """Mantel and Haenszel's, with no continuity correction, or its form for survey weights."""
        return self._test("survey" if self.person is None else "mantel_haenszel", self._variance())

    def common_ratio(self, alpha: float) -> Estimate:
        """The Mantel-Haenszel ratio of rates, with Greenland and Robins's limits (NaN at a ratio of 0)."""
        sizes, hits = self.mass.sum(2), self.mass[..., 1]
        shares = sizes / sizes.sum(1, keepdims=True)
        above, below = (hits * shares[:, ::-1]).sum(0)
        if below * LARGEST_RATIO <= above:
            return UNDEFINED
        spread = (shares.prod(1) * hits.sum(1) - hits[:, 0] * (hits[:, 1] / sizes.sum(1))).sum()
        if above == 0 or not (binomial := self._binomial_variances().sum()) > 0:
            return Estimate(above / below, np.nan, np.nan)
        design_effect = self.person or self._variance() / binomial
        margin = -ndtri(alpha / 2) * np.sqrt(max(spread, 0) / above * design_effect / below)
        ratio, factor = above / below, np.exp(min(margin, np.log(LARGEST_RATIO)))
        return Estimate(ratio, ratio / factor, ratio * factor)

    def _test(self, name: Test, variance: float) -> RateTest:
        _, rate = self._margins()
        shortfall = float((self.mass[:, 0].sum(1) * rate[:, 1] - self.mass[:, 0, 1]).sum())
        if not variance > 0:
            return RateTest(name, 1.0, np.nan, 0.0)
        z = 0.0 - shortfall / float(np.sqrt(variance))
        return RateTest(name, float(2 * ndtr(-abs(z))), z, shortfall)

    def _margins(self) -> tuple[Floats, Floats]:
        """Each stratum's shares by group, and by decision."""
        total = self.mass.sum((1, 2))[:, None]
        return self.mass.sum(2) / total, self.mass.sum(1) / total

    def _binomial_variances(self) -> Floats:
        group, rate = self._margins()
        variances: Floats = self.mass.sum((1, 2)) * group.prod(1) * rate.prod(1)
        return variances

    def _variance(self) -> float:
        """Of U. With equal weights, the hypergeometric variance.

        Under survey weights it is the linearised variance. That is too small where a cell is empty by
        chance, so it is held above what the pooled rate would give.
        """
        people = kish_size(self.mass.sum((1, 2)), self.square.sum((1, 2)))
        finite = np.divide(people, people - 1, out=np.ones_like(people), where=people > 1 + 1e-9)
        if self.person is not None:
            # Fractions of people, from split rows, must not make a stratum of little over one person.
            return self.person * float(np.minimum(finite, 2) @ self._binomial_variances())
        group, rate = self._margins()
        by_decision = (self.square * group[:, ::-1, None] ** 2).sum(1)
        as_given = by_decision.sum(1) * rate.prod(1)
        linearised = (by_decision * rate[:, ::-1] ** 2).sum(1)
        return float(max(finite @ as_given * self._weights_effect(), finite @ linearised))

    def _weights_effect(self) -> float:
        """How far weights that go with the decision change the variance of a rate in the two groups."""
        mass, square = self.mass.sum(0), self.square.sum(0)
        to_people = (mass.sum(1) / square.sum(1))[:, None]
        mass, square = (mass * to_people).sum(0), (square * to_people**2).sum(0)
        return float((square * mass[::-1] ** 2).sum() / (square.sum() * mass.prod())) if mass.prod() else 1.0


def person_weight(counts: Counts) -> float | None:
    """The weight that everyone has, if they have the same."""
    weight = float(counts.square.sum() / counts.mass.sum())
    return weight if np.allclose(counts.square, weight * counts.mass, rtol=1e-9, atol=0) else None


def holm(p_values: Floats, family: int) -> Floats:
    """Holm's correction, where the p-values are some of a family of tests and the rest may be anything."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * (family - np.arange(len(order))))
    return np.minimum(adjusted, 1)


def _fisher(table: Floats) -> float:
    """Fisher's exact test: the probability of a table with these margins that is no likelier than this one.

    SciPy's `fisher_exact` overflows where counts reach billions, and takes over ten times as long on the
    small tables of which an audit may have 50,000.
    """
    size, other, hits = table[0].sum(), table[1].sum(), table[:, 1].sum()
    mean = size * hits / (size + other)
    reach = 200 + 40 * np.sqrt(mean * other / (size + other) * (1 - hits / (size + other)))
    lowest, highest = max(0, hits - other, np.floor(mean - reach)), min(size, hits, np.ceil(mean + reach))
    if not lowest <= table[0, 1] <= highest:
        return 0.0
    steps = np.arange(lowest, highest)
    ratios = (size - steps) / (steps + 1) * (hits - steps) / (other - hits + steps + 1)
    logs = np.append(0, np.cumsum(np.log(ratios)))
    likelihoods = np.exp(logs - logs.max())
    return float(likelihoods[logs <= logs[int(table[0, 1] - lowest)] + 1e-7].sum() / likelihoods.sum())
