"""Rules whose assurance is checked on rows with known groups.

A rule is steered by q = P(group | features, score), and judged by pseudo-memberships (`pseudo`), so a poor q
costs score and not validity. A known row is decided by a q that was fitted without it. Candidates are tested
in a fixed sequence, from the strongest to the first that fails.

Few known rows leave a wide interval around any fixed rule. A rule that leaves close calls to a draw has a
narrower one, since a draw treats every group alike. It is used where no fixed rule passes, or only at a far
higher price.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.assurance import Candidate, RuleSearch, cheapest, without_strays
from evenhand.solvers.membership.rules import Programme, Rule, nearest_cut, weighted_sum
from evenhand.solvers.membership.uncertainty import BlindRates
from evenhand.solvers.membership.unexplained import SEED

FEWEST_KNOWN = 20
"""With fewer known people of a group, an interval's normal approximation cannot be relied on."""
SEARCHED_ROWS = 60_000

_MOST_UNREACHED, _FEWEST_REACHING = 0.1, 3

# A lottery's width, and the most that a bonus may spread scores, in the scores' standard deviations.
_WIDTHS = 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0
_WIDEST_BONUS = 3.0
_STRENGTHS = np.array([0, 0.25, 0.5, 0.65, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3])
_HALVINGS = 5
# A lottery is tried once a fixed rule gives up this much of what the score gains over chance, and is
# preferred if it gives up at most this much of what the fixed rule does.
_CHEAP, _SAVING = 0.4, 0.75


