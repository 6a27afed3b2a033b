"""A quick screen for the season lengths that deserve a place in validation."""

import numpy as np
from scipy.special import betainc

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.problem.panel import Series

MAX_SEASON = 366
_CUSTOMARY = (4, 7, 12, 24, 52)


def season_log_prior(season: int) -> float:
    """Calendars make a few lengths likely; any other has to pay for having been searched for."""
    return -1.5 if season in _CUSTOMARY else -2.5 - float(np.log(season))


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
        evidence = _evidence(when, what, lengths) + [season_log_prior(season) for season in lengths]
        if evidence.max() > 0:
            found.add(lengths[int(evidence.argmax())])
    return sorted(found)


def _evidence(periods: Ints, values: Floats, lengths: list[int]) -> Floats:
    """Minus the log p-value of the F test for a mean by phase, for each length."""
    if values.size < 4 or np.ptp(values) < 1e-9:
        return np.zeros(len(lengths))
    values = values - values.mean()
    phases, explained = np.zeros((2, len(lengths)))
    for index, season in enumerate(lengths):
        phase = periods % season
        count = np.bincount(phase)
        phases[index] = np.count_nonzero(count)
        explained[index] = (np.bincount(phase, values) ** 2 / np.maximum(count, 1)).sum()
    left = np.clip(1 - explained / (values @ values), 1e-12, 1.0)
    within, between = np.maximum(values.size - phases, 1) / 2, np.maximum(phases - 1, 1) / 2
    chance = betainc(within, between, left)
    # Where the p-value underflows, its leading term still ranks the lengths.
    leading = -within * np.log(left) - between * np.log(values.size / phases)
    evidence = np.where(chance > 1e-290, -np.log(np.maximum(chance, 1e-290)), np.maximum(leading, 668.0))
    return np.where(values.size - phases >= 2, evidence, 0.0)
