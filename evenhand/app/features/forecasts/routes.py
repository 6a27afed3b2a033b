"""The routes of a stored forecast."""

from typing import Annotated

from fastapi import Body, Response

from evenhand.app.features.forecasts import samples
from evenhand.app.features.forecasts.request import PredictionRequest
from evenhand.app.features.forecasts.result import ForecastPredictions
from evenhand.app.web.applying import SavedRows, apply_model
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep

router = api_router("/v1/forecasts")


@router.post(
    "/{id}/predictions",
    summary="Forecast new trajectories",
    response_model=ForecastPredictions | SavedRows,
    responses=FILE_RESPONSES,
)
def predict_trajectories(
    id: str,
    body: Annotated[PredictionRequest, Body(openapi_examples=examples(samples.PREDICTIONS))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Forecast each new trajectory from its own history with the stored model, blind to its group."""
    return apply_model(caller, "forecasts", id, body, output, "predictions")
