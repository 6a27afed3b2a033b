"""The members' errors on held-out periods, and the weights and interval widths that they lead to."""

from dataclasses import dataclass, fields, replace

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.dynamics.problem.objectives import Objective
from evenhand.solvers.dynamics.problem.panel import ratio
from evenhand.solvers.dynamics.validation.backtest import is_clear_gain

_SHARPNESS = 3.0
"""A member's weight falls as this power of its loss, or a lower one while errors are few."""
_STEADY = 3.0
"""Standard errors by which a member has to beat the ensemble, from origin to origin, to take its weight."""
_WORTH_LEAVING = 0.02
"""The least relative gain for which the pooled weights are left."""
_FOLDS = 10


@dataclass(frozen=True)
class Trials:
    """One entry, on the last axis, for each value that was forecast from each origin."""

    origin: Ints
    trajectory: Ints
    group: Ints
    period: Ints
    step: Ints
    errors: Floats
    """(members, entries), with the autoregression fitted under the fair objective."""
    pooled_errors: Floats
    """The same with the pooled autoregression."""
    own_errors: Floats
    """The same with the autoregression of the entry's group alone."""
    rivals: Floats
    """(3, entries): errors of the fair, the pooled and the group's own ensemble, as weighted then."""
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
        """The objective's loss of each row of squared errors.

        Regret is measured from the groups' own ensembles. Their mean loss is added back, which changes no
        ranking and keeps a ratio of two losses meaningful.
        """
        if objective == "pooled":
            return squares.mean(axis=1)
        if objective == "instant":
            largest = np.zeros((self.period.max() + 1, len(squares)))
            np.maximum.at(largest, self.period, squares.T)
            return largest[np.unique(self.period)].mean(axis=0)
        share = 1 / np.bincount(self.trajectory)[self.trajectory]
        share /= totals_by(self.group, share)[self.group]
        present = np.unique(self.group)
        by_group = np.array([totals_by(self.group, share * row)[present] for row in squares])
        if objective == "regret":
            own = totals_by(self.group, share * self.rivals[2] ** 2)[present]
            by_group += own.mean() - own
        return by_group.max(axis=1)

    def errors_under(self, objective: Objective) -> Floats:
        return self.pooled_errors if objective == "pooled" else self.errors


def choose_objective(trials: Trials | None, asked: Objective) -> Objective:
    """The fair objective only if its ensemble has clearly beaten the pooled one, by its own loss.

    The worst group's errors are few and noisy, so weights that follow them tend to serve even that group
    worse. The gain has to pass a jackknife over time and another over trajectories. Forecasts from nearby
    origins share their misses, so time is left out in blocks as long as the horizon. The rule is ours.
    """
    if asked == "pooled" or trials is None or not trials.period.size:
        return "pooled"

    def gain(part: Trials) -> float:
        fair, pooled = np.log(part.losses(part.rivals[:2] ** 2, asked) + 1e-24)
        return float(pooled - fair)

    if (whole := gain(trials)) < _WORTH_LEAVING:
        return "pooled"
    blocks = (trials.period.max() - trials.period) // (trials.step.max() + 1)
    for unit in (blocks, trials.trajectory % _FOLDS):
        left_out = np.unique(unit)
        if left_out.size < 3 or not is_clear_gain(
            whole, np.array([gain(trials.take(unit != one)) for one in left_out])
        ):
            return "pooled"
    return asked


def weigh_each_group(trials: Trials | None, prior_weights: list[float], groups: int) -> Floats:
    """(groups, members): the weights that each group would choose from its own errors alone."""
    own = trials and replace(trials, pooled_errors=trials.own_errors)
    return np.array([weigh(own and own.take(own.group == g), prior_weights, "pooled") for g in range(groups)])


def weigh(trials: Trials | None, prior_weights: list[float], objective: Objective) -> Floats:
    """Inverse-loss weighting of the members. Minimising the ensemble's loss would fit the noise in it."""
    weights = np.array(prior_weights)
    if trials is None or not trials.period.size:
        return weights / weights.sum()
    errors = trials.errors_under(objective)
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
    """Split-conformal scaling: every interval is stretched by `factor` × step ^ `power`, in every group."""

    factor: float = 1.0
    power: float = 0.0
    steps: int = 1
    """The furthest step that was tested. The stretch grows no more beyond it."""

    @classmethod
    def of(cls, trials: Trials | None, weights: Floats, objective: Objective, level: float) -> "Calibration":
        """The least stretch at which the worst-covered group's held-out values are covered at `level`."""
        if trials is None or not trials.period.size:
            return cls()
        # A trajectory that never moved before misses by any number of widths, which no stretch should chase.
        scores = np.minimum(
            np.abs(weights @ trials.errors_under(objective)) / (trials.half_width + 1e-9), 10.0
        )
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
