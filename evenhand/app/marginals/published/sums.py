"""Finding the rows of a matrix of figures that are sums of other rows, and not by chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evenhand.app.marginals.published.words import Hint
from evenhand.solvers.base import Bools, Floats, Ints

_PERTURBATION = 5e-4
"""Offices also alter counts slightly, so that nobody can be identified."""
_ALL_SUBSETS, _ALL_RUNS, _LARGEST_TRIED, _NEAREST_RUNS = 11, 200, 300, 6
# The most that the expected number of coincidences may be, by how much the label says.
_EVIDENCE = {Hint.CODE: 1e-8, Hint.NONE: 1e-3, Hint.SOME: 0.02, Hint.SUBTOTAL: 1.0, Hint.WHOLE: 1.0}
_STRIKING = 1e-4
_BESIDE = 4.0
"""The runs that start or end at a row count as so many tries for each row."""
_ROUNDING = 0.02


@dataclass(frozen=True)
class Sums:
    parts: dict[int, list[int]]
    """For each total, the rows that it adds up. None of those is a total."""
    doubtful: list[int]
    """Rows that equal the sum of all the others, but might by chance."""


class Figures:
    """A row for each level of one dimension, and a column for each cell of the others. NaN is a blank."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.is_blank = np.isnan(values)
        self.filled = np.nan_to_num(values)
        self.sizes = self.filled.sum(axis=1)

    @cached_property
    def grain(self) -> Floats:
        return np.array([grain(column) for column in self.filled.T])

    @cached_property
    def _rounding(self) -> Floats:
        """A few percentages in a column do not make its rounded counts any finer."""
        steps = np.array([1.0, 5, 10, 100])[:, None]
        is_given = self.filled > 0
        multiples = ((self.filled % steps[:, None] == 0) & is_given).sum(axis=1)
        return np.maximum(self.grain, (steps * (multiples > 0.6 * is_given.sum(axis=0))).max(axis=0))

    @cached_property
    def _is_new(self) -> Bools:
        """Columns that are multiples of one another are one piece of evidence."""
        shapes = np.round(self.filled / np.maximum(np.abs(self.filled).max(axis=0), 1e-300), 9)
        return np.isin(np.arange(shapes.shape[1]), np.unique(shapes, axis=1, return_index=True)[1])

    def slack(self, total: Floats, terms: Ints | int) -> Floats:
        """How far rounding each of `terms` figures, even at random, can move their sum from its total."""
        return self._rounding * (terms + 1) + _PERTURBATION * total

    def chances(self, level: int, sets: Bools) -> Floats:
        """For each set of rows, how likely so close a sum is by chance. Infinite if they do not add up."""
        total, chosen = self.filled[level], sets.astype(np.float64)
        miss = total - chosen @ self.filled
        is_close = np.abs(miss) <= self.slack(total, sets.sum(axis=1)[:, None])
        is_excused = self.is_blank[level] | ((miss > 0) & (chosen @ self.is_blank > 0))
        counts = is_close & (total > 0)
        holds = (is_close | is_excused).all(axis=1) & (2 * counts.sum(axis=1) >= max((total > 0).sum(), 1))
        allowed = plausible_miss(total, self._rounding, sets.sum(axis=1)[:, None])
        holds &= ((allowed - np.abs(miss)) * counts).sum(axis=1) >= 0
        odds = np.minimum((2 * np.abs(miss) + self.grain) / np.where(total > 0, total, 1), 1)
        return np.where(holds, np.where(counts & self._is_new, odds, 1).prod(axis=1), np.inf)

    def adds_up(self, level: int, rows: Sequence[int]) -> bool:
        return bool(np.isfinite(self.chances(level, np.isin(np.arange(len(self.values)), rows)[None])[0]))

    def make_one(self, rows: Sequence[int]) -> bool:
        """Whether the rows are probabilities or percentages that are all there."""
        sums = self.filled[list(rows)].sum(axis=0)
        sums = sums[sums > 0]
        return len(sums) > 0 and any(np.allclose(sums, whole, rtol=0.011) for whole in (1, 100))


