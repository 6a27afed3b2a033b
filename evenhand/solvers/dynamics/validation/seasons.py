"""A quick screen for the season lengths that deserve a place in validation."""

import numpy as np
from scipy.special import betainc

from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.dynamics.problem.panel import Series, ratio

MAX_SEASON = 366
CUSTOMARY = (4, 7, 12, 24, 52)


def season_log_prior(season: int) -> float:
    """Calendars make a few lengths likely; any other has to pay for having been searched for."""
    return -1.5 if season in CUSTOMARY else -2.5 - float(np.log(season))


def likely_seasons(series: Series) -> list[int]:
    """The best length for the detrended values and the best for their changes, if either stands out."""
    periods = series.observed
    values = series.value[periods]
    longest = min((periods.size + 2) // 2, MAX_SEASON)
    lengths = [season for season in range(2, longest + 1) if periods.size >= season + 5]
    if not lengths:
        return []
    detrended = values - np.polynomial.Polynomial.fit(periods, values, 1)(periods)
    adjacent = np.diff(periods) == 1
    found = set()
    for when, what in ((periods, detrended), (periods[1:][adjacent], np.diff(values)[adjacent])):
        if what.size < 4 or np.ptp(what) < 1e-9:
            continue
        evidence = phase_evidence(np.zeros_like(when), when, what, lengths)[0]
        evidence += [season_log_prior(season) for season in lengths]
        if evidence.max() > 0:
            found.add(lengths[int(evidence.argmax())])
    return sorted(found)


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
