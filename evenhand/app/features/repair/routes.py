"""Routes that use a stored map, and screenings."""

from typing import Annotated

from fastapi import Body, Query, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from evenhand.app.features.repair import samples
from evenhand.app.features.repair.limits import MAX_SPLIT_ROWS, MAX_SPLIT_ROWS_AS_JSON
from evenhand.app.features.repair.model.profile import coupling_json, feature_profile
from evenhand.app.features.repair.model.repair_map import load_map
from evenhand.app.features.repair.projection.batches import BatchReader
from evenhand.app.features.repair.projection.first_pass import survey
from evenhand.app.features.repair.projection.modes import choose_editor
from evenhand.app.features.repair.projection.single_row import project_single_row
from evenhand.app.features.repair.request import ProjectionRequest, ScreeningRequest
from evenhand.app.features.repair.result import Coupling, MapProfile, Projection, Screening
from evenhand.app.features.repair.screening import screen
from evenhand.app.tables.edits import edited_frames
from evenhand.app.tables.names import match_name
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.app.web.saving import save_dataset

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
    repair_map, is_json = load_map(caller, id), output.format == "json" and body.save_as is None
    if is_json and (content := project_single_row(repair_map, body)) is not None:
        return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")
    table = caller.tables.open(body.data)
    reader = BatchReader(repair_map, table, body)
    editor = choose_editor(repair_map, table, reader, body, is_json and body.data.rows is not None)
    is_long = body.save_as is not None or not output.is_json(table, body.as_uploaded)
    most_rows = MAX_SPLIT_ROWS if is_long else MAX_SPLIT_ROWS_AS_JSON
    report, warnings = survey(repair_map, table, reader, body, most_rows)
    summary = {"report": report, "warnings": caller.tables.warnings + warnings}
    if body.save_as is None:
        return output.edited(table, reader.columns, editor, summary, "repaired", body.as_uploaded)
    dataset = save_dataset(
        caller, edited_frames(table, reader.columns, editor), body.save_as, warnings=warnings
    )
    return Response(to_json({"dataset": dataset, **summary}), media_type="application/json")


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
