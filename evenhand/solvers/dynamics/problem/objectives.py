"""The objectives, each written as the largest of some quadratic losses of one path."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.dynamics.problem.panel import Panel, Series, ratio

Objective = Literal["subgroup", "regret", "instant", "pooled"]


@dataclass(frozen=True)
class MeanLosses:
    """Loss k of a path y is Σ_t weight[k, t] (y_t - target[k, t])² + constant[k]. Weights sum to one."""

    weight: Floats
    target: Floats
    constant: Floats

    @classmethod
    def of(cls, series: Series) -> "MeanLosses":
        return cls(series.weight[None] / series.weight.sum(), series.value[None], np.zeros(1))

    @property
    def periods(self) -> int:
        return self.weight.shape[1]

    @property
    def observed(self) -> Ints:
        return np.flatnonzero(self.weight.any(axis=0))

    def each(self, path: Floats) -> Floats:
        return (self.weight * (path - self.target) ** 2).sum(axis=1) + self.constant

    def slopes(self, path: Floats) -> Floats:
        """Half the gradient of each loss."""
        return self.weight * (path - self.target)

    def blend(self, mixture: Floats) -> tuple[Floats, Floats]:
        """The weight and target by period of the losses mixed in these proportions."""
        weight = mixture @ self.weight
        return weight, ratio(mixture @ (self.weight * self.target), weight)

    def as_means(self) -> "MeanLosses":
        return self


@dataclass(frozen=True)
class ExtremeLosses:
    """The squared distances from the least and the greatest value of each observed period."""

    periods: int
    observed: Ints
    low: Floats
    high: Floats

    def each(self, path: Floats) -> Floats:
        return np.concatenate([path[self.observed] - self.low, path[self.observed] - self.high]) ** 2

    def blend(self, mixture: Floats) -> tuple[Floats, Floats]:
        """The weight and target by period of the losses mixed in these proportions."""
        on_low, on_high = mixture.reshape(2, -1)
        weight, target = np.zeros((2, self.periods))
        weight[self.observed] = on_low + on_high
        target[self.observed] = ratio(on_low * self.low + on_high * self.high, on_low + on_high)
        return weight, target

    def as_means(self) -> MeanLosses:
        """The same losses in dense form, whose size is quadratic in the number of periods."""
        weight = np.eye(self.periods)[np.tile(self.observed, 2)]
        target = weight * np.concatenate([self.low, self.high])[:, None]
        return MeanLosses(weight, target, np.zeros(len(weight)))


Losses = MeanLosses | ExtremeLosses


def losses_for(panel: Panel, objective: Objective) -> Losses:
    """`subgroup`: a mean loss for each group. `instant`: every single loss. `pooled`: one mean loss.

    `regret` is minimax regret: each group's loss less that of its own best path, which is its mean. What is
    left is the squared distance from that mean.
    """
    if objective == "regret":
        return MeanLosses(panel.share, panel.share_mean, np.zeros(len(panel.share)))
    if objective == "subgroup":
        return MeanLosses(panel.share, panel.share_mean, panel.unavoidable_losses)
    if objective == "instant":
        low, high = panel.envelope
        return ExtremeLosses(panel.periods, panel.observed, low[panel.observed], high[panel.observed])
    total = panel.count.sum()
    constant = panel.squared_errors(panel.pooled_mean).sum() / total
    return MeanLosses(panel.count.sum(axis=0)[None] / total, panel.pooled_mean[None], np.array([constant]))
