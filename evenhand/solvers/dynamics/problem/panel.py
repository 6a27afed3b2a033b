"""Observations of many trajectories, and the statistics by group and period that replace them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints, totals_by


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, and zero where there is nothing to divide by."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)


@dataclass(frozen=True)
class Observations:
    """One entry an observation, sorted by trajectory and then period. All labels count from zero."""

    trajectory: Ints
    group: Ints
    period: Ints
    value: Floats

    def take(self, keep: Bools | Ints | slice) -> "Observations":
        return Observations(self.trajectory[keep], self.group[keep], self.period[keep], self.value[keep])

    def followed_by(self, other: "Observations") -> "Observations":
        if not other.value.size:
            return self
        return Observations(*(np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))

    @cached_property
    def starts(self) -> Ints:
        """The index of each trajectory's first observation."""
        return np.flatnonzero(np.diff(self.trajectory, prepend=-1))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=self.value.size)

    @property
    def last_periods(self) -> Ints:
        return self.period[self.starts + self.lengths - 1]

    def of_trajectories(self, keep: Bools) -> "Observations":
        """`keep` has an entry for each trajectory that is present."""
        return self if keep.all() else self.take(np.repeat(keep, self.lengths))

    def parts(self, trajectories: int) -> Iterator["Observations"]:
        for start, stop in pairwise([*self.starts[::trajectories], self.value.size]):
            yield self.take(slice(start, stop))

    def sample(self, trajectories: int) -> "Observations":
        """About this many trajectories, the same on every call. Small groups get more than their share."""
        if self.starts.size <= trajectories:
            return self
        group = self.group[self.starts]
        sizes = np.bincount(group)
        rate = np.maximum(trajectories / group.size, trajectories / 4 / sizes.size / np.maximum(sizes, 1))
        keep = np.random.default_rng(0).random(group.size) < rate[group]
        keep[np.unique(group, return_index=True)[1]] = True
        keep[self.lengths.argmax()] = True
        kept = self.of_trajectories(keep)
        return replace(kept, trajectory=np.repeat(np.arange(kept.starts.size), kept.lengths))


@dataclass(frozen=True)
class Predictions:
    """One row for each trajectory that was given, in the order of their labels, and a column a step."""

    trajectory: Ints
    last_period: Ints
    mean: Floats
    variance: Floats
    """Of the normal distribution that gives the interval."""
    set_aside: int = 0
    """How many observations were taken for passing shocks."""


@dataclass(frozen=True)
class Series:
    """One value a period, with its relative precision. A weight of zero marks a gap."""

    value: Floats
    weight: Floats

    @classmethod
    def of(cls, value: Floats, count: Floats) -> "Series":
        """Scales the counts so that an observed period has weight one on average."""
        return cls(np.where(count > 0, value, 0.0), count / count[count > 0].mean())

    @property
    def observed(self) -> Ints:
        return np.flatnonzero(self.weight)

    def as_trajectory(self) -> Observations:
        nobody = np.zeros_like(self.observed)
        return Observations(nobody, nobody, self.observed, self.value[self.observed])

    def recent(self, periods: int) -> "Series":
        """The stretch that holds the latest `periods` observed periods."""
        start = self.observed[-periods:][0]
        return Series.of(self.value[start:], self.weight[start:])


