"""The two fits behind a rule made from known groups: one to steer by, and one to judge by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.pseudo import Levels, cross_fit

_SCORE_BINS = 24


@dataclass(frozen=True, eq=False)
class ScoreTerm:
    """What a score adds to each group's log-odds: linear between knots, and flat past the ends."""

    knots: Floats
    logits: Floats
    """Shape (knots, groups)."""

    def __call__(self, scores: Floats) -> Floats:
        return np.column_stack([np.interp(scores, self.knots, own) for own in self.logits.T])


@dataclass(frozen=True, eq=False)
class SampleFit:
    coefficients: list[Floats]
    """For each feature, of shape (levels, groups). With the next two, they give the log-odds of q."""
    score_term: ScoreTerm
    offset_weight: float
    probabilities: Floats
    """Each row's q."""
    steering: Floats
    """The same, but out of fold where the row's group is known."""
    pseudo: Floats
    response: Floats


def fit_sample(
    levels: Levels,
    sizes: Sequence[int],
    is_ordered: Sequence[bool],
    scores: Floats,
    groups: Ints,
    was_selected: Bools,
    weights: Floats,
    *,
    is_counts: bool = False,
    offset: Floats | None = None,
    is_volunteer: Bools | None = None,
) -> SampleFit:
    """Multinomial logits of the group on the features' levels and the score. `groups` is -1 where unknown.

    `sizes` is each feature's number of levels, and `offset` a census's log-odds. Only the fit that judges
    sees the past decision, which a new person does not have. A volunteer, who is known without having been
    drawn, stands for nobody else.
    """
    count, known = int(groups.max()) + 1, np.flatnonzero(groups >= 0)
    bins, knots = _score_bins(scores)
    levels, sizes = np.column_stack([levels, bins]), [*sizes, len(knots)]
    is_ordered = [*is_ordered, True]
    fit = cross_fit(
        levels[known],
        groups[known],
        count,
        weights[known],
        is_ordered=is_ordered,
        is_counts=is_counts,
        offset=None if offset is None else offset[known],
    )
    blocks = np.split(fit.coefficients[0], np.cumsum(levels[known].max(axis=0).astype(np.int64) + 1)[:-1])
    blocks = [_padded(*own) for own in zip(blocks, levels[known].T, sizes, is_ordered, strict=True)]
    term = ScoreTerm(knots, blocks.pop())
    logits = np.zeros((len(scores), count)) if offset is None else fit.offset_weight * offset
    for block, own in zip(blocks, levels.T, strict=False):
        logits += block[own]
    by_score = term(scores)
    probabilities = softmax(logits + by_score, axis=1)
    steering = probabilities.copy()
    steering[known] = softmax(np.log(fit.probabilities) - term.logits[bins[known]] + by_score[known], axis=1)

    pseudo, response = (groups[:, None] == np.arange(count)).astype(np.float64), np.ones(len(groups))
    if len(known) < len(groups):
        at = np.arange(len(groups)) if is_volunteer is None else np.flatnonzero(~is_volunteer)
        has_strata = _has_both(was_selected[at][groups[at] >= 0])
        judging = cross_fit(
            levels[at],
            groups[at],
            count,
            weights[at],
            is_ordered=is_ordered,
            strata=was_selected[at].astype(np.int64) if has_strata else None,
            is_counts=is_counts,
            offset=None if offset is None else offset[at],
        )
        pseudo[at], response[at] = judging.values, judging.response
    return SampleFit(blocks, term, fit.offset_weight, probabilities, steering, pseudo, response)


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
