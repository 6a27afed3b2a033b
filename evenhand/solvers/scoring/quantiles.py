"""Exact quantiles of more scores than fit in memory, in three passes over them.

The first pass picks landmarks: every 128th distinct score of each batch. The second moves each score down
to a landmark and adds up their weights, which tells in which stretch between landmarks each quantile lies.
The third does the same, but leaves the scores in and beside those stretches where they are.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.scoring.thresholds import (
    EXACT_VALUES,
    ScoreDistribution,
    distinct_scores,
    rows_by_group,
)

ScoreBatches = Callable[[], Iterable[tuple[Floats, Floats, Ints]]]
"""Gives scores, weights and groups afresh on each call. A row of group -1 is left out."""

_STRIDE = 128


def distributions(batches: ScoreBatches, shares: Sequence[Sequence[float]]) -> list[ScoreDistribution]:
    """For each group, a distribution that is exact around each of its `shares`, and coarse elsewhere.

    A group's scores are all kept if they have few distinct values. Every group must have weight.
    """
    marks = [np.empty(0)] * len(shares)
    for group, scores, _ in _by_group(batches, len(shares)):
        marks[group] = np.union1d(marks[group], np.unique(scores)[::_STRIDE])
    is_kept = [np.full(len(own), len(own) <= EXACT_VALUES) for own in marks]
    coarse = _add_up(batches, marks, is_kept)
    if all(kept.all() for kept in is_kept):
        return coarse
    for kept, found, own in zip(is_kept, coarse, shares, strict=True):
        stretches = np.searchsorted(found.cumulative, own)[:, None] + [-1, 0, 1]
        kept[np.clip(stretches, 0, len(kept) - 1)] = True
    return _add_up(batches, marks, is_kept)


def _by_group(batches: ScoreBatches, count: int) -> Iterator[tuple[int, Floats, Floats]]:
    for scores, weights, groups in batches():
        groups = np.where(weights > 0, groups, -1)
        members = [np.flatnonzero(groups == 0)] if count == 1 else rows_by_group(groups, count)
        for group, rows in enumerate(members):
            if len(rows):
                yield group, scores[rows], weights[rows]


def _add_up(batches: ScoreBatches, marks: list[Floats], is_kept: list[Bools]) -> list[ScoreDistribution]:
    moved = [np.zeros(len(own)) for own in marks]
    kept = [(np.empty(0), np.empty(0))] * len(marks)
    for group, scores, weights in _by_group(batches, len(marks)):
        # Searching for scores in order is several times faster than for scores as they come.
        scores, weights = distinct_scores(scores, weights)
        stretch = np.searchsorted(marks[group], scores, side="right") - 1
        stays = is_kept[group][stretch]
        moved[group] += totals_by(stretch, weights * ~stays, len(marks[group]))
        values, mass = kept[group]
        kept[group] = distinct_scores(np.append(values, scores[stays]), np.append(mass, weights[stays]))
    return [
        ScoreDistribution.of(np.append(own, values), np.append(lumps, mass))
        for own, lumps, (values, mass) in zip(marks, moved, kept, strict=True)
    ]
