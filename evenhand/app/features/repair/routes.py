"""Routes that use a stored map, and screenings."""

from typing import Annotated

from fastapi import Body, Query, Response
from fastapi.responses import StreamingResponse

from evenhand.app.features.repair import samples
from evenhand.app.features.repair.model.profile import coupling_json, feature_profile
from evenhand.app.features.repair.model.repair_map import load_map
from evenhand.app.features.repair.request import ProjectionRequest, ScreeningRequest
from evenhand.app.features.repair.result import Coupling, MapProfile, Projection, Screening
from evenhand.app.features.repair.screening import screen
from evenhand.app.web.applying import apply_model
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.models.tables.names import match_name

router = api_router("/v1")


@router.post("/screenings", summary="Screen columns for differences between groups")
def screen_columns(
    body: Annotated[ScreeningRequest, Body(openapi_examples=examples(samples.SCREENINGS))], caller: CallerDep
) -> Screening:
    """Answers at once, and stores nothing."""
    return screen(body, caller.tables)


@router.post(
    "/repair-maps/{id}/projections",
    summary="Repair rows with a map",
    response_model=Projection,
    responses=FILE_RESPONSES,
)
def project_rows(
    id: str,
    body: Annotated[ProjectionRequest, Body(openapi_examples=examples(samples.PROJECTIONS))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Answers at once. Ask for `text/csv` or `application/vnd.apache.parquet` to get a file."""
    return apply_model(caller, "repair-maps", id, body, output, "repaired")


@router.get("/repair-maps/{id}/coupling", summary="Read a map's coupling", response_model=Coupling)
def read_coupling(
    id: str,
    caller: CallerDep,
    feature: Annotated[
        str | None, Query(description="Sum over the other features, to see this one alone.")
    ] = None,
) -> Response:
    """A point is a value, or a list of them for several features. A bin is given by its median."""
    repair_map = load_map(caller, id)
    names = [axis.name for axis in repair_map.people.space.axes]
    position = None if feature is None else names.index(match_name(feature, names, "feature", "feature"))
    return StreamingResponse(coupling_json(repair_map, position), media_type="application/json")


@router.get("/repair-maps/{id}/profile", summary="See each group before and after, and where each value goes")
def read_profile(id: str, caller: CallerDep) -> MapProfile:
    repair_map = load_map(caller, id)
    features = range(len(repair_map.people.space.axes))
    return MapProfile(features=[feature_profile(repair_map, feature) for feature in features])
