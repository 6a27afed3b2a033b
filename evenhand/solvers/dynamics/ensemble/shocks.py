"""Passing shocks, such as a strike or a lockdown, which would otherwise be taken for part of a season.

This is a Hampel filter on a decomposition by medians: a value is marked when it lies far from its phase's
median plus a running median of what the season leaves. A running median keeps a step, so a lasting change of
level is no shock, and nor is one that has not ended. The guards against marking too much are ours.
"""

from typing import Literal

import numpy as np
from scipy import ndimage

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.problem.histories import Histories, bridged

_FAR, _EDGE = 6.0, 3.0
"""Robust standard deviations at which a shock is found, and within which it has ended."""
_LEAST_CYCLES = 3
_LEAST_WINDOW = 9
_MOST_SHARE = 0.2


def find_shocks(rows: Histories, phases: list[tuple[int, Ints]]) -> Bools:
    """`phases` has each season's length and the phase of every value, the longest season last."""
    longest, seen = phases[-1][0], rows.seen
    window = max(longest | 1, _LEAST_WINDOW)
    patterns = np.zeros((len(phases), *seen.shape))
    for _ in range(2):
        for index, (length, phase) in enumerate(phases):
            level = _running_median(bridged(rows.values - patterns.sum(axis=0), seen), max(length | 1, 5))
            left = rows.values - level - patterns.sum(axis=0) + patterns[index]
            typical = _quantile(_by_phase(left, seen, phase, length), 0.5)
            patterns[index] = np.take_along_axis(typical, phase, axis=1)
    adjusted = bridged(rows.values - patterns.sum(axis=0), seen)
    # Either way of padding can misjudge the latest values, so both have to agree.
    held, mirrored = (adjusted - _running_median(adjusted, window, mode) for mode in ("edge", "reflect"))
    distance = np.minimum(np.abs(held), np.abs(mirrored)) * seen
    distance /= _deviation(rows.values - patterns[:-1].sum(axis=0), seen, longest)

    # A phase that is far out in another cycle as well is a peak of varying height.
    ordered = np.sort(np.nan_to_num(_by_phase(distance, seen, phases[-1][1], longest)), axis=2)
    runner_up = np.take_along_axis(ordered[..., -2], phases[-1][1], axis=1)
    run, runs = ndimage.label(distance > _EDGE, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    is_shock = np.bincount(run[(distance > _FAR) & (distance > 3 * runner_up)], minlength=runs + 1) > 0
    marked, count = is_shock[run], seen.sum(axis=1)

    # Where far values keep coming, or most values are the least, they are what the series is like.
    far_runs = np.count_nonzero(np.diff(distance > _FAR, axis=1), axis=1) / 2
    resting = (seen & (rows.values <= rows.values.min(axis=1, keepdims=True) + 1e-9)).sum(axis=1)
    suited = (far_runs <= 2 + rows.length // 100) & (2 * resting < count)
    suited &= (rows.length >= _LEAST_CYCLES * longest) & (marked.sum(axis=1) <= _MOST_SHARE * count)
    return marked & suited[:, None]


def _deviation(values: Floats, seen: Bools, lag: int) -> Floats:
    """Of the noise, from the changes between cycles, which no fitted pattern has made smaller."""
    changes = np.where(seen[:, lag:] & seen[:, :-lag], values[:, lag:] - values[:, :-lag], np.nan)
    # Of normal changes, whose variance is twice the noise's, 70% lie within 1.466 deviations.
    spread = _quantile(np.abs(changes - _quantile(changes, 0.5)[:, None]), 0.7) / 1.466
    spread *= 1 + 6 / np.isfinite(changes).sum(axis=1).clip(1)  # few changes may understate it
    return np.maximum(spread, 0.02 * values.std(axis=1, where=seen) + 1e-9)[:, None]


def _running_median(values: Floats, window: int, mode: Literal["edge", "reflect"] = "edge") -> Floats:
    """The rows are laid end to end, since SciPy's filter is far quicker in one dimension."""
    half = window // 2
    padded = np.pad(np.pad(values, ((0, 0), (0, half)), mode), ((0, 0), (half, 0)), "edge")
    return ndimage.median_filter(padded.ravel(), window).reshape(padded.shape)[:, half:-half]


def _by_phase(values: Floats, seen: Bools, phase: Ints, length: int) -> Floats:
    """(rows, phases, cycles), with NaN where nothing was seen."""
    cycle = np.cumsum(np.diff(phase, axis=1, prepend=0) < 0, axis=1)
    table = np.full((len(values), length, cycle.max() + 1), np.nan)
    table[np.nonzero(seen)[0], phase[seen], cycle[seen]] = values[seen]
    return table


def _quantile(values: Floats, level: float) -> Floats:
    """Along the last axis, without NaN, and zero of nothing. NumPy's own loops over the rows in Python."""
    ordered, place = np.sort(values), level * (np.isfinite(values).sum(axis=-1, keepdims=True) - 1).clip(0)
    low, high = (np.take_along_axis(ordered, side(place).astype(int), -1) for side in (np.floor, np.ceil))
    return np.nan_to_num(low + (high - low) * (place % 1))[..., 0]
