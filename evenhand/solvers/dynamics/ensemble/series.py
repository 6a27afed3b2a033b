"""The predictive distribution of one seasonal series, such as a panel's mean.

A linear system's season is fixed, additive and smooth. The ensemble's two smoothers have one that evolves,
that may grow with the level, and that may be a single peak.
"""

from dataclasses import replace

from scipy.ndimage import uniform_filter1d

from evenhand.solvers.dynamics.ensemble.log_offset import find_log_offset
from evenhand.solvers.dynamics.ensemble.members import smooth_both_ways
from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.fitting.smoother import MAX_HARMONICS
from evenhand.solvers.dynamics.problem.panel import Observations, Series
from evenhand.solvers.dynamics.validation.scoring import PredictiveDistribution, Validation
from evenhand.solvers.dynamics.validation.seasons import CUSTOMARY

_PROPORTIONAL = 0.8
"""The weight on logarithms, which also serve a season of one size if the log offset is far."""


def seasonal_predictive(
    series: Series, validation: Validation, seasons: Seasons | None
) -> PredictiveDistribution | None:
    """None where the linear systems' own forecast should stand."""
    own, observed = validation.predictive, series.observed
    late = series.value.size - 1 - int(observed[-1])
    if seasons is None or not seasons.lengths or late > seasons.naive or observed.size < seasons.naive + 3:
        return None
    trajectory, system_season = series.as_trajectory(), validation.choice.models.season
    seasons = replace(seasons, log_offset=find_log_offset(trajectory, seasons.short))
    smoothed = _smoothed(trajectory, seasons, late, own.mean.size)
    # A recurrence that leaves less unexplained has found a cycle of no whole length. A calendar's season
    # gives way only to one that is all but exact.
    margin = 0.01 if seasons.short in CUSTOMARY else 1.0
    if system_season == seasons.long == 1 and own.variance[0] < margin * smoothed.variance[0]:
        return None
    # Where a system can hold the whole season, and the level hardly moves, the two are equally good.
    level = uniform_filter1d(trajectory.value, seasons.short) - seasons.log_offset
    if max(seasons.lengths) <= 2 * MAX_HARMONICS and level.max() < 1.3 * level.min():
        return own.averaged_with(smoothed)
    return smoothed


def _smoothed(trajectory: Observations, seasons: Seasons, late: int, horizon: int) -> PredictiveDistribution:
    """The steps are counted from `late` periods after the last observation."""
    adjusted = seasons.histories(trajectory, late + horizon)
    plain, proportional = smooth_both_ways(
        adjusted.histories, seasons.short, seasons.log_offset, late + horizon
    )
    mean = (1 - _PROPORTIONAL) * plain.mean + _PROPORTIONAL * proportional.mean
    variance = sum(
        weight * (part.noise * part.growth + (part.mean - mean) ** 2)
        for weight, part in ((1 - _PROPORTIONAL, plain), (_PROPORTIONAL, proportional))
    )
    # The noise is measured mostly on the latest changes.
    degrees_of_freedom = float(min(trajectory.value.size - seasons.short, 20))
    return PredictiveDistribution(
        adjusted.restore(mean)[0, late:], (variance * adjusted.gain**2)[0, late:], degrees_of_freedom
    )
