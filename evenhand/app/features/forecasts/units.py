"""The solvers see standardised values, so no result depends on the data's units or offset."""

from dataclasses import dataclass

import numpy as np

from evenhand.solvers.base import Floats


@dataclass(frozen=True)
class Units:
    centre: float
    scale: float

    @classmethod
    def of(cls, values: Floats) -> "Units":
        """Values that differ only by rounding get a scale that leaves them all at zero, or nearly."""
        size = float(np.abs(values).max())
        if is_constant(values):
            return cls(float(values[0]), max(size, 1.0))
        return cls(float(values.mean()), size * float((values / size).std()))

    def standardise(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale

    def values(self, standard: Floats) -> list[float]:
        return list((self.centre + self.scale * standard).tolist())

    def squared(self, standard: float) -> float:
        return float(standard) * self.scale**2


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= max(1e-14 * np.abs(values).max(), 1e-300))
