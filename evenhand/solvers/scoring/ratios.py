"""Impact ratios and disparate impact.

Limits for one ratio come from those of its two rates, by the method of variance estimates recovery
(MOVER; Donner and Zou, 2012). A ratio against the highest rate is the least of several ratios, and chance
alone makes some group look highest. So its upper limit is shared among the comparisons (Bonferroni).
Its lower limit needs no such care: it fails only if that of the one truly least ratio does.
"""

from collections.abc import Callable

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate, Estimates, Rates

LARGEST_RATIO = 1e12
"""An upper limit stops here, where the data cannot tell the reference's rate from 0."""


def impact_ratios(rates: Rates, reference: int | None, alpha: float) -> tuple[Estimates, Estimate]:
    """Each group's ratio, and the least ratio of a group other than the reference.

    `reference` is a group, or None for whichever has the highest rate. There are two groups or more.
    """

    def lower_limits(tail: float) -> Floats:
        limits = rates.limits(tail)
        return mover_lower_limits(limits, limits)

    return ratios_from_limits(rates.value, lower_limits, reference, alpha)


def ratios_from_limits(
    rates: Floats, lower_limits: Callable[[float], Floats], reference: int | None, alpha: float
) -> tuple[Estimates, Estimate]:
    """As `impact_ratios`, given what makes the matrix of `mover_lower_limits` for a tail probability."""
    count = len(rates)
    base = rates.max() if reference is None else rates[reference]
    if base * LARGEST_RATIO <= rates.max():
        return Estimates(*np.full((3, count), np.nan)), UNDEFINED
    value, lower = rates / base, lower_limits(alpha / 2)
    least_upper = upper_limits(lower_limits(shared_tail(alpha, count, reference)))
    if reference is None:
        ratios = Estimates(value, lower.min(1), upper_limits(lower_limits(alpha / count)).min(1))
        return _ordered(ratios), _least(value, lower, least_upper.min())
    ratios = Estimates(value, lower[:, reference], upper_limits(lower)[:, reference])
    others = np.arange(count) != reference
    return _ordered(ratios), _least(value[others], ratios.lower[others], least_upper[others, reference].min())


def shared_tail(alpha: float, count: int, reference: int | None) -> float:
    """The tail probability of each upper limit, where the least of them is taken (Bonferroni)."""
    return alpha / (count * (count - 1) if reference is None else count)


def mover_lower_limits(top: Estimates, bottom: Estimates, correlation: Floats | float = 0) -> Floats:
    """Entry (g, h) is the lower limit of `top[g]` over `bottom[h]`. A group against itself is exactly 1."""
    product = np.outer(top.value, bottom.value)
    product -= correlation * np.outer(top.value - top.lower, bottom.upper - bottom.value)
    above = (top.lower * (2 * top.value - top.lower))[:, None]
    below = bottom.upper * (2 * bottom.value - bottom.upper)
    # The smaller root of a quadratic, in the form that stays accurate as `below` passes through 0.
    divisor = product + np.sqrt(np.maximum(product**2 - above * below, 0))
    lower: Floats = np.divide(above, divisor, out=np.zeros_like(product), where=divisor > 0)
    np.fill_diagonal(lower, 1)
    return lower


def upper_limits(lower_limits: Floats) -> Floats:
    """The upper limit of g over h is the inverse of the lower limit of h over g."""
    return 1 / np.maximum(lower_limits.T, 1 / LARGEST_RATIO)


def _ordered(ratios: Estimates) -> Estimates:
    """Rounding must not put a figure outside its own interval."""
    value = ratios.value
    return Estimates(value, np.minimum(ratios.lower, value), np.maximum(ratios.upper, value))


def _least(values: Floats, lowers: Floats, upper: float) -> Estimate:
    value = float(values.min())
    return Estimate(value, min(float(lowers.min()), value), max(float(upper), value))
