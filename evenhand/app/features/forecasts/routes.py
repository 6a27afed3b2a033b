"""The routes of a stored forecast."""

from typing import Annotated

from fastapi import Body, Response

from evenhand.app.features.forecasts import samples
from evenhand.app.features.forecasts.model import StoredModel
from evenhand.app.features.forecasts.predictions import predict
from evenhand.app.features.forecasts.request import PredictionRequest
from evenhand.app.features.forecasts.result import ForecastIntervals, ForecastPredictions
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.solvers.dynamics.mix.predictor import Mix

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
    table = caller.tables.open(body.data)
    frame, warnings = predict(model, table, body.horizon or model.horizon)
    intervals = ForecastIntervals(
        level=model.level,
        covers="individual",
        description="For the trajectory's own value, "
        + (
            "sized so that the worst-covered group was covered on held-out periods."
            if isinstance(model.predictor, Mix)
            else "taking the stored model as true."
        ),
    )
    summary = {"intervals": intervals, "warnings": [*caller.tables.warnings, *warnings]}
    return output.frames(
        frame.iter_slices(50_000), summary, "predictions", table if body.as_uploaded else None
    )