@dataclass(frozen=True, eq=False)
class KnownSample:
    """Weighted rows, some of which have a known group. Arrays of two dimensions are (rows, groups)."""

    scores: Floats
    """Higher is better."""
    draws: Floats
    """In [0, 1), as the stored rule will draw them."""
    is_redrawn: Bools
    """Whether a new person like this one would get a draw of their own."""
    weights: Floats
    """Summing to 1."""
    squares: Floats
    """For each row, the sum of its people's squared weights."""
    steering: Floats
    """q, out of fold."""
    pseudo: Floats
    """Pseudo-memberships."""
    groups: Ints
    """-1 where unknown."""
    response: Floats
    """Each row's probability of being known."""
    was_selected: Bools
    """The past decision, on which being known may depend."""
    thinning: Floats | float = 0.0
    """What being kept by chance in `thinned` adds to each row's `squares`."""

    @cached_property
    def known_people(self) -> Floats:
        """For each group, Kish's effective number of known people."""
        known, count = self.groups >= 0, self.pseudo.shape[1]
        mass, squares = (
            totals_by(self.groups[known], values[known] / self.response[known] ** power, count)
            for values, power in ((self.weights, 1), (self.squares, 2))
        )
        return mass**2 / np.maximum(squares, 1e-300)

    @cached_property
    def unreached(self) -> float:
        """The largest share of the rows, among those least likely to be known or with one past decision,
        for whom next to nobody stands."""
        is_known = (self.groups >= 0) & (self.response < 1)
        ranks = np.unique(self.response, return_inverse=True)[1]
        parts = [np.cumsum(np.bincount(ranks, is_known))[ranks] < _FEWEST_REACHING]
        parts += [
            own for own in (self.was_selected, ~self.was_selected) if is_known[own].sum() < _FEWEST_REACHING
        ]
        return max(float(self.weights @ (part & (self.groups < 0))) for part in parts)

    @property
    def mean_score(self) -> float:
        return float(self.weights @ without_strays(self.scores))

    def thinned(self) -> "KnownSample":
        """About `SEARCHED_ROWS` rows that stand for all, shared among the known groups and the rest."""
        if len(self.scores) <= SEARCHED_ROWS:
            return self
        kinds = self.groups + 1
        mass = totals_by(kinds, self.weights)
        inclusion = np.minimum(SEARCHED_ROWS / np.count_nonzero(mass) * self.weights / mass[kinds], 1)
        kept = np.flatnonzero(np.random.default_rng(SEED).random(len(kinds)) < inclusion)
        inclusion, weights = inclusion[kept], self.weights[kept] / inclusion[kept]
        total = weights.sum()
        fields = {name: getattr(self, name)[kept] for name in self.__dataclass_fields__ if name != "thinning"}
        fields |= {"weights": weights / total, "squares": self.squares[kept] / inclusion / total**2}
        return KnownSample(**fields, thinning=(weights / total) ** 2 * (1 - inclusion))

    def rates(self, selected: Floats) -> BlindRates:
        """Each group's Σ w m d / Σ w m, with the covariance of its influence function."""
        totals = np.maximum(self.weights @ self.pseudo, 1e-12)
        value = np.clip((self.weights * selected) @ self.pseudo / totals, 0, 1)
        influence = self.pseudo * (selected[:, None] - value) / totals
        sampling = influence.T @ (self.squares[:, None] * influence)
        # Where few rows are known, those that happen to be can show less variance than the model expects.
        moments = self.steering * (self.steering + (1 - self.steering) / self.response[:, None])
        moments = np.where(self.response[:, None] < 1, moments, self.pseudo**2)
        expected = self.squares @ (moments * ((selected[:, None] - value) / totals) ** 2)
        sampling += np.diag(np.maximum(expected - np.diag(sampling), 0))
        sampling += (influence.T * self.thinning) @ influence
        # A group of whom nobody or everybody is selected shows no variance, yet its rate is uncertain.
        sampling += np.diag((np.ptp(selected) / np.maximum(self.known_people, 1)) ** 2)
        return BlindRates(value, sampling, np.zeros_like(sampling), np.zeros_like(sampling))

    def silence_factors(self, selected: Floats, gamma: float) -> Floats:
        """Entry (s, t) is the least factor on rate s over rate t if, among the silent, any one group's odds
        are off by `gamma` either way, for those who were selected in the past or else for the rest."""
        count = self.pseudo.shape[1]
        if gamma == 1 or (self.groups >= 0).all():
            return np.ones((count, count))
        parts = np.array([self.weights * selected, self.weights * (1 - selected)])
        everyone, silent = parts @ self.pseudo, self.pseudo - (self.groups[:, None] == np.arange(count))
        tables = [everyone]
        for is_in in (self.was_selected, ~self.was_selected):
            own = np.maximum((parts * is_in) @ silent, 0)
            for tilt in np.vstack([gamma ** np.eye(count), gamma ** -np.eye(count)]):
                scale = own.sum(axis=1) / np.maximum(own @ tilt, 1e-300)
                tables.append(everyone + own * (tilt * scale[:, None] - 1))
        hits, misses = np.maximum(np.transpose(tables, (1, 0, 2)), 1e-12)
        moved = hits / (hits + misses)
        moved /= moved[0]
        return np.asarray((moved[:, :, None] / moved[:, None, :]).min(axis=0))


