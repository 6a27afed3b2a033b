"""Which batches raised an alarm: a change point estimated by the generalised likelihood ratio.

Evidence is gathered in the order of arrival, so the counts are kept in that order too, whatever dates the
batches bear. Old batches are merged, so that the candidates are spaced about geometrically into the past.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.monitoring.bets import log_payouts

MOST_RUNS = 60


@dataclass(frozen=True)
class Arrivals:
    """Runs of consecutive batches, oldest first."""

    first_batch: Floats
    earliest: Floats
    """The earliest time that a batch of the run bears."""
    counts: Floats
    """Of shape (runs, groups, 2): the people, and those of them who were favoured."""

    @classmethod
    def start(cls) -> Self:
        return cls(np.empty(0), np.empty(0), np.empty((0, 0, 2)))

    def after(self, number: int, at: float, people: Floats, favoured: Floats) -> Self:
        """With one more batch, which has somebody in it. New groups come last."""
        older = np.pad(self.counts, ((0, 0), (0, len(people) - self.counts.shape[1]), (0, 0)))
        counts = np.concatenate([older, [np.column_stack([people, favoured])]])
        first_batch, earliest = np.append(self.first_batch, number), np.append(self.earliest, at)
        if len(counts) <= MOST_RUNS:
            return type(self)(first_batch, earliest, counts)
        sizes = counts[..., 0].sum(1)
        since = np.cumsum(sizes[::-1])[::-1]
        starts = np.delete(np.arange(len(sizes)), 1 + np.argmin((sizes[:-1] + sizes[1:]) / since[:-1]))
        return type(self)(
            first_batch[starts], np.minimum.reduceat(earliest, starts), np.add.reduceat(counts, starts)
        )


def likeliest_onset(people: Floats, favoured: Floats, min_ratio: float) -> int:
    """The run from which a pair's counts, of shape (runs, 2), have the largest likelihood ratio."""
    since = [np.cumsum(counts[::-1], 0)[::-1] for counts in (people, favoured)]
    has_both = int((since[0] > 0).all(1).sum())
    return int(log_payouts(since[0][:has_both], since[1][:has_both], min_ratio).max(1).argmax())
