"""The test for a season: whether the innovations of a series differ by phase."""

import numpy as np
from scipy.special import betainc, gammaln, ndtri

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.dynamics.problem.histories import Histories
from evenhand.solvers.dynamics.problem.panel import ratio

MAX_SEASON = 366
CUSTOMARY = (4, 7, 12, 24, 52)
_WEEKS = 52
_CONVINCING = 4.0
"""The log odds at which a season is taken to be there."""
_EXACT_CREDIT = 2.0
"""Those odds allow for the F test's assumptions. An exact test of a calendar's length needs this less."""


def season_log_prior(season: int) -> float:
    """Calendars make a few lengths likely; any other has to pay for having been searched for."""
    return -1.5 if season in CUSTOMARY else -2.5 - float(np.log(season))


def likeliest_season(rows: Histories, least: int, most: int, needed: float = _CONVINCING) -> int:
    """The length for which the first row, or a fair share of the rows, most clearly differs by phase.

    It is one where no length has the `needed` log odds. The F test assumes normal errors: one shock hides a
    season from it, and two rare events that share a phase make one up. So a length has to pass a test on
    ranks, either van der Waerden's or that of a recurring peak. The F test only chooses among those that do.
    """
    lengths = list(range(least, min(most, rows.width // 2) + 1))
    if not lengths or rows.width < 10:
        return 1
    row, column, innovations = _innovations(rows)
    if not row.size:
        return 1
    rank = _ranks(row, innovations)
    both = np.append(innovations, ndtri(rank / (np.bincount(row)[row] + 1)))
    twice = np.append(row, row + row[-1] + 1), np.tile(column, 2), both
    evidence = phase_evidence(*twice, lengths)
    if _WEEKS in lengths:  # a mean for each week spends so many degrees of freedom that it misses a wave
        index = lengths.index(_WEEKS)
        evidence[:, index] = np.maximum(evidence[:, index], wave_evidence(*twice, _WEEKS))
    plain, by_rank = np.split(evidence, 2)
    prior = np.array([season_log_prior(length) for length in lengths])
    disputed = (_of_panel(plain) + prior >= needed) & (_of_panel(by_rank) + prior < needed)
    for index in np.flatnonzero(disputed).tolist():
        length = lengths[index]
        peak = peak_evidence(row, column, rank, length) + _EXACT_CREDIT * (length in CUSTOMARY)
        by_rank[:, index] = np.maximum(by_rank[:, index], np.minimum(plain[:, index], peak))
    passes = _of_panel(by_rank) + prior >= needed
    if not passes.any():
        return 1
    odds = np.where(passes, _of_panel(np.maximum(plain, by_rank)) + prior, -np.inf)
    # A season and its multiples fit much alike: of those, a calendar's is likeliest, and then the shortest.
    best = lengths[int(odds.argmax())]
    close = [length for length, odd in zip(lengths, odds, strict=True) if odd >= 0.7 * odds.max()]
    related = [length for length in close if best % length == 0 or length % best == 0]
    return best if best in CUSTOMARY else min(related, key=lambda length: (length not in CUSTOMARY, length))


def _of_panel(evidence: Floats) -> Floats:
    return np.max([evidence[0], evidence.mean(axis=0), np.quantile(evidence, 0.85, axis=0) - 2], axis=0)


def _innovations(rows: Histories) -> tuple[Ints, Ints, Floats]:
    """What is left of each row after a line and a first-order autoregression, by row and column."""
    time = (np.arange(rows.width) - rows.width + (rows.length[:, None] + 1) / 2) * rows.begun
    values = (rows.values - ((rows.values * rows.begun).sum(axis=1) / rows.length)[:, None]) * rows.begun
    values -= time * ratio((values * time).sum(axis=1), (time**2).sum(axis=1))[:, None]
    total = (values**2).sum(axis=1)
    carried = ratio((values[:, 1:] * values[:, :-1]).sum(axis=1), total).clip(0.0, 1.0)
    fresh = (values[:, 1:] - carried[:, None] * values[:, :-1]) * (total > 1e-12)[:, None]
    row, column = np.nonzero(rows.seen[:, 1:] & rows.begun[:, :-1])
    return row, column, fresh[row, column]


def _ranks(row: Ints, values: Floats) -> Floats:
    """Midranks within each row, without the slow import of `scipy.stats`. Rounding breaks no tie."""
    ranks = []
    for part in np.split(values.round(9), np.flatnonzero(np.diff(row)) + 1):
        ordered = np.sort(part)
        ranks.append((ordered.searchsorted(part) + ordered.searchsorted(part, "right") + 1) / 2)
    return np.concatenate(ranks)


def peak_evidence(row: Ints, periods: Ints, rank: Floats, season: int) -> Floats:
    """Minus the log p-value, for each row, that some phase holds only values as high or as low as it does.

    Under a random order, c given places all hold one of the k highest of n values with probability
    C(k, c) / C(n, c). Bonferroni's correction covers the phases and the two sides.
    """
    size = np.bincount(row)[:, None]
    cell = row * season + periods % season
    count = np.bincount(cell, minlength=size.size * season).reshape(-1, season)
    from_bottom, from_top = np.zeros((2, count.size))
    np.maximum.at(from_bottom, cell, rank)
    np.maximum.at(from_top, cell, size[row, 0] + 1 - rank)
    reach = np.minimum(from_bottom, from_top).reshape(count.shape).clip(count)
    log_p = gammaln(reach + 1) - gammaln(reach - count + 1) - gammaln(size + 1) + gammaln(size - count + 1)
    return -log_p.min(axis=1) - np.log(2 * season)


def wave_evidence(row: Ints, periods: Ints, values: Floats, season: int) -> Floats:
    """Minus the log p-value, for each row, of the periodogram's F test at the season's frequency."""
    size, angle = np.bincount(row).astype(float), 2 * np.pi * periods / season
    values = values - ratio(totals_by(row, values), size)[row]
    power = totals_by(row, values * np.cos(angle)) ** 2 + totals_by(row, values * np.sin(angle)) ** 2
    explained = ratio(2 * power, size * totals_by(row, values**2)).clip(max=1 - 1e-12)
    return np.where(size >= 1.5 * season, -(size - 3) / 2 * np.log1p(-explained), 0.0)


def phase_evidence(row: Ints, periods: Ints, values: Floats, lengths: list[int]) -> Floats:
    """Minus the log p-value of the F test for a mean by phase, (rows, lengths). Each row is a series."""
    size = np.bincount(row).astype(float)
    values = values - ratio(totals_by(row, values), size)[row]
    phases, explained = np.zeros((2, len(lengths), size.size))
    for index, season in enumerate(lengths):
        cell, cells = row * season + periods % season, size.size * season
        count = np.bincount(cell, minlength=cells).reshape(-1, season)
        phases[index] = np.count_nonzero(count, axis=1)
        explained[index] = (totals_by(cell, values, cells).reshape(-1, season) ** 2 / count.clip(1)).sum(
            axis=1
        )
    left = np.clip(1 - ratio(explained, totals_by(row, values**2)), 1e-12, 1.0)
    within, between = np.maximum(size - phases, 1) / 2, np.maximum(phases - 1, 1) / 2
    p_value = betainc(within, between, left)
    # Where the p-value underflows, its leading term still ranks the lengths.
    leading = -within * np.log(left) - between * np.log(size.clip(1) / phases.clip(1))
    evidence = np.where(p_value > 1e-290, -np.log(np.maximum(p_value, 1e-290)), np.maximum(leading, 668.0))
    return np.where(size - phases >= 2, evidence, 0.0).T