class SampleSearch(RuleSearch):
    def __init__(
        self, sample: KnownSample, nudge: float, share: float, groups: Ints, tail: float, gamma: float
    ) -> None:
        """`nudge` breaks ties. The ratio is among `groups`. Its limit is passed with probability `tail`."""
        self._sample, self._nudge, self._share, self._gamma = sample, nudge, share, gamma
        self._scores = without_strays(sample.scores)
        self._scale = _deviation(self._scores.clip(*np.quantile(self._scores, [0.01, 0.99])), sample.weights)
        self._scale = self._scale or _deviation(self._scores, sample.weights)
        known = sample.known_people[groups]
        # Each group but one may be tuned to its limit, so they share the tail. Student's t is for few rows.
        self._tail = float(ndtr(stdtrit(max(known.min() - 1, 1), tail / (len(groups) - 1))))
        is_enough = (known >= FEWEST_KNOWN) & (sample.unreached <= _MOST_UNREACHED)
        self.has_enough = bool(is_enough.all())
        programme = Programme(self._scores + nudge * sample.draws, sample.steering, sample.weights, share)
        super().__init__(programme, sample.pseudo.shape[1], groups, np.outer(is_enough, is_enough))

    def judge(self, bonus: Floats, width: float | None = None) -> Candidate:
        """With `width`, a draw adds up to that much to a score, and rates are those to be expected."""
        sample = self._sample
        shifts = weighted_sum(sample.steering, bonus)
        if (spread := _deviation(shifts, sample.weights)) > _WIDEST_BONUS * self._scale:
            bonus, shifts = (part * (_WIDEST_BONUS * self._scale / spread) for part in (bonus, shifts))
        rule = Rule(bonus, 0.0, width or self._nudge)
        drawn = self._scores + shifts + rule.nudge * sample.draws
        if width is None:
            rule = replace(rule, cut=nearest_cut(drawn, sample.weights, self._share))
        else:

            def excess(cut: float) -> float:
                return float(sample.weights @ self._selected(replace(rule, cut=cut))) - self._share

            reach = drawn.min() - 2 * width, drawn.max() + 2 * width
            rule = replace(rule, cut=brentq(excess, *reach, xtol=1e-5 * width))
        selected = self._selected(rule)
        rates, chosen = sample.rates(selected), sample.weights * selected
        compared = rates.take(self._groups)
        lower = self._lower(compared, selected)
        return Candidate(
            rule,
            rates,
            compared,
            (chosen @ sample.steering / (sample.weights @ sample.steering))[self._groups],
            lower,
            lower[self._is_steered].min(initial=1),
            float(chosen @ self._scores / max(chosen.sum(), 1e-300)),
        )

    def at_gamma(self, gamma: float) -> "SampleSearch":
        other = copy(self)
        other._gamma = gamma
        return other

    def rejudged(self, found: Candidate) -> Candidate:
        """A rule that was found at another Γ."""
        lower = self._lower(found.compared, self._selected(found.rule))
        return replace(found, lower=lower, reached=lower[self._is_steered].min(initial=1))

    def assure(self, target: float, frontier: list[Candidate], *, may_draw: bool = True) -> Candidate:
        """The weakest fixed rule that passes, unless a lottery is needed. Failing both, the nearest."""
        if frontier[0].reached >= target:
            return frontier[0]
        directions = [super().assure(target, frontier).rule.bonus, frontier[-1].rule.bonus]
        if self._group_count == 2:
            directions = [max(directions, key=lambda bonus: np.ptp(bonus))]

        def search(width: float | None) -> Candidate:
            return cheapest([self._weakest(bonus, width, target) for bonus in directions], target)

        fixed, plain = search(None), frontier[0].mean_score
        is_fixable = fixed.reached >= target
        gain = plain - self._sample.mean_score
        if not (may_draw and self.has_enough) or (is_fixable and plain - fixed.mean_score <= _CHEAP * gain):
            return fixed
        drawn = None
        for width in _WIDTHS:
            found = search(width * self._scale)
            if drawn is not None and (found.reached < target or found.mean_score <= drawn.mean_score):
                break
            drawn = found if found.reached >= target else None
        if drawn is None or (is_fixable and plain - drawn.mean_score > _SAVING * (plain - fixed.mean_score)):
            return fixed
        return drawn

    def _weakest(self, bonus: Floats, width: float | None, target: float) -> Candidate:
        """Along multiples of `bonus`, go down from the one that assures most to the last that passes."""
        tried = [self.judge(strength * bonus, width) for strength in _STRENGTHS]
        at = int(np.argmax([found.reached for found in tried]))
        if tried[at].reached < target:
            return cheapest(tried, target)
        while at and tried[at - 1].reached >= target:
            at -= 1
        passing, low, high = tried[at], _STRENGTHS[max(at - 1, 0)], _STRENGTHS[at]
        for _ in range(_HALVINGS if at else 0):
            if (found := self.judge((middle := (low + high) / 2) * bonus, width)).reached >= target:
                passing, high = found, middle
            else:
                low = middle
        return passing

    def _selected(self, rule: Rule) -> Floats:
        sample = self._sample
        lead = self._scores - rule.thresholds(sample.steering)
        expected = np.clip(lead / rule.nudge + 1, 0, 1)
        return np.where(sample.is_redrawn, expected, lead + rule.nudge * sample.draws >= 0)

    def _lower(self, compared: BlindRates, selected: Floats) -> Floats:
        factors = self._sample.silence_factors(selected, self._gamma)[np.ix_(self._groups, self._groups)]
        return compared.least_ratios(self._tail, 0) * factors


def _deviation(values: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))