@dataclass(frozen=True)
class Panel:
    """All that the objectives need to know of the observations. Arrays are (groups, periods), zero in gaps.

    `count`, `mean` and `variance` treat observations alike. `share`, `share_mean` and `share_variance`
    treat the trajectories of a group alike, however long each is; a group's shares sum to one.
    """

    count: Floats
    mean: Floats
    variance: Floats
    share: Floats
    share_mean: Floats
    share_variance: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, observations: Observations) -> "Panel":
        shape = (int(observations.group.max()) + 1, int(observations.period.max()) + 1)
        cell = observations.group * shape[1] + observations.period
        value = observations.value
        size = shape[0] * shape[1]

        def moments(weight: Floats) -> tuple[Floats, Floats, Floats]:
            total = totals_by(cell, weight, size)
            mean = ratio(totals_by(cell, weight * value, size), total)
            squares = totals_by(cell, weight * (value - mean[cell]) ** 2, size)
            return total.reshape(shape), mean.reshape(shape), ratio(squares, total).reshape(shape)

        count, mean, variance = moments(np.ones(value.size))
        lengths = np.bincount(observations.trajectory)
        share, share_mean, share_variance = moments(1.0 / lengths[observations.trajectory])
        low, high = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(low, cell, value)
        np.maximum.at(high, cell, value)
        low, high = (np.where(count > 0, edge.reshape(shape), 0.0) for edge in (low, high))
        share = ratio(share, share.sum(axis=1, keepdims=True))
        return cls(count, mean, variance, share, share_mean, share_variance, low, high)

    @property
    def periods(self) -> int:
        return self.count.shape[1]

    @cached_property
    def observed(self) -> Ints:
        """The periods that hold an observation."""
        return np.flatnonzero(self.count.sum(axis=0))

    @cached_property
    def pooled_mean(self) -> Floats:
        return ratio((self.count * self.mean).sum(axis=0), self.count.sum(axis=0))

    @cached_property
    def envelope(self) -> tuple[Floats, Floats]:
        """Each period's least and greatest value over all groups."""
        seen = self.count > 0
        low = np.where(seen, self.low, np.inf).min(axis=0)
        high = np.where(seen, self.high, -np.inf).max(axis=0)
        return np.where(seen.any(axis=0), low, 0.0), np.where(seen.any(axis=0), high, 0.0)

    def before(self, period: int) -> "Panel":
        """What was known before `period`, without the groups that had not yet appeared."""
        known = self.count[:, :period].any(axis=1)
        cut = {field.name: getattr(self, field.name)[known, :period] for field in fields(self)}
        cut["share"] = cut["share"] / cut["share"].sum(axis=1, keepdims=True)
        return Panel(**cut)

    def without(self, periods: Ints) -> "Panel":
        """With gaps at these periods, and without the groups that were seen in no other."""
        kept = ~np.isin(np.arange(self.periods), periods)
        gapped = Panel(*(getattr(self, field.name) * kept for field in fields(self)))
        return gapped.before(self.periods)

    def group_losses(self, path: Floats) -> Floats:
        """Each group's mean squared distance from `path`, with its trajectories weighted equally."""
        return (self.share * ((self.share_mean - path) ** 2 + self.share_variance)).sum(axis=1)

    @property
    def unavoidable_losses(self) -> Floats:
        """Each group's loss from its own mean path: its variance within a period, which no path can lower."""
        return (self.share * self.share_variance).sum(axis=1)

    def squared_errors(self, path: Floats) -> Floats:
        """Each group's sum of squared distances from `path`, which may also be one level a group."""
        return (self.count * ((self.mean - path) ** 2 + self.variance)).sum(axis=1)

    def squared_deviations(self) -> Floats:
        """Each group's sum of squares about its own mean: the denominator of its nrmse."""
        return self.squared_errors((self.share * self.share_mean).sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Scatter:
    """How a trajectory strays from the mean of its period: an offset that wanders, seen through noise."""

    offset: float
    wander: float
    noise: float

    @classmethod
    def of(cls, observations: Observations, panel: Panel) -> "Scatter":
        """Matches the variogram, 2 noise + lag × wander, between neighbours and next-but-one neighbours."""
        deviation = observations.value - panel.pooled_mean[observations.period]
        points = []
        for lag in (1, 2):
            same = observations.trajectory[lag:] == observations.trajectory[:-lag]
            if same.any():
                distance = (observations.period[lag:] - observations.period[:-lag])[same].mean()
                points.append((distance, np.mean((deviation[lag:] - deviation[:-lag])[same] ** 2)))
        total = float(np.mean(deviation**2))
        if len(points) < 2 or points[1][0] <= points[0][0]:
            return cls(total, 0.0, float(points[0][1]) / 2 if points else total)
        (near, near_change), (far, far_change) = points
        wander = float(np.clip((far_change - near_change) / (far - near), 0.0, near_change / near))
        return cls(total, wander, max(float(near_change - near * wander) / 2, 0.0))
