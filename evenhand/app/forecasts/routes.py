"""The routes of a stored forecast."""

from typing import Annotated

from fastapi import Body, Response

from evenhand.app.caller import CallerDep
from evenhand.app.datasets.output import FILE_RESPONSES, RowOutputDep
from evenhand.app.forecasts import samples
from evenhand.app.forecasts.predictions import predict
from evenhand.app.forecasts.requests import PredictionRequest
from evenhand.app.forecasts.results import ForecastIntervals, ForecastPredictions
from evenhand.app.forecasts.stored import StoredModel
from evenhand.app.web.routing import api_router, examples

router = api_router("/v1/forecasts")


@router.post(
    "/{id}/predictions",
    summary="Forecast new trajectories",
    response_model=ForecastPredictions,
    responses=FILE_RESPONSES,
)
def predict_trajectories(
    id: str,
    body: Annotated[PredictionRequest, Body(openapi_examples=examples(samples.PREDICTIONS))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Forecast each new trajectory from its own history with the stored model, blind to its group."""
    model = caller.load_model("forecasts", id, StoredModel.from_bundle)
    frame, warnings = predict(model, caller.tables.open(body.data), body.horizon or model.horizon)
    intervals = ForecastIntervals(
        level=model.level,
        covers="individual",
        description="For the trajectory's own value, taking the stored model as true.",
    )
    summary = {"intervals": intervals, "warnings": [*caller.tables.warnings, *warnings]}
    return output.frames(frame.iter_slices(50_000), summary, "predictions")
