"""The forecast job."""

import numpy as np

from evenhand.app.errors import JobFailed
from evenhand.app.features.forecasts.model import StoredModel
from evenhand.app.features.forecasts.notices import result_notices
from evenhand.app.features.forecasts.observations import Columns
from evenhand.app.features.forecasts.report import Report
from evenhand.app.features.forecasts.request import ForecastRequest
from evenhand.app.features.forecasts.units import Units
from evenhand.app.jobs.kind import Outcome
from evenhand.app.storage.bundle import Bundle
from evenhand.app.tables.times.calendar import Calendar
from evenhand.solvers.base import Progress
from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter
from evenhand.solvers.dynamics.problem.system import SolveFailed
from evenhand.solvers.dynamics.scopes.individual import forecast_individuals
from evenhand.solvers.dynamics.scopes.population import forecast_population


def run(inputs: Bundle, progress: Progress) -> Outcome:
    meta = inputs.meta
    request = ForecastRequest.model_validate({**meta["request"], "data": {"rows": []}})
    panel = Panel(**_arrays(inputs, "panel."))
    try:
        if request.scope == "individual":
            observations = Observations(**_arrays(inputs, "observations."))
            forecast = forecast_individuals(observations, panel, request.task(), progress)
        else:
            forecast = forecast_population(panel, Scatter(**meta["scatter"]), request.task(), progress)
    except SolveFailed as error:
        raise JobFailed(str(error), code="solve_failed") from error
    except np.linalg.LinAlgError as error:
        message = "The fit is too ill-conditioned to solve. Try a lower order, milder weights or fewer gaps."
        raise JobFailed(message, code="solve_failed") from error

    calendar, units = Calendar(**meta["calendar"]), Units(**meta["units"])
    result = Report(request, panel, forecast, calendar, units, meta["groups"], meta["trajectories"]).result()
    columns = Columns(request.time, request.value, request.trajectory)
    model = StoredModel(columns, calendar, units, request.horizon, request.level, forecast.predictor)
    return Outcome(result, result_notices(request, result), model.to_bundle())


def _arrays(inputs: Bundle, prefix: str) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(prefix): array for name, array in inputs.arrays.items() if name.startswith(prefix)
    }
