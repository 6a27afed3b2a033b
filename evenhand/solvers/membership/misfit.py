"""Wider intervals where the rows themselves speak against what an estimator assumes.

Both allowances are ours, and are added to the sampling variance as though they were two standard errors.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.audit import GroupRates, defined_rates

_BY_CHANCE = 0.01
_UNSEEN_MISFIT = 0.5
"""The part of an instrument's link to the decision that mimics a gap, over the part that shows."""


def excess_chi_square(levels: Ints, residuals: Floats, variances: Floats, person: float) -> float:
    """Pearson's statistic of the `residuals` summed by level, beyond what chance gives once in a hundred.

    This is an overidentification test. `person` is one person's weight, which steadies a thin level.
    """
    sums, spreads = totals_by(levels, residuals), totals_by(levels, variances)
    statistic = (sums**2 / (spreads + person**2)).sum()
    return max(float(statistic - chdtri(max((spreads > 0).sum(), 1), _BY_CHANCE)), 0.0)


def misfit_widening(excess: float) -> float:
    """The factor for standard errors. A noncentrality of λ moves an estimate by at most √λ of them."""
    return float(np.hypot(1, _UNSEEN_MISFIT * np.sqrt(excess) / 2))


def widened(estimates: GroupRates, factor: float) -> GroupRates:
    rates = {
        name: replace(rate, sampling=rate.sampling * factor**2) for name, rate in estimates.rates.items()
    }
    return replace(estimates, rates=rates)


def unplaced_shifts(
    shares: Floats, everyone: Floats, unplaced: Floats, size: float, odds: float
) -> dict[str, Floats]:
    """How far each group's rates move if its `odds` are that much higher among rows that a table omits.

    `everyone` and `unplaced` are shares of `size` people, by mark. Nothing moves unless the unplaced are
    decided otherwise than the rest, by more than chance.
    """
    gained, shifts = shares * odds / (1 + shares * (odds - 1)) - shares, {}
    for name, hits, counted in defined_rates(np.flatnonzero(everyone)):
        total = counted @ everyone
        rate, share = hits @ everyone / total, counted @ unplaced / total
        by_chance = share * (1 - share) * rate * (1 - rate) / (size * total)
        excess = float(hits @ unplaced / total - share * rate)
        # The fewest of them who account for it, if the others are decided like everyone.
        fewest = abs(excess) / np.maximum(rate if excess < 0 else 1 - rate, 1e-300)
        beyond_chance = np.sqrt(np.maximum(excess**2 - by_chance, 0))
        shifts[name] = beyond_chance * gained / np.maximum(shares + fewest * gained, 1e-300)
    return shifts


def allow_for(estimates: GroupRates, shifts: dict[str, Floats]) -> GroupRates:
    rates = {
        name: replace(rate, sampling=rate.sampling + np.diag((shifts.get(name, 0 * rate.value) / 2) ** 2))
        for name, rate in estimates.rates.items()
    }
    return replace(estimates, rates=rates)
