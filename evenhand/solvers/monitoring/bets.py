"""Bets that one group's rate is under ρ times another's, settled on one block of decisions.

A bet names two rates (q_low, q_high) with q_low < ρ q_high, and pays their likelihood over that of
(ρ p*, p*), the nearest rates that keep the ratio, in Kullback-Leibler divergence at the block's sizes.
If the true rates are (ρ p, p), its expected payout is a product of powers of linear functions of p. That is
log-concave, with its peak of 1 at p*, and it falls as the low group's rate rises. So no rates that keep the
ratio give any bet an expected gain: it is an e-value (Grünwald, de Heide and Koolen, Safe Testing).

By Jensen's inequality the same holds where people have different chances, whose mean is the group's rate,
and where each counts with a weight of at most 1.
"""

import numpy as np

from evenhand.solvers.base import Floats

# A bet loses little by missing the true rates, so a coarse grid serves.
_HIGH_RATES = 0.001, 0.2, 0.5, 0.8, 0.97
_SHARES_OF_LIMIT = 0.99, 0.95, 0.85, 0.65, 0.35
_HIGH, _SHARE = (grid.ravel() for grid in np.meshgrid(_HIGH_RATES, _SHARES_OF_LIMIT))

BET_COUNT = len(_HIGH)


def log_payouts(people: Floats, favoured: Floats, min_ratio: float) -> Floats:
    """The log of what each bet returns for a stake of 1, of shape (blocks, `BET_COUNT`).

    `people` and `favoured` have shape (blocks, 2): the group suspected to be low, then the other.
    """
    (n_low, n_high), (k_low, k_high) = people.T[..., None], favoured.T[..., None]
    low = min_ratio * _SHARE * _HIGH
    # p* is the smaller root of a quadratic, in the form that stays accurate for small rates.
    expected = n_low * low + n_high * _HIGH
    middle = n_high + n_low * low + min_ratio * (n_low + n_high * _HIGH)
    discriminant = np.maximum(middle**2 - 4 * min_ratio * (n_low + n_high) * expected, 0)
    nearest = 2 * expected / (middle + np.sqrt(discriminant))
    return _log_ratio(k_low, n_low, low, min_ratio * nearest) + _log_ratio(k_high, n_high, _HIGH, nearest)


def _log_ratio(favoured: Floats, people: Floats, rate: Floats, null: Floats) -> Floats:
    ratio: Floats = favoured * np.log(rate / null) + (people - favoured) * (np.log1p(-rate) - np.log1p(-null))
    return ratio
