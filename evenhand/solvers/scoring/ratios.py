"""Impact ratios and disparate impact.

Limits for one ratio come from those of its two rates, by the method of variance estimates recovery
(MOVER; Donner and Zou, 2012). A ratio against the highest rate is the least of several ratios, and chance
alone makes some group look highest. So its upper limit is shared among the comparisons (Bonferroni).
Its lower limit needs no such care: it fails only if that of the one truly least ratio does.
"""

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate, Estimates, Rates

LARGEST_RATIO = 1e12
"""An upper limit stops here, where the data cannot tell the reference's rate from 0."""


def impact_ratios(rates: Rates, reference: int | None, alpha: float) -> tuple[Estimates, Estimate]:
    """Each group's ratio, and the least ratio of a group other than the reference.

    `reference` is a group, or None for whichever has the highest rate. There are two groups or more.
    """
    count = len(rates.value)
    base = rates.value.max() if reference is None else rates.value[reference]
    if base * LARGEST_RATIO <= rates.value.max():
        return Estimates(*np.full((3, count), np.nan)), UNDEFINED
    value = rates.value / base
    lower = _lower_limits(rates, alpha / 2)
    if reference is None:
        ratios = Estimates(value, lower.min(1), _upper_limits(rates, alpha / count).min(1))
        least_upper = _upper_limits(rates, alpha / (count * (count - 1))).min()
        return _ordered(ratios), _least(value, lower, least_upper)
    ratios = Estimates(value, lower[:, reference], _upper_limits(rates, alpha / 2)[:, reference])
    others = np.arange(count) != reference
    least_upper = _upper_limits(rates, alpha / count)[others, reference].min()
    return _ordered(ratios), _least(value[others], ratios.lower[others], least_upper)


def _lower_limits(rates: Rates, tail: float) -> Floats:
    """Entry (g, h) is the lower limit of rate g over rate h. A group against itself is exactly 1."""
    limits = rates.limits(tail)
    product = np.outer(rates.value, rates.value)
    top = (limits.lower * (2 * rates.value - limits.lower))[:, None]
    bottom = limits.upper * (2 * rates.value - limits.upper)
    # The smaller root of a quadratic, in the form that stays accurate as `bottom` passes through 0.
    divisor = product + np.sqrt(np.maximum(product**2 - top * bottom, 0))
    lower: Floats = np.divide(top, divisor, out=np.zeros_like(product), where=divisor > 0)
    np.fill_diagonal(lower, 1)
    return lower


def _upper_limits(rates: Rates, tail: float) -> Floats:
    return 1 / np.maximum(_lower_limits(rates, tail).T, 1 / LARGEST_RATIO)


def _ordered(ratios: Estimates) -> Estimates:
    """Rounding must not put a figure outside its own interval."""
    value = ratios.value
    return Estimates(value, np.minimum(ratios.lower, value), np.maximum(ratios.upper, value))


def _least(values: Floats, lowers: Floats, upper: float) -> Estimate:
    value = float(values.min())
    return Estimate(value, min(float(lowers.min()), value), max(float(upper), value))
