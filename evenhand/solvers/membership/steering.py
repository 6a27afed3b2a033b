"""The two fits behind a rule made from known groups: one to steer by, and one to judge by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.pseudo import Levels, PseudoMembership, cross_fit
from evenhand.solvers.membership.rules import Rule

_SCORE_BINS = 24
_PEOPLE_TRIED, _SCORES_TRIED, _TOLERATED_FALL = 2000, 25, 0.05


@dataclass(frozen=True, eq=False)
class ScoreTerm:
    """What a score adds to each group's log-odds: linear between knots, and flat past the ends."""

    knots: Floats
    logits: Floats
    """Shape (knots, groups)."""

    def __call__(self, scores: Floats) -> Floats:
        return np.column_stack([np.interp(scores, self.knots, own) for own in self.logits.T])


@dataclass(frozen=True, eq=False)
class Steering:
    coefficients: list[Floats]
    """For each feature, of shape (levels, groups). With the next two, they give the log-odds of q."""
    score_term: ScoreTerm
    offset_weight: float
    probabilities: Floats
    """Each row's q."""
    out_of_fold: Floats
    """The same, but fitted without the row where its group is known."""

    def reversed_share(self, rule: Rule, scores: Floats, weights: Floats, sign: int) -> float:
        """The share of people whose chances would be better with a worse score, their features kept.

        The score is evidence of the group too, so a threshold can rise faster than the score does.
        """
        places = (np.arange(_PEOPLE_TRIED) + 0.5) / _PEOPLE_TRIED
        sampled = np.searchsorted(np.cumsum(weights / weights.sum())[:-1], places)
        own = scores[sampled]
        by_features = np.log(self.probabilities[sampled].clip(1e-300)) - self.score_term(own)

        def chances(scores: Floats) -> Floats:
            needed = rule.thresholds(softmax(by_features + self.score_term(scores), axis=1))
            return np.clip((sign * scores - needed) / rule.nudge + 1, 0, 1)

        enough, is_reversed = chances(own) + _TOLERATED_FALL, np.zeros(_PEOPLE_TRIED, dtype=bool)
        for score in np.quantile(own, np.linspace(0, 1, _SCORES_TRIED)):
            is_reversed |= (sign * score < sign * own) & (chances(np.full(len(own), score)) > enough)
        return float(is_reversed.mean())


@dataclass(frozen=True, eq=False)
class Predictors:
    """What the group is predicted from, by multinomial logits."""

    levels: Levels
    sizes: Sequence[int]
    """Each feature's number of levels."""
    is_ordered: Sequence[bool]
    groups: Ints
    """-1 where unknown."""
    weights: Floats
    is_counts: bool = False
    offset: Floats | None = None
    """A census's log-odds."""

    def steering(self, scores: Floats | None) -> Steering:
        """Without `scores` a threshold depends on the features alone, so a better score never does harm."""
        scores = np.zeros(len(self.groups)) if scores is None else scores
        known, (bins, knots) = np.flatnonzero(self.groups >= 0), _score_bins(scores)
        fit, seen = self._fit(known, bins), np.column_stack([self.levels[known], bins[known]])
        blocks = np.split(fit.coefficients[0], np.cumsum(seen.max(axis=0).astype(np.int64) + 1)[:-1])
        shapes = zip(blocks, seen.T, [*self.sizes, len(knots)], [*self.is_ordered, True], strict=True)
        blocks = [_padded(*own) for own in shapes]
        term = ScoreTerm(knots, blocks.pop())
        by_score = term(scores)
        logits = by_score + (0 if self.offset is None else fit.offset_weight * self.offset)
        for block, own in zip(blocks, self.levels.T, strict=True):
            logits += block[own]
        probabilities = softmax(logits, axis=1)
        out_of_fold, within_bin = probabilities.copy(), by_score[known] - term.logits[bins[known]]
        out_of_fold[known] = softmax(np.log(fit.probabilities) + within_bin, axis=1)
        return Steering(blocks, term, fit.offset_weight, probabilities, out_of_fold)

    def judging(self, scores: Floats, was_selected: Bools, is_volunteer: Bools) -> tuple[Floats, Floats]:
        """Each row's pseudo-membership, and its probability of being known.

        Only this fit sees the past decision, which a new person does not have. A volunteer, who is known
        without having been drawn, stands for nobody else.
        """
        groups, at = self.groups, np.flatnonzero(~is_volunteer)
        pseudo, response = (groups[:, None] == np.arange(groups.max() + 1)) * 1.0, np.ones(len(groups))
        if (groups < 0).any():
            has_strata = _has_both(was_selected[at][groups[at] >= 0])
            fit = self._fit(at, _score_bins(scores)[0], was_selected[at] * 1 if has_strata else None)
            pseudo[at], response[at] = fit.values, fit.response
        return pseudo, response

    def _fit(self, rows: Ints, score_bins: Ints, strata: Ints | None = None) -> PseudoMembership:
        return cross_fit(
            np.column_stack([self.levels[rows], score_bins[rows]]),
            self.groups[rows],
            int(self.groups.max()) + 1,
            self.weights[rows],
            is_ordered=[*self.is_ordered, True],
            strata=strata,
            is_counts=self.is_counts,
            offset=None if self.offset is None else self.offset[rows],
        )


def _has_both(flags: Bools) -> bool:
    return bool(flags.any() and not flags.all())


def _score_bins(scores: Floats) -> tuple[Ints, Floats]:
    """Each row's quantile bin, and the bins' medians."""
    edges = np.unique(np.quantile(scores, np.arange(1, _SCORE_BINS) / _SCORE_BINS, method="lower"))
    edges = np.union1d(
        edges[edges > scores.min()], np.min(scores, where=scores > scores.min(), initial=np.inf)
    )
    bins = np.searchsorted(edges, scores, side="right").astype(np.int64)
    counts = np.bincount(bins)
    return bins, np.sort(scores)[np.cumsum(counts) - (counts + 1) // 2]


def _padded(block: Floats, seen: Levels, size: int, is_ordered: bool) -> Floats:
    """Give levels past the last that a known row has the effect of that one, or with no order the mean."""
    mean = totals_by(seen.astype(np.int64), np.full(len(seen), 1 / len(seen))) @ block
    return np.vstack([block, np.tile(block[-1] if is_ordered else mean, (size - len(block), 1))])
