"""The level, below all the values, at which their changes would vanish.

Changes that grow with the level put it near. Changes of one size put it far, and logarithms of the distance
from it are then as good as the values. It moves with the data, so their offset changes no forecast.
"""

import numpy as np
from scipy.ndimage import median_filter

from evenhand.solvers.base import Floats
from evenhand.solvers.dynamics.problem.histories import Histories
from evenhand.solvers.dynamics.problem.panel import Observations

_DEPTHS = np.geomspace(100, 0.03, 24)
"""Below the least value, in typical heights above it, the furthest first."""
_CELLS = 3000


def find_log_offset(observations: Observations, season: int = 1) -> float:
    values = observations.value
    least, sample = (
        float(values.min()),
        observations.sample(max(_CELLS // int(observations.lengths.mean()), 10)),
    )
    histories = Histories.of(sample, 1000, season)
    by_cycle = season > 1 and ((histories.length - 1) // season).sum() >= 4
    level, change = _by_cycle(histories, season) if by_cycle else _by_period(histories)
    if change.sum() < 1e-9:
        return least - _DEPTHS[0]
    level = level - least
    typical = max(float(np.median(level)), 0.3 * level.mean(), change.mean())
    depths = typical * _DEPTHS
    if level.std() < 0.5 * np.median(change):  # the level moves too little to show how changes follow it
        return least - float(depths[0])
    # Counts that often rest at their floor seem not to change there, but leave it by whole steps.
    if np.count_nonzero(values < least + 1e-9) > max(0.02 * values.size, 1):
        depths += 3 * typical
    size = level + depths[:, None]
    if by_cycle:
        misfit = np.log((change + 1e-3 * change.mean()) / size).var(axis=1)
        cost = (change.size - 2) / 2 * np.log(misfit + 1e-12)
    else:
        # Laplace's likelihood, with the largest changes trimmed so that a few cannot decide it.
        relative = change / size
        trimmed = np.minimum(relative, np.quantile(relative[:, change > 0], 0.9, axis=1, keepdims=True))
        cost = change.size * np.log(trimmed.mean(axis=1)) + np.log(size).sum(axis=1)
    # Of those that the data cannot tell from the best, the furthest.
    return least - float(
        depths[np.argmax(cost <= cost.min() + max(0.5 if by_cycle else 2, 0.003 * change.size))]
    )


def _by_period(histories: Histories) -> tuple[Floats, Floats]:
    """The level is a median, since a passing peak is a large change at a high value in any series."""
    pairs = histories.seen[:, 1:] & histories.begun[:, :-1]
    slow = median_filter(histories.values, (1, 13), mode="nearest")
    return (slow[:, 1:] + slow[:, :-1])[pairs] / 2, np.abs(np.diff(histories.values))[pairs]


def _by_cycle(histories: Histories, season: int) -> tuple[Floats, Floats]:
    """Each whole cycle's mean level and mean change, which a steady season measures far more closely."""
    periods = (histories.width - 1) // season * season
    level, change, begun = (
        part[:, -periods:].reshape(len(histories), -1, season)
        for part in (histories.values, np.abs(np.diff(histories.values)), histories.begun[:, :-1])
    )
    whole = begun[..., 0]
    return level.mean(axis=2)[whole], change.mean(axis=2)[whole]
