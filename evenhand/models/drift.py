"""Whether new rows are unlike those that a model was made from."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats
from evenhand.solvers.transport.sampling_noise import drift_by_chance


@dataclass(frozen=True)
class Drift:
    distance: float
    """The total variation (TV) distance between the new rows and the old."""
    by_chance: float
    """What sampling alone gives on average."""
    rare: float
    """What sampling alone passes at most once in a hundred."""

    @classmethod
    def between(cls, counts: Floats, mass: Floats, size: float | None) -> "Drift":
        """`mass` is the old distribution. If it was a sample, of `size` rows, its noise counts too."""
        rows = float(counts.sum())
        effective_size = rows if size is None else 1 / (1 / rows + 1 / size)
        return cls(float(np.abs(counts / rows - mass).sum() / 2), *drift_by_chance(mass, effective_size))

    def excess(self, tolerated: float, widening: float = 1.0) -> float:
        """Positive where the distance is above `tolerated`, and above `widening` times chance's margin."""
        return self.distance - max(self.by_chance + widening * (self.rare - self.by_chance), tolerated)