def find_sums(figures: Figures, rows: Sequence[int], hints: Sequence[Hint], fewest_left: int) -> Sums:
    """Subtotals are smaller than the totals above them, so working upwards leaves only plain rows to add."""
    is_plain = np.isin(np.arange(len(hints)), rows)
    ascending = sorted(rows, key=lambda row: (figures.sizes[row], -hints[row]))
    is_complete = figures.make_one(rows)
    found, remaining = Sums({}, []), figures.sizes[is_plain].sum()
    for rank, row in enumerate(ascending):
        hint, is_large = hints[row], rank >= len(rows) - _LARGEST_TRIED
        # A number is tried only against all the others, so it has to be about half of everything.
        if hint <= Hint.CODE and not abs(2 * figures.sizes[row] - remaining) <= 0.1 * remaining:
            continue
        is_tried = hint >= Hint.SOME or (is_large and not is_complete)
        if not is_tried or is_plain.sum() <= fewest_left or not figures.sizes[row] > 0:
            continue
        is_plain[row] = False
        sets, tries = _candidates(figures, row, np.flatnonzero(is_plain), is_wide=hint >= Hint.NONE)
        terms = (sets & (figures.sizes > 0)).sum(axis=1)
        chances = np.where(terms >= (1 if hint >= Hint.SOME else 2), figures.chances(row, sets), np.inf)
        # Of a few rows, one is often half of the whole.
        expected = chances * tries * np.where((terms <= 2) & (hint <= Hint.NONE), 20, 1)
        if hint >= Hint.SOME:
            # A label and a sum of the rows beside it are enough, however round the figures are.
            expected[(tries <= _BESIDE * len(rows)) & (terms > 1) & np.isfinite(chances)] = 0
        best = int(np.argmin(expected))
        if expected[best] <= _EVIDENCE.get(hint, -1):
            found.parts[row] = np.flatnonzero(sets[best]).tolist()
            remaining -= figures.sizes[row]
            continue
        is_plain[row] = True
        if chances[0] <= (1 if hint == Hint.NONE else _STRIKING):
            found.doubtful.append(row)
    return found


def is_unit(totals: Floats) -> Bools:
    """Whether each total is that of probabilities or of percentages, which rounding moves a little."""
    return (np.abs(totals - 1) <= _ROUNDING) | (np.abs(totals / 100 - 1) <= _ROUNDING)


def plausible_miss(total: Floats, step: Floats | float, terms: Floats | Ints) -> Floats:
    """Figures such as 300 and 500 may be exact, so their step excuses little. Small counts need more."""
    return np.clip(0.6 * np.minimum(step, 5) * np.sqrt(terms + 1), 0.03 * total, 0.15 * total)


def grain(values: Floats) -> float:
    """The step that figures are written in: 100 for 600 and 500, 0.1 for 5.2, and 1/6 for 1/3 and 1/2."""
    values = values[values > 0]
    if not len(values):
        return 0.0
    if values.max() < 1e12:
        for scale in 10.0 ** np.arange(7):
            whole = np.round(values * scale)
            if whole.min() > 0 and (np.abs(values * scale - whole) < 1e-6).all():
                return float(np.gcd.reduce(whole.astype(np.int64)) / scale)
    steps = values[:, None] / values.min() * np.arange(1, 101)
    fits = (np.abs(steps - np.round(steps)) < 1e-6).all(axis=0)
    return float(values.min() / (np.argmax(fits) + 1) if fits.any() else values.max() * 1e-7)


def _candidates(figures: Figures, row: int, others: Ints, *, is_wide: bool) -> tuple[Bools, Floats]:
    """Sets of rows that `row` may add up, all the others first, and how many sets like each there are."""
    count, place = len(others), int(np.searchsorted(others, row))
    spans, tries = [(0, count)], [2.0 if place in (0, count) else float(count)]
    if is_wide:
        is_full = ~figures.is_blank[[row, *others]].any(axis=0)
        keys = figures.filled[:, is_full if is_full.any() else ~figures.is_blank[row]].sum(axis=1)
        running = np.concatenate([[0], np.cumsum(keys[others])])
        after = np.argsort(np.abs(running[place + 1 :] - running[place] - keys[row]))[:2] + place + 1
        before = np.argsort(np.abs(running[place] - running[:place] - keys[row]))[:2]
        spans += [(place, end) for end in after] + [(start, place) for start in before]
        tries += [_BESIDE * count] * (len(spans) - 1)
        if _ALL_SUBSETS < count <= _ALL_RUNS:
            misses = np.abs(running[None, :] - running[:, None] - keys[row]).ravel()
            nearest = np.argpartition(misses, _NEAREST_RUNS)[:_NEAREST_RUNS]
            spans += [divmod(int(at), count + 1) for at in nearest]
            tries += [float(count) ** 3] * _NEAREST_RUNS
    places = np.arange(count)
    members = np.array([(start <= places) & (places < end) for start, end in spans])
    if is_wide and count <= _ALL_SUBSETS:
        members = np.vstack([members, (np.arange(1, 1 << count)[:, None] >> places) & 1 > 0])
        tries += [(count + _BESIDE) * 2.0**count] * ((1 << count) - 1)
    sets = np.zeros((len(members), len(figures.values)), dtype=bool)
    sets[:, others] = members
    return sets, np.array(tries)
