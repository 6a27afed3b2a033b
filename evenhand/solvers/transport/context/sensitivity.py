"""How far the true groups may end from where the estimated membership says that a map sends them.

A sensitivity bound, by a method of ours: the errors of `membership.uncertainty`, carried through the map.
"""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.raking import MembershipFit
from evenhand.solvers.membership.uncertainty import Uncertainty

_MOST_DIRECTIONS = 20
_SIGN_STEPS = 10


@dataclass(frozen=True, eq=False)
class MembershipError:
    sensitivity_bound: float
    """The most that an unseen term of size κ adds to a pair's TV."""
    draws: Floats
    """Draws (K, draws, m) of the error in where each group ends, from sampling the census and the rows."""


def membership_error(
    uncertainty: Uncertainty, transition: Floats, row: Ints, kappa: float, draws: int
) -> MembershipError:
    """For a map that sends each of the fit's rows on by its `row` of `transition`.

    The chance of landing in a set of target points is a decision, so a rate's errors apply to it. They are
    worked out along the principal directions in which the rows' destinations differ, and taken to be
    independent between those.
    """
    mass = totals_by(row, uncertainty.fit.rows.weights, len(transition))
    centred = transition - mass @ transition
    directions = np.linalg.eigh((centred.T * mass) @ centred)[1][:, ::-1][:, :_MOST_DIRECTIONS].T
    sampling, unseen = [], []
    for along in directions @ centred.T:
        width = max(float(np.ptp(along[row])), 1e-100)
        decision = (along[row] - along[row].min()) / width
        rates = uncertainty.rates(decision)
        sampling.append(width**2 * (rates.sampling - _own_luck(uncertainty.fit, decision, rates.value)))
        unseen.append((width * rates.gap_sensitivity_bound(kappa)) ** 2)

    variances, axes = np.linalg.eigh(sampling)
    normal = np.random.default_rng(2).standard_normal((*variances.shape, draws))
    errors = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ normal

    worst = np.reshape(unseen, (len(directions), -1))
    landing = _most_exposed(directions * np.sqrt(worst[:, worst.sum(axis=0).argmax(), None]))
    bound = uncertainty.rates(np.clip(transition @ landing, 0, 1)[row]).gap_sensitivity_bound(kappa).max()
    return MembershipError(min(float(bound), 1.0), errors.transpose(1, 2, 0) @ directions)


def _own_luck(fit: MembershipFit, decision: Floats, rates: Floats) -> Floats:
    """The part of the rates' covariance that is who among these very rows is in which group.

    New people do not inherit it.
    """
    scores = (decision[:, None] - rates) / (fit.rows.weights @ fit.probabilities)
    expected = scores * fit.probabilities
    return np.diag(fit.rows.squares @ (scores * expected)) - (expected.T * fit.rows.squares) @ expected


def _most_exposed(loadings: Floats) -> Floats:
    """The indicator of a set of target points whose loadings sum to a long vector: a local search."""
    signs = np.where(loadings >= 0, 1.0, -1.0)
    for _ in range(_SIGN_STEPS):
        signs = np.where(signs @ loadings.T @ loadings >= 0, 1.0, -1.0)
    return (signs[np.linalg.norm(signs @ loadings.T, axis=1).argmax()] + 1) / 2
