"""Whether a census's probabilities of the groups are calibrated for the rows whose group is known.

For each group, the rows are split at their mean probability of it. In each part and in the whole, a z test
sets the group's share by the census against its share by the pseudo-memberships of `pseudo`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.pseudo import PseudoMembership

_ALPHA = 0.005
# A census is never exactly of these people, so odds that differ by less than this are not reported.
_LEAST_ODDS_RATIO = 1.25


@dataclass(frozen=True)
class Calibration:
    expected: Floats
    """Each of the groups' share of the rows, by the census."""
    observed: Floats
    """The same, by the known rows."""
    agrees: bool
    implied_gamma: float
    """If the census is right, the least factor between the silent rows' odds of a group and the known
    rows'."""


def check_calibration(
    fit: PseudoMembership, groups: Ints, census: Floats, census_size: float, weights: Floats, squares: Floats
) -> Calibration:
    """`census` has a column of probabilities for each of `groups`, and its rows sum to 1. Every row's
    `fit.response` is above 0. `squares` are the squared weights, or the weights where they count people."""
    observed = fit.values[:, groups]
    expected = census * observed.sum(axis=1, keepdims=True)
    cut, is_silent = -ndtri(_ALPHA / (6 * len(groups))), fit.groups < 0
    agrees, gamma = True, 1.0
    for group, seen, due, probability in zip(groups, observed.T, expected.T, census.T, strict=True):
        is_high = probability > np.average(probability, weights=weights)
        null, sandwich = squares * probability * (1 - probability) / fit.response, squares * (seen - due) ** 2
        for part in (is_high, ~is_high, np.ones(len(seen), bool)):
            if not (total := weights @ part):
                continue
            shares = np.clip(np.array([weights * part @ seen, weights * part @ due]) / total, 1e-6, 1 - 1e-6)
            of_census = shares[1] * (1 - shares[1]) * weights.sum() / (total * census_size)
            margin = cut * np.sqrt(max(null @ part, sandwich @ part) / total**2 + of_census)
            gap = shares[1] - shares[0]
            agrees &= bool(abs(gap) <= margin or np.ptp(logit(shares)) < np.log(_LEAST_ODDS_RATIO))
        # The last part was the whole. Whatever of its gap is not chance must lie among the silent.
        beyond = np.array([0, np.sign(gap) * max(abs(gap) - margin, 0)])
        silent = ((shares[0] + beyond) * total - weights @ (fit.groups == group)) / (weights @ is_silent)
        gamma = max(gamma, float(np.exp(np.ptp(logit(silent.clip(1e-6, 1 - 1e-6))))))
    shares = np.clip([weights @ expected, weights @ observed] / weights.sum(), 0, 1)
    return Calibration(shares[0], shares[1], agrees, gamma)
