"""The cheapest rule whose impact ratio is assured: at the lower end of its one-sided interval.

The search is ours. It solves the linear programme of `rules`, and raises each pair's ratio by its margin.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, Progress, no_progress, totals_by
from evenhand.solvers.membership.audit import MARKS
from evenhand.solvers.membership.misfit import unplaced_shifts
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.rules import Programme, Rule, nearest_cut, weighted_sum
from evenhand.solvers.membership.uncertainty import LEAST_INFORMATION, BlindRates, Uncertainty

_FRONTIER_STEPS = 8
_ROUNDS = 12
_CLOSE = 0.002
# Scores further out than so many spreads would swamp the programme's tolerances.
_FURTHEST = 1000
# Where the ratio cannot be assured, a rule this near the best assurance will do if it is cheaper.
_AS_GOOD = 0.005


@dataclass(frozen=True, eq=False)
class Candidate:
    rule: Rule
    rates: BlindRates
    compared: BlindRates
    """Those of the groups that take part in the ratio."""
    modelled: Floats
    """Their rates by the probabilities that the rule steers with."""
    lower: Floats
    """Entry (s, t) is the lower limit of rate s over rate t."""
    reached: float
    """The least of those over the pairs that a rule can steer."""
    mean_score: float
    """Of those selected."""
    shifted: BlindRates | None = None
    """`compared` under label shift, where the rows suggest that. `lower` then holds for both."""

    @property
    def assured(self) -> float:
        return float(self.lower.min())

    @property
    def ratio(self) -> float:
        return float(self.compared.value.min() / max(self.compared.value.max(), 1e-300))


def tie_nudge(scores: Floats) -> float:
    """How much a draw may add to a score: too little to pass the next, unless scores are all but equal."""
    distinct = np.unique(scores)
    return float(np.clip(np.diff(distinct).min() / 2, 1e-6 * _spread(distinct), 1e-3 * _spread(distinct)))


def _spread(distinct: Floats) -> float:
    """A scale that a stray score, such as 999999 for "none", does not set."""
    return float(np.ptp(np.quantile(distinct, [0.2, 0.8], method="nearest")))


def without_strays(scores: Floats) -> Floats:
    middle, reach = np.median(scores), _FURTHEST * _spread(np.unique(scores))
    return np.asarray(scores.clip(middle - reach, middle + reach))


def cheapest(tried: list[Candidate], target: float) -> Candidate:
    """Of those that reach the target, or else of those that come nearest."""
    best = max(found.reached for found in tried)
    enough = target if best >= target else best - _AS_GOOD
    return max((found for found in tried if found.reached >= enough), key=lambda found: found.mean_score)


class RuleSearch(ABC):
    """Every figure is that of a rule as it will be applied, and not the programme's."""

    def __init__(self, programme: Programme, group_count: int, groups: Ints, is_steered: Bools) -> None:
        """The ratio is among `groups`, and `is_steered` marks the pairs of them that a rule can even out."""
        self._programme, self._group_count, self._groups = programme, group_count, groups
        self._is_steered = is_steered & ~np.eye(len(groups), dtype=bool)

    @abstractmethod
    def judge(self, bonus: Floats) -> Candidate:
        """The rule with this bonus that selects the share asked for."""

    def frontier(self, progress: Progress = no_progress) -> list[Candidate]:
        """From the plain threshold to equal estimated rates."""
        found = [self.judge(np.zeros(self._group_count))]
        if not self._is_steered.any():
            return found
        start = found[0].modelled.min() / max(found[0].modelled.max(), 1e-300)
        steps = int(np.clip((1 - start) / 0.02, 1, _FRONTIER_STEPS))
        for ratio in np.linspace(start, 1, steps + 1)[1:]:
            found.append(self._solve(np.full_like(found[0].lower, ratio)))
            progress(len(found) / (steps + 2))
        return found

    def assure(self, target: float, frontier: list[Candidate]) -> Candidate:
        """Raise each pair's ratio by its own margin of error. Failing that, give the best assurance found."""
        if frontier[0].reached >= target:
            return frontier[0]
        tried, extra = list(frontier), _CLOSE / 4
        last = next((found for found in frontier if found.reached >= target), frontier[-1])
        ratios = np.zeros_like(last.lower)
        for _ in range(_ROUNDS):
            rates = np.maximum(last.modelled, 1e-12)
            wanted = (target + extra) * rates[:, None] / rates / np.maximum(last.lower, 1e-12)
            if np.abs(wanted.clip(0, 1) - ratios).max() < _CLOSE / 8 and last.reached < target:
                # The margins have settled, so what is short is owed to ties or to the sample.
                wanted += target - last.reached
                extra += target - last.reached
            before, ratios = ratios, wanted.clip(0, 1)
            if (before == ratios).all():
                break
            tried.append(last := self._solve(ratios))
            if target <= last.reached <= target + _CLOSE:
                break
        return cheapest(tried, target)

    def _solve(self, ratios: Floats) -> Candidate:
        among_all = np.zeros((self._group_count,) * 2)
        among_all[np.ix_(self._groups, self._groups)] = ratios * self._is_steered
        return self.judge(self._programme.solve(among_all)[0])


