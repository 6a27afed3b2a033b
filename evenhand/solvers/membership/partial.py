"""An audit of all the rows when only some have their group: estimates, intervals, bounds and a verdict.

A group's odds of selection are the quotient of its two estimated totals. Each total is turned into an
effective count of people, and the odds get Clopper-Pearson limits from those counts, so that a group never
seen among the selected still has an honest interval. Ratios then follow by MOVER, with the rates'
correlation. Where every group is known, these are the limits of `scoring.ratios`. This combination is ours.

The sensitivity parameter Γ allows for people having chosen whether to answer. A silent person's odds of a
group may be up to Γ times higher or lower than those of a like person who is known, and that factor may
differ up to Γ times between the selected and the rest. As Γ grows, the interval approaches Manski's bounds.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.audit import Verdict
from evenhand.solvers.membership.totals import GroupTotals
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate, Estimates
from evenhand.solvers.scoring.ratios import (
    LARGEST_RATIO,
    mover_lower_limits,
    ratios_from_limits,
    shared_tail,
    upper_limits,
)

DEFAULT_GAMMA, LARGEST_GAMMA = 2.0, 100.0

# Past this share of a decision's rows, those that no known row stands for leave nothing to estimate from.
_MOST_UNREACHED = 0.05
# The ways in which Γ is shared between the two decisions.
_SPLITS = 0.0, 0.5, 1.0
_MOST_PEOPLE = 1e12


@dataclass(frozen=True)
class Criterion:
    """What a verdict is about."""

    compared: Ints
    """The groups that take part in ratios, two or more. Ratios and `reference` go by place in this list."""
    min_ratio: float = 0.8
    alpha: float = 0.05
    selection_is_favourable: bool = True
    reference: int | None = None
    """None for whichever group has the highest rate."""

    @property
    def tail(self) -> float:
        """The tail probability of the upper limits that a verdict of `below` rests on."""
        return shared_tail(self.alpha, len(self.compared), self.reference)

    def judged(self, ratios: Floats) -> Floats:
        """From a matrix of one group over another, with infinity for the pairs that no verdict is about."""
        places = np.arange(len(self.compared))
        is_judged = (places[:, None] != places) & (self.reference is None or places == self.reference)
        return np.where(is_judged, ratios, np.inf)


@dataclass(frozen=True)
class PartialAudit:
    """A `value` is NaN where too little is known to estimate it. Its limits may still be defined."""

    rates: Estimates
    """Of selection."""
    rate_bounds: tuple[Floats, Floats]
    ratios: Estimates
    ratio_bounds: tuple[Floats, Floats]
    least: Estimate
    """The lowest ratio of a group other than the reference."""
    least_bounds: tuple[float, float]
    pair: tuple[int, int]
    """The two groups whose ratio says most about the verdict, the first over the second."""
    pair_ratio: Estimate
    verdict: Verdict
    flipping_gamma: float | None
    """The largest Γ at which the verdict is `below` or `meets`. None if it is neither even at 1."""


def audit_partly(
    totals: GroupTotals,
    criterion: Criterion,
    gamma: float = 1,
    reach: Floats | None = None,
    *,
    may_meet: bool = True,
) -> PartialAudit:
    """Every group has a known row. `reach`, by decision and group, is the silent weight that could belong to
    each, where that is not all of it, as when one of two group columns is blank. Without `may_meet`, or
    where nothing can be estimated, the verdict is never `meets`."""
    if reach is None:
        reach = totals.silent.sum(axis=2) + totals.unreached[:, None]
    selection = _RateLimits(totals, reach)
    own = selection if criterion.selection_is_favourable else _RateLimits(totals.flipped(), reach[::-1])
    compared, reference, block = criterion.compared, criterion.reference, np.ix_(*[criterion.compared] * 2)

    may_meet = may_meet and own.is_estimable

    @cache
    def lower_limits(tail: float, size: float = gamma) -> Floats:
        return own.lower_ratios(tail, size)[block]

    def margins(size: float) -> tuple[float, float]:
        """How far the interval of the lowest ratio lies below the ratio asked for, and how far above it."""
        upper = criterion.judged(upper_limits(lower_limits(criterion.tail, size))).min()
        lower = criterion.judged(lower_limits(criterion.alpha / 2, size)).min()
        return criterion.min_ratio - upper, lower - criterion.min_ratio if may_meet else -1

    rates = own.value[compared]
    ratios, least = ratios_from_limits(rates, lower_limits, reference, criterion.alpha)
    is_defined = not np.isnan(least.value)
    verdict: Verdict = "cannot_tell"
    if is_defined and least.upper < criterion.min_ratio:
        verdict = "below"
    elif is_defined and may_meet and least.lower >= criterion.min_ratio:
        verdict = "meets"

    flipping = None
    if is_defined and max(margins(1)) > 0:
        side = int(margins(1)[1] > 0)
        flipping = LARGEST_GAMMA
        if margins(LARGEST_GAMMA)[side] <= 0:
            root = brentq(lambda log: margins(np.exp(log))[side], 0, np.log(LARGEST_GAMMA), xtol=1e-4)
            flipping = float(np.exp(root))

    lower, upper = lower_limits(criterion.alpha / 2), upper_limits(lower_limits(criterion.tail))
    values = rates[:, None] / np.maximum(rates, 1 / LARGEST_RATIO)
    pair = _telling_pair(values, lower, upper, totals.mass.sum(axis=0)[compared], criterion, verdict)
    of_pair = Estimate(values[pair], min(lower[pair], values[pair]), max(upper[pair], values[pair]))

    extremes = own.bounds[0][compared, None] / np.maximum(own.bounds[1][compared], 1 / LARGEST_RATIO)
    np.fill_diagonal(extremes, 1)
    low, high = (
        each.min(axis=1) if reference is None else each[:, reference]
        for each in (extremes, upper_limits(extremes))
    )
    others = np.arange(len(compared)) != reference
    withheld = 0 if own.is_estimable else np.nan
    return PartialAudit(
        rates=Estimates(selection.value + withheld, *selection.limits(criterion.alpha / 2, gamma)),
        rate_bounds=selection.bounds,
        ratios=Estimates(ratios.value + withheld, ratios.lower, ratios.upper),
        ratio_bounds=(low, high),
        least=Estimate(least.value + withheld, least.lower, least.upper),
        least_bounds=(float(low[others].min()), float(high[others].min())),
        pair=(int(compared[pair[0]]), int(compared[pair[1]])),
        pair_ratio=Estimate(of_pair.value + withheld, of_pair.lower, of_pair.upper)
        if is_defined
        else UNDEFINED,
        verdict=verdict,
        flipping_gamma=flipping,
    )


def _telling_pair(
    values: Floats, lower: Floats, upper: Floats, sizes: Floats, criterion: Criterion, verdict: Verdict
) -> tuple[int, int]:
    """The surest serious gap, or else the pair that leaves the verdict open, or else the lowest ratio."""
    is_serious = criterion.judged(values) < criterion.min_ratio
    if verdict == "below":
        ranks = upper
    elif is_serious.any():
        # Each group is set against the largest of those that it falls short of.
        largest = np.where(is_serious, sizes, -1).argmax(axis=1)
        ranks = np.where(is_serious & (np.arange(len(sizes)) == largest[:, None]), upper, np.inf)
    else:
        ranks = values if verdict == "meets" else np.where(values <= 1, lower, 1 + lower)
    group, against = np.unravel_index(criterion.judged(ranks).argmin(), ranks.shape)
    return int(group), int(against)


class _RateLimits:
    """Limits on each group's rate of the second decision."""

    def __init__(self, totals: GroupTotals, reach: Floats) -> None:
        self._totals, self._reach = totals, reach
        known = totals.known
        self._mass = np.clip(totals.mass, known, known + reach)
        self._reached = known.sum(axis=1)[:, None] + totals.silent.sum(axis=2)
        self.is_estimable = bool(
            (totals.unreached <= _MOST_UNREACHED * (self._reached[:, 0] + totals.unreached)).all()
        )
        self.bounds = _rate(known + reach * [[1], [0]]), _rate(known + reach * [[0], [1]])
        self.value = _rate(self._mass) if self.is_estimable else (self.bounds[0] + self.bounds[1]) / 2
        # One person's weight. A cell with nobody in it borrows that of its group.
        by_group = totals.square.sum(axis=0) / totals.mass.sum(axis=0)
        self._person = np.divide(totals.square, totals.mass, out=np.stack([by_group] * 2), where=known > 0)
        self._unit = np.maximum(totals.unit[:, None], self._person)

    def limits(self, tail: float, gamma: float) -> tuple[Floats, Floats]:
        tilted = [self._tilted(tail, gamma, split) for split in (_SPLITS if gamma > 1 else _SPLITS[:1])]
        least, most = self._extreme(tail)
        lower = np.maximum(np.min([low.lower for low, _ in tilted], axis=0), least.lower)
        upper = np.minimum(np.max([high.upper for _, high in tilted], axis=0), most.upper)
        return np.minimum(lower, self.value), np.maximum(upper, self.value)

    def lower_ratios(self, tail: float, gamma: float) -> Floats:
        """Entry (g, h) is the lower limit of g's rate over h's. Only sampling can take it past the bounds."""
        tilted = (self._tilted(tail, gamma, split) for split in (_SPLITS if gamma > 1 else _SPLITS[:1]))
        lower = np.min([mover_lower_limits(*ends, self._correlation) for ends in tilted], axis=0)
        return np.maximum(lower, mover_lower_limits(*self._extreme(tail)))

    @cached_property
    def _covariance(self) -> Floats:
        """With half a person in each empty cell, whose absence would make the other groups look certain."""
        shares = self._mass / np.maximum(self._reached, 1e-300)
        halves = 0.5 * (self._totals.known == 0) * self._unit * (self._unit - self._person)
        spread = halves[:, :, None] * (np.eye(shares.shape[1]) - shares[:, None, :])
        spread -= shares[:, :, None] * spread.sum(axis=1, keepdims=True)
        return self._totals.covariance + spread

    @cached_property
    def _correlation(self) -> Floats:
        """Of the groups' log odds. A known person counted for one group is denied to the others."""
        mass = np.where(self._mass > 0, self._mass, self._unit / 2)
        covariance = (self._covariance / mass[:, :, None] / mass[:, None, :]).sum(axis=0)
        errors = np.sqrt(np.maximum(np.diag(covariance), 0) + (self._person / mass).sum(axis=0))
        return np.asarray(covariance / np.outer(errors, errors), dtype=np.float64)

    def _tilted(self, tail: float, gamma: float, split: float) -> tuple[Estimates, Estimates]:
        """The rates as low as Γ allows, and as high."""
        factors = gamma ** np.array([split, split - 1])
        return self._shifted(tail, factors, [[1], [0]]), self._shifted(tail, 1 / factors, [[0], [1]])

    def _shifted(self, tail: float, factors: Floats, takes_unreached: list[list[int]]) -> Estimates:
        """With the silent rows' odds of each group multiplied by a factor for each decision."""
        totals, factors = self._totals, factors[:, None, None]
        divisor = 1 + (factors - 1) * totals.probabilities
        shift = (totals.silent * totals.probabilities * (factors / divisor - 1)).sum(axis=2)
        mass = self._mass + shift * (totals.known > 0) + totals.unreached[:, None] * takes_unreached
        mass = np.clip(mass, totals.known, totals.known + self._reach)
        # The shift stretches the error of each share by this slope.
        slope = 1 + (totals.silent * (factors / divisor**2 - 1)).sum(axis=2) / np.maximum(
            self._reached, 1e-300
        )
        variance = slope**2 * np.maximum(np.diagonal(self._covariance, axis1=1, axis2=2), 0)
        excess = np.divide(variance, mass, out=slope * (self._unit - self._person), where=mass > 0)
        return _exact_limits(mass, self._person + excess, tail)

    def _extreme(self, tail: float) -> tuple[Estimates, Estimates]:
        """The bounds, with the sampling error of the rows themselves."""
        low, high = (self._totals.known + self._reach * side for side in ([[1], [0]], [[0], [1]]))
        return _exact_limits(low, self._person, tail), _exact_limits(high, self._person, tail)


def _rate(mass: Floats) -> Floats:
    return np.asarray(mass[1] / mass.sum(axis=0), dtype=np.float64)


def _exact_limits(mass: Floats, units: Floats, tail: float) -> Estimates:
    """Clopper-Pearson limits on `mass[1]` as a share of both, where each is a count times its unit."""
    (misses, hits), value = np.minimum(mass / units, _MOST_PEOPLE), _rate(mass)
    units = np.where(mass > 0, np.maximum(units, mass / _MOST_PEOPLE), units)
    least = np.nan_to_num(betaincinv(hits, misses + 1, tail), nan=0)
    most = 1 - np.nan_to_num(betaincinv(misses, hits + 1, tail), nan=0)
    lower, upper = (_rate(units * [1 - share, share]) for share in (least, most))
    return Estimates(value, np.minimum(lower, value), np.maximum(upper, value))
