"""The scale of the values and their bounds. The solvers see standardised values, so units change nothing."""

import re
from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.forecasts.request import Bound, ForecastRequest
from evenhand.solvers.base import Floats

_PERCENTAGE = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct)(?![a-z])", re.IGNORECASE)
_NOT_A_SHARE = re.compile("change|growth|increase|return|index|gdp", re.IGNORECASE)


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

    @classmethod
    def of(cls, values: Floats, request: ForecastRequest) -> "Bounds":
        """Left to the data: zero under what is never negative, and one or a hundred over a share."""
        least, most = float(values.min()), float(values.max())
        is_percentage = _PERCENTAGE.search(request.value) and not _NOT_A_SHARE.search(request.value)
        floor, ceiling = 0.0 if least >= 0 else None, None
        if least >= 0 and most <= 100 and (is_percentage or (least < most and (values == 100).sum() >= 3)):
            ceiling = 100.0
        elif least >= 0 and 0 < most <= 1:
            ceiling = 1.0
        bounds = cls(_chosen(request.floor, floor), _chosen(request.ceiling, ceiling))
        for field, bound, value, side in (
            ("floor", bounds.floor, least, -1),
            ("ceiling", bounds.ceiling, most, 1),
        ):
            if bound is not None and side * (value - bound) > 1e-12 * abs(bound):
                message = (
                    f"The column {request.value!r} has the value {value:.10g}, which is past the {field} of "
                    f"{bound:.10g}. Move the {field}, or blank the value if it is a placeholder."
                )
                raise InvalidInput(message, field=field, code="outside_bounds")
        return bounds

    def restore(self, standard: Floats, units: Units) -> list[float]:
        """In the data's units. What the solver held at a bound is that bound exactly."""
        values = np.array(units.values(standard))
        for bound, side in ((self.floor, -1), (self.ceiling, 1)):
            if bound is not None:
                values[side * (values - bound) > -1e-11 * units.scale] = bound
        return list(values.tolist())


def _chosen(asked: Bound, inferred: float | None) -> float | None:
    if isinstance(asked, str):
        return inferred if asked == "auto" else None
    return asked
