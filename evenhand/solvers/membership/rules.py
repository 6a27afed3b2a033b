"""The best rule that meets an impact ratio without reading a group.

Maximise Σ w score d over 0 <= d <= 1, at a fixed share selected, with each group's estimated rate at least
ρ times every other's. By duality the optimum selects where score + q·bonus reaches a cut. Such rules are the
columns of a small linear programme (Dantzig and Wolfe), whose multipliers give the next bonus to try.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from evenhand.solvers.base import Floats

_MOST_COLUMNS = 400
_GAP = 1e-8
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


@dataclass(frozen=True, eq=False)
class Rule:
    bonus: Floats
    """For each group, what certain membership adds to a score."""
    cut: float
    nudge: float = 0.0
    """The most that a tie-breaking draw adds to a score."""

    def thresholds(self, probabilities: Floats) -> Floats:
        """The score that each row needs."""
        return self.cut - weighted_sum(probabilities, self.bonus)


def weighted_sum(probabilities: Floats, bonus: Floats) -> Floats:
    """q·bonus, summed in a fixed order: BLAS would round a row differently alone and in a batch."""
    total = probabilities[:, 0] * bonus[0]
    for column, amount in zip(probabilities.T[1:], bonus[1:], strict=True):
        total += column * amount
    return total


def top_share(values: Floats, weights: Floats, share: float) -> Floats:
    """The part of each row that is among the highest `share` of the weight. Rows that tie share alike."""
    level = _level(values, weights, share)
    chosen, is_tied = (values > level).astype(np.float64), values == level
    chosen[is_tied] = np.clip((share - weights @ chosen) / weights[is_tied].sum(), 0, 1)
    return chosen


def nearest_cut(values: Floats, weights: Floats, share: float) -> float:
    """A cut midway between two values, above which the weight is as near to `share` as ties allow."""
    level = _level(values, weights, share)
    above, below = values[values > level], values[values < level]
    short = share - weights[values > level].sum()
    if len(above) and (short < weights[values == level].sum() / 2 or not len(below)):
        return float(level + above.min()) / 2
    return float(level + below.max()) / 2 if len(below) else level


def _level(values: Floats, weights: Floats, share: float) -> float:
    """The highest value that has `share` of the weight at or above it, by repeated halving."""
    while len(values) > 512:
        pivot = np.median(values[:: len(values) // 64])
        is_above = values > pivot
        if (above := weights @ is_above) >= share and is_above.any():
            values, weights = values[is_above], weights[is_above]
            continue
        is_below = values < pivot
        share -= above + weights[values == pivot].sum()
        if share <= 0 or not is_below.any():
            return float(values[values <= pivot].max())
        values, weights = values[is_below], weights[is_below]
    order = np.argsort(-values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order])[:-1], share)]])


class Programme:
    """One set of people, solved for as many ratios as wanted. The rules tried are kept for the next."""

    def __init__(self, scores: Floats, probabilities: Floats, weights: Floats, share: float) -> None:
        """`weights` sum to 1."""
        self._mean = float(weights @ scores)
        self._spread = float(np.sqrt(weights @ (scores - self._mean) ** 2)) or 1.0
        self._scores = (scores - self._mean) / self._spread
        self._parts = probabilities / (weights @ probabilities)
        self._totals, self._weights, self._share = weights @ probabilities, weights, share
        # A lottery gives every group the same rate, so the programme is never infeasible.
        self._values, self._rates = [0.0], [np.full(probabilities.shape[1], share)]

    def solve(self, ratios: Floats) -> tuple[Floats, float]:
        """The bonus, and the optimum, when rate s must reach `ratios[s, t]` <= 1 times rate t."""
        unit = np.eye(len(ratios))
        low, high = np.nonzero(ratios * (1 - unit))
        contrasts = unit[low] - ratios[low, high, None] * unit[high]
        best, bound = np.zeros(len(ratios)), self._try(np.zeros(len(ratios)))
        if (contrasts @ self._rates[-1] >= 0).all():
            return best, self._share * self._mean + self._spread * bound
        for _ in range(_MOST_COLUMNS):
            master = linprog(
                -np.array(self._values),
                A_ub=-contrasts @ np.transpose(self._rates),
                b_ub=np.zeros(len(contrasts)),
                A_eq=np.ones((1, len(self._values))),
                b_eq=[1],
                options=_TOLERANCES,
            )
            if not master.success or bound + master.fun < _GAP:
                break
            prices = -master.ineqlin.marginals @ contrasts
            # Going only part of the way from the best prices so far keeps them from swinging about.
            for tried in (prices, (prices + best) / 2, (prices + 3 * best) / 4):
                if (value := self._try(tried)) < bound:
                    best, bound = tried, value
        if master.success:
            self._forget(master.lower.marginals)
        bonus = best / self._totals * self._spread
        return bonus - self._totals @ bonus, self._share * self._mean + self._spread * bound

    def _try(self, prices: Floats) -> float:
        """Add the best rule at these prices for the groups' rates, and give the dual's value."""
        chosen = self._weights * top_share(self._scores + self._parts @ prices, self._weights, self._share)
        self._values.append(float(chosen @ self._scores))
        self._rates.append(chosen @ self._parts)
        return float(self._values[-1] + self._rates[-1] @ prices)

    def _forget(self, reduced_costs: Floats) -> None:
        """Keep the lottery and the rules that came nearest to being used."""
        kept = np.union1d([0], np.argsort(reduced_costs)[: 30 * len(self._totals)]).tolist()
        self._values, self._rates = [self._values[at] for at in kept], [self._rates[at] for at in kept]