class CensusSearch(RuleSearch):
    """Rules that are steered and judged by a census's membership, with a sensitivity bound for its error."""

    def __init__(
        self,
        uncertainty: Uncertainty,
        rows: CellRows,
        scores: Floats,
        share: float,
        groups: Ints,
        tail: float,
        kappa: float,
        unplaced: Sequence[tuple[Bools, float]] = (),
        shifted: Uncertainty | None = None,
    ) -> None:
        """`rows` are distinct, and their marks index `scores`, in which ties have been nudged apart.

        The ratio is among `groups`, and its limit is passed with probability `tail`. `unplaced` are sets of
        rows that the census cannot place, each with how many times higher a group's odds may be among them.
        `shifted` is the fit to the census at the rows' own shares, under which a rule must hold too.
        """
        self._unplaced, self._size = [(own, odds) for own, odds in unplaced if own.any()], rows.size
        self._uncertainty, self._tail, self._kappa = uncertainty, tail, kappa
        fit = uncertainty.fit
        self.probabilities = np.asfortranarray(
            np.vstack([fit.membership(part.cells) for part in rows.batches()])
        )
        self._scores, self._weights, self._share = scores[rows.marks], rows.weights, share
        self._shares = rows.weights @ self.probabilities
        self._sample_scores = scores[fit.rows.marks]
        self._shifted = (
            None
            if shifted is None
            else (
                shifted,
                scores[shifted.fit.rows.marks],
                fit.membership(shifted.fit.rows.cells),
            )
        )
        programme = Programme(
            without_strays(scores)[fit.rows.marks], fit.probabilities, fit.rows.weights, share
        )
        is_told_apart = uncertainty.information[np.ix_(groups, groups)] >= LEAST_INFORMATION
        super().__init__(programme, len(self._shares), groups, is_told_apart)

    def selects(self, rule: Rule) -> Bools:
        return self._scores >= rule.thresholds(self.probabilities)

    def judge(self, bonus: Floats) -> Candidate:
        cut = nearest_cut(self._scores + weighted_sum(self.probabilities, bonus), self._weights, self._share)
        rule = Rule(bonus, cut)
        selected = self.selects(rule)
        chosen = self._weights * selected
        sampled = self._sample_scores >= rule.thresholds(self._uncertainty.fit.probabilities)
        rates = self._uncertainty.rates(sampled.astype(np.float64))
        rates = replace(
            rates,
            value=np.minimum(chosen @ self.probabilities / self._shares, 1),
            sampling=rates.sampling + np.diag((self._unplaced_shift(selected) / 2) ** 2),
        )
        mean_score = float(chosen @ self._scores / max(chosen.sum(), 1e-300))
        compared = rates.take(self._groups)
        lower, shifted = compared.least_ratios(self._tail, self._kappa), None
        if self._shifted is not None:
            other, scores, steering = self._shifted
            shifted = other.rates((scores >= rule.thresholds(steering)).astype(np.float64)).take(self._groups)
            lower = np.minimum(lower, shifted.least_ratios(self._tail, self._kappa))
        reached = lower[self._is_steered].min(initial=1)
        return Candidate(rule, rates, compared, compared.value, lower, reached, mean_score, shifted)

    def _unplaced_shift(self, selected: Bools) -> Floats:
        """As in a blind audit, by the set of rows for which it matters most."""
        shifts = [np.zeros_like(self._shares)]
        for own, odds in self._unplaced:
            everyone, mass = (totals_by(selected * 1, self._weights * part, MARKS) for part in (1, own))
            shifts.append(unplaced_shifts(self._shares, everyone, mass, self._size, odds)["selection_rate"])
        return max(shifts, key=lambda shift: shift[self._groups].max())
