"""Varied simulated panels for judging forecasts: each seed draws its own size, dynamics, groups and gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from evenhand.simulators import biased_panel
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.dynamics.problem.panel import Observations


@dataclass(frozen=True)
class Case:
    """Values, (trajectories, periods), of which the last `horizon` periods are held out."""

    values: Floats
    kept: Bools
    groups: Ints
    horizon: int

    def training(self) -> Observations:
        trajectory, period = np.nonzero(self.kept[:, : -self.horizon])
        return Observations(trajectory, self.groups[trajectory], period, self.values[trajectory, period])

    def worst_group_loss(self, path: Floats) -> float:
        losses = ((self.values[:, -self.horizon :] - path) ** 2).mean(axis=1)
        return float((np.bincount(self.groups, losses) / np.bincount(self.groups)).max())


def _autoregression(random: np.random.Generator, decay: float, shape: int | tuple[int, int]) -> Floats:
    return lfilter([1.0], [1.0, -decay], random.standard_normal(shape))


def _seasonal(random: np.random.Generator, time: Floats) -> Floats:
    season = random.choice([length for length in (4, 5, 7, 12) if 2.5 * length < time.size])
    shape = (
        random.standard_normal(season)
        if random.random() < 0.5
        else np.sin(2 * np.pi * time[:season] / season)
    )
    drift = random.choice([0.0, 0.1]) * time + random.choice([0.0, 0.2]) * _autoregression(
        random, 1.0, time.size
    )
    return random.uniform(1, 3) * shape[time.astype(int) % season] + drift


_COMMON: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "flat": lambda random, time: 0 * time,
    "trend": lambda random, time: random.normal(0, 0.3) * time,
    "bending trend": lambda random, time: (
        0.1 * np.cumsum(_autoregression(random, 0.92, time.size) + random.normal(0, 3))
    ),
    "saturating": lambda random, time: 8 * (1 - random.uniform(0.8, 0.97) ** time),
    "random walk": lambda random, time: 0.5 * _autoregression(random, 1.0, time.size),
    "mean-reverting": lambda random, time: 0.7 * _autoregression(random, random.uniform(0.2, 0.9), time.size),
    "seasonal": _seasonal,
    "cycle": lambda random, time: 2 * np.sin(random.uniform(0.35, 1.3) * time + random.uniform(0, 6)),
    "level shift": lambda random, time: 3.0 * (time > random.uniform(0.2, 0.7) * time.size),
    "growth": lambda random, time: 2 * np.exp(random.uniform(0.5, 2) * time / time.size),
}
KINDS = (*_COMMON, "short", "thesis")


def simulate(kind: str, seed: int) -> Case:
    random = np.random.default_rng([KINDS.index(kind), seed])
    horizon = int(random.integers(1, 4 if kind == "short" else 7))
    periods = int(random.choice([5, 6, 8] if kind == "short" else [12, 20, 20, 30, 60])) + horizon
    if kind == "thesis":
        panel = biased_panel(random.uniform(0.5, 0.9), periods=periods, seed=seed)
        return Case(panel.values, panel.kept, np.array([0, 0, 1, 1]), horizon)

    time = np.arange(periods, dtype=float)
    form = random.choice(["flat", "trend", "random walk", "saturating"]) if kind == "short" else kind
    common = _COMMON[form](random, time)
    noise = random.choice([0.2, 0.5, 1.5])
    sizes = np.append(random.choice([8, 40]), random.choice([1, 2, 4, 15], random.integers(1, 5)))
    groups = np.repeat(np.arange(sizes.size), sizes)
    each, shape = (sizes.size, 1), (groups.size, periods)
    by_group = common * (1 + random.choice([0.0, 0.2]) * random.standard_normal(each))
    by_group += random.choice([0.0, 0.3, 1.5]) * random.standard_normal(each)
    by_group += random.choice([0.0, 0.0, 0.05]) * random.standard_normal(each) * time
    by_group += random.choice([0.0, 0.0, 0.15]) * _autoregression(random, 1.0, (sizes.size, periods))
    own = random.choice([0.0, 0.5]) * random.standard_normal((groups.size, 1))
    own = own + noise * random.uniform(0.7, 1.4, each)[groups] * random.standard_normal(shape)
    own += random.choice([0.0, 0.2]) * _autoregression(random, 0.95, shape)
    kept = random.random(shape) >= random.choice([0.0, 0.0, 0.3])
    kept[:, 0] = kept[0] = True
    return Case(by_group[groups] + own, kept, groups, horizon)
