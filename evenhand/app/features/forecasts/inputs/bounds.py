"""The floor and the ceiling of a forecast, as asked for or as the values suggest."""

import re

from evenhand.app.errors import InvalidInput
from evenhand.app.features.forecasts.request import Bound, ForecastRequest
from evenhand.models.forecasts.units import Bounds
from evenhand.solvers.base import Floats

_PERCENTAGE = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct)(?![a-z])", re.IGNORECASE)
_NOT_A_SHARE = re.compile("change|growth|increase|return|index|gdp", re.IGNORECASE)


def choose_bounds(values: Floats, request: ForecastRequest) -> Bounds:
    """Left to the data: zero under what is never negative, and one or a hundred over a share."""
    least, most = float(values.min()), float(values.max())
    is_percentage = _PERCENTAGE.search(request.value) and not _NOT_A_SHARE.search(request.value)
    floor, ceiling = 0.0 if least >= 0 else None, None
    if least >= 0 and most <= 100 and (is_percentage or (least < most and (values == 100).sum() >= 3)):
        ceiling = 100.0
    elif least >= 0 and 0 < most <= 1:
        ceiling = 1.0
    bounds = Bounds(_chosen(request.floor, floor), _chosen(request.ceiling, ceiling))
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


def _chosen(asked: Bound, inferred: float | None) -> float | None:
    if isinstance(asked, str):
        return inferred if asked == "auto" else None
    return asked
