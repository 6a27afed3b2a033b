"""The predictive distribution of the worst pair's TV after repair, for new people, by Monte Carlo."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.sampling_noise import LEVEL, whole_sizes, worst_pair

Mode = Literal["sample", "split"]
MODES: tuple[Mode, ...] = ("sample", "split")

DRAWS = 160
FEW_DRAWS = 60
FEWEST_ROWS = 30
"""Among fewer rows than this, any TV can come by chance."""

_SIMULATED_ROWS = FEWEST_ROWS * 6.0 ** np.arange(11)
_STORED_ROWS = FEWEST_ROWS * 1.25 ** np.arange(80)
# With so many of each group for each point, noise has its limiting shape, and more people only shrink it.
_PEOPLE_FOR_A_POINT = 4


@dataclass(frozen=True, eq=False)
class PredictiveIntervals:
    """The interval for a table of any size: `limits` (modes, sizes, 2) at each of the ascending `rows`."""

    rows: Floats
    limits: Floats

    def at(self, rows: float, mode: Mode) -> tuple[float, float]:
        if rows < self.rows[0]:
            return 0.0, 1.0
        lower, upper = self.limits[MODES.index(mode)].T
        place, places = math.log(rows), np.log(self.rows)
        return float(np.interp(place, places, lower)), float(np.interp(place, places, upper))


@dataclass(frozen=True, eq=False)
class Simulation:
    """`populations` (K, draws, n) sent through `transitions` (1, n, m), or through one for each group.

    Where membership is estimated, `errors` (K, draws, m) are added to where the groups end, and the
    `sensitivity_bound` widens each upper limit, in quadrature.
    """

    populations: Floats
    transitions: Floats
    errors: Floats | None = None
    sensitivity_bound: float = 0.0

    def population_upper(self) -> float:
        """A one-sided limit for a whole population, in which the draws' noise has vanished."""
        return self._limits(self._ends, LEVEL)[1]

    def interval(self, sizes: Floats, mode: Mode) -> tuple[float, float]:
        """A central interval for groups of these sizes."""
        return self._limits(self._ends + self._noise(sizes, mode, DRAWS))

    def predictive_intervals(self, shares: Floats) -> PredictiveIntervals:
        ends = self._ends[:, :FEW_DRAWS]
        enough = max(_PEOPLE_FOR_A_POINT * ends.shape[2] / shares.min(), FEWEST_ROWS)
        limits = np.empty((len(MODES), len(_SIMULATED_ROWS), 2))
        for by_size, mode in zip(limits, MODES, strict=True):
            drawn = 0.0
            for at, rows in enumerate(_SIMULATED_ROWS):
                if drawn < enough:
                    noise, drawn = self._noise(rows * shares, mode, FEW_DRAWS), rows
                by_size[at] = self._limits(ends + math.sqrt(drawn / rows) * noise)
        curve = PchipInterpolator(np.log(_SIMULATED_ROWS), np.log(limits + 1e-9), axis=1)
        return PredictiveIntervals(_STORED_ROWS, np.clip(np.exp(curve(np.log(_STORED_ROWS))) - 1e-9, 0, 1))

    @cached_property
    def _repaired(self) -> Floats:
        repaired = self.populations @ self.transitions
        return repaired / repaired.sum(axis=2, keepdims=True)

    @cached_property
    def _ends(self) -> Floats:
        ends = self._repaired if self.errors is None else self._repaired + self.errors
        return np.broadcast_to(ends, (len(ends), DRAWS, ends.shape[2]))

    def _noise(self, sizes: Floats, mode: Mode, draws: int) -> Floats:
        """In `sample` mode a person lands on one point. In `split` mode only where they start is chance."""
        people = whole_sizes(sizes)[:, None]
        probabilities = (self._repaired if mode == "sample" else self.populations)[:, :draws]
        counts = np.random.default_rng(1).multinomial(people, probabilities, (len(people), draws))
        noise = counts / people[:, :, None] - probabilities
        return noise if mode == "sample" else noise @ self.transitions

    def _limits(self, ends: Floats, quantile: float = (1 + LEVEL) / 2) -> tuple[float, float]:
        """Student's prediction limits for the root of the TV, which is close to normal.

        They need far fewer draws than quantiles do.
        """
        roots = np.sqrt(worst_pair(ends))
        middle = float(roots.mean())
        reach = float(stdtrit(len(roots) - 1, quantile) * roots.std(ddof=1)) * math.sqrt(1 + 1 / len(roots))
        upper = middle**2 + math.hypot((middle + reach) ** 2 - middle**2, self.sensitivity_bound)
        return min(max(middle - reach, 0.0) ** 2, 1.0), min(upper, 1.0)
