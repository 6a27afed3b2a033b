"""The members' errors on held-out periods, and the weights and interval widths that they lead to."""

from dataclasses import dataclass, fields

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import ratio

_SHARPNESS = 3.0
"""A member's weight falls as this power of its loss, or a lower one while errors are few."""
_STEADY = 3.0
"""Standard errors by which a member has to beat the ensemble, from origin to origin, to take its weight."""


@dataclass(frozen=True)
class Trials:
    """One entry, on the last axis, for each value that was forecast from each origin."""

    origin: Ints
    trajectory: Ints
    group: Ints
    period: Ints
    step: Ints
    errors: Floats
    """(members, entries)."""
    pooled_errors: Floats
    """The same, had the members been fitted under the pooled objective."""
    half_width: Floats
    """Of the interval, before calibration."""

    @classmethod
    def joined(cls, parts: list["Trials"]) -> "Trials":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=-1) for f in fields(cls)))

    @property
    def trajectories(self) -> int:
        return int(np.count_nonzero(np.bincount(self.trajectory)))

    def take(self, keep: Bools) -> "Trials":
        return Trials(*(getattr(self, field.name)[..., keep] for field in fields(self)))

    def losses(self, squares: Floats, objective: Objective) -> Floats:
        """The objective's loss of each row of squared errors."""
        if objective == "pooled":
            return squares.mean(axis=1)
        if objective == "instant":
            largest = np.zeros((self.period.max() + 1, len(squares)))
            np.maximum.at(largest, self.period, squares.T)
            return largest[np.unique(self.period)].mean(axis=0)
        share = 1 / np.bincount(self.trajectory)[self.trajectory]
        share /= totals_by(self.group, share)[self.group]
        return np.array([totals_by(self.group, share * row).max() for row in squares])


def weigh(trials: Trials | None, prior_weights: list[float], objective: Objective) -> Floats:
    """Each member is weighted by its own loss. Minimising the ensemble's loss would fit the noise in it."""
    weights = np.array(prior_weights)
    if trials is None or not trials.period.size:
        return weights / weights.sum()
    errors = trials.pooled_errors if objective == "pooled" else trials.errors
    losses = np.where(weights > 0, trials.losses(errors**2, objective) + 1e-24, np.inf)
    best, origins = int(losses.argmin()), np.unique(trials.origin)
    evidence = origins.size * np.sqrt(trials.trajectories)
    weights *= (losses[best] / losses) ** (_SHARPNESS * evidence / (evidence + 4))
    weights /= weights.sum()
    if origins.size < 3:
        return weights
    rivals = np.array([weights @ errors, errors[best]]) ** 2
    each = [trials.take(at).losses(rivals[:, at], objective) for at in trials.origin == origins[:, None]]
    gains = np.log(np.array(each) + 1e-24) @ [1.0, -1.0]
    lead = gains.mean() / (gains.std(ddof=1) / np.sqrt(origins.size) + 1e-9)
    kept = (_STEADY / max(lead, _STEADY)) ** 2
    return kept * weights + (1 - kept) * np.eye(weights.size)[best]


@dataclass(frozen=True)
class Calibration:
    """Every interval is stretched by `factor` × step ^ `power`, whatever the trajectory's group."""

    factor: float = 1.0
    power: float = 0.0
    steps: int = 1
    """The furthest step that was tested. The stretch grows no more beyond it."""

    @classmethod
    def of(cls, trials: Trials | None, weights: Floats, level: float) -> "Calibration":
        """The least stretch at which the worst-covered group's held-out values are covered at `level`."""
        if trials is None or not trials.period.size:
            return cls()
        # A trajectory that never moved before misses by any number of widths, which no stretch should chase.
        scores = np.minimum(np.abs(weights @ trials.errors) / (trials.half_width + 1e-9), 10.0)
        periods, steps = np.unique(trials.period).size, int(trials.step.max()) + 1
        count = np.bincount(trials.step).astype(float)
        by_step = np.log(ratio(totals_by(trials.step, scores.clip(max=3.0)), count) + 1e-3)
        distance = np.log(np.arange(1, steps + 1))
        distance -= np.average(distance, weights=count)
        power = float(ratio(count @ (distance * by_step), count @ distance**2))
        power = float(np.clip(power * periods / (periods + 8), -0.1, 0.3))
        scores /= (trials.step + 1) ** power

        everyone, worst = float(np.quantile(scores, level)), 0.0
        order = np.argsort(trials.group, kind="stable")
        for own in np.split(scores[order], np.flatnonzero(np.diff(trials.group[order])) + 1):
            # A group with few held-out values says little of its own tail.
            trust = own.size / (own.size + 2 / (1 - level))
            worst = max(worst, everyone + trust * (float(np.quantile(own, level)) - everyone))
        # Errors of one period, or from one origin, share their shocks, so they count for less.
        evidence = periods * np.sqrt(trials.trajectories / steps) * (1 - level)
        middle = float(np.mean((trials.step + 1.0) ** -power))
        return cls(float(middle + (worst - middle) * evidence / (evidence + 2)), power, steps)

    def stretch(self, step: Ints) -> Floats:
        return self.factor * np.minimum(step + 1.0, self.steps) ** self.power
