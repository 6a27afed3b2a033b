"""All that a monitor keeps of its batches: sums by period and group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.scoring.counts import Counts

MOST_PERIODS = 120
PERIODS_A_WINDOW = 20
"""A period takes in further batches until it has this fraction of the monitor's window."""

# A group's sums: weights by outcome, their squares, and the first two moments of the scores.
_MASS, _SQUARE, _MARGIN, _MARGIN_SQUARE, SUM_COUNT = slice(0, 6), slice(6, 12), 12, 13, 14


@dataclass(frozen=True)
class Decisions:
    """A value for each of some rows."""

    is_decided: Bools
    outcomes: Ints
    """Twice the label, plus 1 if the row is selected."""
    weights: Floats
    units: Floats
    """What one decision of the row weighs: its survey weight, or 1."""
    margins: Floats
    """The score less the threshold, or 0 without scores."""

    @property
    def heads(self) -> Floats:
        """How many people were seen in each row that counts: its count, or else 1."""
        return np.divide(self.weights, self.units, out=np.zeros(len(self.units)), where=self.is_decided)

    def sums(self, codes: Ints, count: int) -> Floats:
        """For each code up to `count`. Rows of code -1 are left out."""
        cells, weights = 6 * (codes + 1) + self.outcomes, self.weights
        by_outcome = (totals_by(cells, each, 6 * count + 6) for each in (weights, weights * self.units))
        moments = (totals_by(codes + 1, weights * self.margins**power, count + 1) for power in (1, 2))
        return np.column_stack([*(sums.reshape(-1, 6) for sums in by_outcome), *moments])[1:]


@dataclass(frozen=True)
class Tally:
    """One batch, or several added up."""

    start: float
    end: float
    batch_count: int
    row_count: int
    sums: Floats
    """Of shape (groups, `SUM_COUNT`)."""
    cells: Floats
    """For a blind monitor, the weight in each cell of the census."""

    def __add__(self, other: Self) -> Self:
        return type(self)(
            min(self.start, other.start),
            max(self.end, other.end),
            self.batch_count + other.batch_count,
            self.row_count + other.row_count,
            self.sums + other.sums,
            self.cells + other.cells,
        )

    def with_groups(self, count: int) -> Self:
        missing = count - len(self.sums)
        return replace(self, sums=np.pad(self.sums, ((0, missing), (0, 0)))) if missing else self

    @property
    def counts(self) -> Counts:
        return Counts(self.sums[:, _MASS].reshape(-1, 3, 2), self.sums[:, _SQUARE].reshape(-1, 3, 2))

    @property
    def people(self) -> Floats:
        return self.sums[:, _MASS].sum(1)

    @property
    def selected(self) -> Floats:
        return self.sums[:, 1:6:2].sum(1)

    def favoured(self, favourable: str) -> Floats:
        return self.selected if favourable == "positive" else self.sums[:, 0:6:2].sum(1)

    @property
    def size(self) -> float:
        """The people counted; under survey weights, as many equally weighted ones as they are worth."""
        return float(self.people.sum() * (self.people.sum() / self.sums[:, _SQUARE].sum()))

    def score_moments(self) -> tuple[float, float]:
        """The mean, less the threshold, and the standard deviation."""
        mean, square = self.sums[:, [_MARGIN, _MARGIN_SQUARE]].sum(0) / self.people.sum()
        variance = square - mean**2
        return float(mean), float(np.sqrt(variance)) if variance > 1e-12 * square else 0.0


def total(periods: Sequence[Tally]) -> Tally:
    return reduce(Tally.__add__, periods)


def leading(periods: Sequence[Tally], people: float) -> Tally:
    """The first periods that hold so many people, or all of them."""
    held = np.cumsum([period.size for period in periods])
    return total(periods[: int(np.searchsorted(held, people * (1 - 1e-9))) + 1])


def with_batch(periods: Sequence[Tally], batch: Tally, window: int) -> list[Tally]:
    """The periods stay in order of time and few in number, so a batch costs the same after any past."""
    periods = [period.with_groups(len(batch.sums)) for period in periods]
    at = sum(period.start <= batch.start for period in periods)
    if at and (batch.start < periods[at - 1].end or periods[at - 1].size < window / PERIODS_A_WINDOW):
        periods[at - 1] += batch
    else:
        periods.insert(at, batch)
    if len(periods) > MOST_PERIODS:
        # The first window is what drift is measured from, and the last is what is recent: both stay whole.
        sizes = np.array([period.size for period in periods])[PERIODS_A_WINDOW : -2 * PERIODS_A_WINDOW]
        at = PERIODS_A_WINDOW + int(np.argmin(sizes[:-1] + sizes[1:]))
        periods[at : at + 2] = [periods[at] + periods[at + 1]]
    return periods
