"""The forecast job."""

from dataclasses import replace

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.forecasts.describe import Description
from evenhand.app.features.forecasts.notices import result_notices
from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.jobs.kind import Outcome
from evenhand.models.bundle import Bundle
from evenhand.models.forecasts.gaps import Gaps
from evenhand.models.forecasts.model import ForecastModel
from evenhand.models.forecasts.observations import Columns
from evenhand.models.forecasts.units import Bounds, Units
from evenhand.models.tables.times.calendar import Calendar
from evenhand.solvers.base import Progress
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter
from evenhand.solvers.dynamics.problem.settings import Domain
from evenhand.solvers.dynamics.problem.system import SolveFailed
from evenhand.solvers.dynamics.scopes.individual import forecast_individuals
from evenhand.solvers.dynamics.scopes.population import forecast_population

_LEAP_DAY = np.datetime64("2000-02-29")


def run(inputs: Bundle, progress: Progress) -> Outcome:
    meta = inputs.meta
    request = ForecastRequest.model_validate({**meta["request"], "data": {"rows": []}})
    calendar, units = Calendar(**meta["calendar"]), Units(**meta["units"])
    # An input that an earlier release queued has no bounds, and a population's has no observations.
    bounds, rows = Bounds(**meta.get("bounds", {})), _arrays(inputs, "observations.")
    panel, observations = Panel(**_arrays(inputs, "panel.")), Observations(**rows) if rows else None
    domain = Domain(units.position(bounds.floor), units.position(bounds.ceiling), _leap_day(calendar))
    gaps = Gaps(**meta.get("gaps", {}))
    task = replace(request.task(), domain=domain)
    try:
        if request.scope == "individual" and observations is not None:
            forecast = forecast_individuals(observations, panel, task, progress)
        else:
            forecast = forecast_population(panel, Scatter(**meta["scatter"]), task, observations, progress)
    except SolveFailed as error:
        raise JobFailed(str(error), code="solve_failed") from error
    except np.linalg.LinAlgError as error:
        message = "The fit is too ill-conditioned to solve. Try a lower order, milder weights or fewer gaps."
        raise JobFailed(message, code="solve_failed") from error

    described = Description(
        request, panel, forecast, calendar, units, bounds, meta["groups"], meta["trajectories"]
    )
    result, columns = described.result(), Columns(request.time, request.value, request.trajectory)
    model = ForecastModel(
        columns, calendar, units, request.horizon, request.level, forecast.predictor, bounds, gaps
    )
    return Outcome(result, result_notices(request, result), model.to_bundle())


def _leap_day(calendar: Calendar) -> int | None:
    """The period of a 29 February, where every day is a period."""
    if calendar.describe() != "1 day":
        return None
    first = np.datetime64(str(replace(calendar, spelling=None).labels(np.zeros(1, np.int64))[0])[:10])
    return int((_LEAP_DAY - first).astype(int))


def _arrays(inputs: Bundle, prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): array for name, array in inputs.arrays.items() if name.startswith(prefix)
    }
