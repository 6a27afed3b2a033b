"""Settings that do not go together, and sizes that an engine cannot take."""

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.forecasts.request import MAX_PERIODS, ForecastRequest
from evenhand.app.settings import to_fit_memory
from evenhand.solvers.dynamics.engines import moment, operator
from evenhand.solvers.dynamics.fitting.transitions import spectral_radius

MAX_ROWS = to_fit_memory(3_000_000)
"""They are sorted in memory, within the limit of one request."""
MAX_GROUPS = 200
MAX_CELLS = 200_000
"""Groups times periods: the result holds a summary of each."""
_MAX_GROWTH = 1e12


def check_settings(request: ForecastRequest) -> None:
    _refuse_unused(request)
    settings = request.task().settings
    if request.engine == "moment" and settings.moment_order not in moment.MAX_PERIODS:
        message = "For the moment engine `order` is the relaxation's order, which may be 1 or 2."
        raise InvalidInput(message, field="order")
    if request.output == "identity" and (settings.fixed_order or 1) > 1:
        message = "With F left out the state is the output itself, so its order is 1. Use the linear output."
        raise InvalidInput(message, field="output")
    if request.transition is not None:
        if request.order not in (None, len(request.transition)):
            raise InvalidInput("`order` must be the length of `transition`, or left out.", field="order")
        radius = float(spectral_radius(np.array(request.transition)))
        if radius > settings.radius + 1e-4:
            message = f"This G has spectral radius {radius:.4g}, above `max_radius` ({settings.radius:g})."
            raise InvalidInput(message, field="transition")
    if settings.radius**request.horizon > _MAX_GROWTH:
        message = "Over this horizon such a radius allows growth past 1e12 times. Lower one or the other."
        raise InvalidInput(message, field="max_radius")


def _refuse_unused(request: ForecastRequest) -> None:
    if request.scope == "individual":
        user, unused = "The individual scope", ["engine", "process_weight", "observation_weight", "output"]
    else:
        user = f"The {request.engine} engine"
        unused = {"operator": ["order", "transition", "season"], "moment": ["transition", "season"]}.get(
            request.engine, []
        )
    for name in unused + ([] if request.engine == "moment" else ["sparsity"]):
        if getattr(request, name) != ForecastRequest.model_fields[name].default:
            raise InvalidInput(f"{user} has no choice of `{name}`. Leave that field out.", field=name)


def check_span(request: ForecastRequest, periods: float, groups: int, step: str) -> None:
    """`periods` counts from the first observed to the last, gaps included."""
    limit, holder = min(MAX_PERIODS, MAX_CELLS // groups), f"a forecast of {groups} group{'s' * (groups > 1)}"
    if request.engine == "operator":
        limit, holder = operator.MAX_PERIODS, "the operator engine"
    elif request.engine == "moment":
        order = request.order or 1
        limit = (moment.MAX_DENSE_PERIODS if request.sparsity == "dense" else moment.MAX_PERIODS)[order]
        holder = f"the moment engine's {request.sparsity} relaxation of order {order}"
    if periods > limit:
        other = "" if request.engine == "state-space" else ", or use the state-space engine"
        raise InvalidInput(
            f"The window is too long: the times span {periods:,.0f} periods of {step}, and {holder} takes "
            f"{limit:,} at most. Set `window` to keep the latest, or `period` to average into longer "
            f"ones{other}.",
            field="window",
            code="window_too_long",
        )


def check_length(request: ForecastRequest, observed: int) -> None:
    least = request.task().settings.least_periods
    if observed < least:
        advice = "Give a longer history" + (", or a lower order" if least > 3 else "")
        raise InvalidInput(
            f"There are too few periods: {observed} with a value, where at least {least} are needed. "
            f"{advice}{', or a shorter `period`' if request.period else ''}.",
            field="time",
            code="too_few_periods",
        )
