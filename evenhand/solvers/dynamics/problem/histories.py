"""Trajectories as the rows of one matrix, lined up at their ends and with their gaps filled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.dynamics.problem.panel import Observations, ratio


@dataclass(frozen=True)
class Histories:
    values: Floats
    """(trajectories, periods), oldest first. Before a trajectory starts, its first value is repeated."""
    seen: Bools
    last: Ints
    """The period of each row's last column."""

    @classmethod
    def of(cls, observations: Observations, memory: int, season: int = 1) -> "Histories":
        """The latest `memory` periods of each trajectory. A gap is bridged by a line, plus the season."""
        last = observations.last_periods
        row = np.repeat(np.arange(last.size), observations.lengths)
        age = last[row] - observations.period
        used = age < memory
        width = max(int(age[used].max()) + 1, 2)
        values, seen = np.zeros((last.size, width)), np.zeros((last.size, width), bool)
        cells = row[used], width - 1 - age[used]
        values[cells], seen[cells] = observations.value[used], True
        if seen.all():
            return cls(values, seen, last)
        histories = cls(bridged(values, seen), seen, last)
        if season > 1 and (histories.begun & ~seen).any():
            low, high = (edge(histories.values, axis=1, keepdims=True) for edge in (np.min, np.max))
            for _ in range(2):
                pattern = histories.pattern(season)
                filled = np.clip(bridged(values - pattern, seen) + pattern, low, high)
                histories = histories.holding(np.where(seen, values, filled))
        return histories

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @cached_property
    def length(self) -> Ints:
        """The periods from each row's first observation to its last."""
        return self.width - self.seen.argmax(axis=1)

    @cached_property
    def begun(self) -> Bools:
        return np.arange(self.width) >= self.width - self.length[:, None]

    @property
    def periods(self) -> Ints:
        return self.last[:, None] + np.arange(1 - self.width, 1)

    def holding(self, values: Floats) -> "Histories":
        """The same periods with other values."""
        first = values[np.arange(len(self)), self.width - self.length]
        return replace(self, values=np.where(self.begun, values, first[:, None]))

    def recent(self, periods: int) -> "Histories":
        if periods >= self.width:
            return self
        # A row that the cut catches in a gap begins at the cut, with the value that bridged it.
        seen = self.seen[:, -periods:].copy()
        seen[:, 0] = self.begun[:, -periods]
        return Histories(self.values[:, -periods:], seen, self.last)

    def widened(self, width: int) -> "Histories":
        before = ((0, 0), (width - self.width, 0))
        return Histories(np.pad(self.values, before, "edge"), np.pad(self.seen, before), self.last)

    def take(self, rows: Bools | Ints) -> "Histories":
        return Histories(self.values[rows], self.seen[rows], self.last[rows])

    def above(self, log_offset: float) -> Bools:
        """The rows whose logarithms can be taken."""
        return self.values.min(axis=1) > log_offset

    def logarithms(self, log_offset: float) -> "Histories":
        return replace(self, values=np.log(self.values - log_offset))

    def pattern(self, season: int) -> Floats:
        """At each period, the row's mean departure from its moving average at that phase."""
        phase = self.periods % season
        swing = self.values - uniform_filter1d(self.values, season, mode="nearest")
        return np.take_along_axis(phase_means(swing, self.seen, phase, season), phase, axis=1)

    def last_season(self, season: int, horizon: int) -> Floats:
        """The seasonal naive forecast. A row too short to hold a step's phase repeats its last value."""
        back = season - np.arange(horizon) % season
        column = np.where(back <= self.length[:, None], self.width - back, self.width - 1)
        return np.take_along_axis(self.values, column, axis=1)


def phase_totals(values: Floats, used: Bools, phase: Ints, phases: int) -> Floats:
    cell = np.arange(len(values))[:, None] * phases + phase
    return totals_by(cell[used], values[used], len(values) * phases).reshape(-1, phases)


def phase_means(values: Floats, used: Bools, phase: Ints, phases: int) -> Floats:
    """Each row's mean at each phase, and zero where it has no value there."""
    return ratio(*(phase_totals(part, used, phase, phases) for part in (values, np.ones(used.shape))))


def bridged(values: Floats, seen: Bools) -> Floats:
    """Linear interpolation across each row's gaps. Its first value also stands for all before it."""
    columns = np.arange(values.shape[1])
    after = np.minimum.accumulate(np.where(seen, columns, columns[-1])[:, ::-1], axis=1)[:, ::-1]
    before = np.maximum.accumulate(np.where(seen, columns, -1), axis=1)
    before = np.where(before < 0, after, before)
    start, end = (np.take_along_axis(values, index, axis=1) for index in (before, after))
    return start + (end - start) * (columns - before) / np.maximum(after - before, 1)
