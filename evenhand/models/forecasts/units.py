"""The scale of the values and their bounds. The solvers see standardised values, so units change nothing."""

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

    def position(self, value: float | None) -> float | None:
        return None if value is None else (value - self.centre) / self.scale

    def values(self, standard: Floats) -> list[float]:
        return list((self.centre + self.scale * standard).tolist())

    def squared(self, standard: float) -> float:
        return float(standard) * self.scale**2


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= max(1e-14 * np.abs(values).max(), 1e-300))


@dataclass(frozen=True)
class Bounds:
    """What no forecast or interval passes, in the data's units."""

    floor: float | None = None
    ceiling: float | None = None

    def restore(self, standard: Floats, units: Units) -> list[float]:
        """In the data's units. What the solver held at a bound is that bound exactly."""
        values = np.array(units.values(standard))
        for bound, side in ((self.floor, -1), (self.ceiling, 1)):
            if bound is not None:
                values[side * (values - bound) > -1e-11 * units.scale] = bound
        return list(values.tolist())
