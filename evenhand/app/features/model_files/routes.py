"""The routes that give out and take in model files."""

from typing import Annotated, Any

from fastapi import Query, Request, Response
from pydantic import Field

from evenhand import __version__
from evenhand.app.features.model_files.store import export_model, import_model
from evenhand.app.jobs.resource import Resource
from evenhand.app.schema import CaseName, Name, RequestModel
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router
from evenhand.app.web.upload import uploaded_file
from evenhand.models.files import SUFFIX, read_model
from evenhand.models.kinds import KINDS

router = api_router("/v1")

_MEDIA_TYPE = "application/octet-stream"
_FILE = {"type": "string", "format": "binary"}
_BODY = {
    "required": True,
    "content": {
        _MEDIA_TYPE: {"schema": _FILE},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
    },
}


class ModelQuery(RequestModel):
    name: Name | None = Field(None, description="Your own label. Default: the one in the file.")
    case: CaseName | None = Field(None, description="The case to file it under.")


def _add_download(kind: str, noun: str) -> None:
    @router.get(
        f"/{kind}/{{id}}/model",
        name=f"download_{kind.replace('-', '_')}_model",
        summary=f"Download a {noun} as a file",
        response_class=Response,
        responses={200: {"description": "The model file.", "content": {_MEDIA_TYPE: {"schema": _FILE}}}},
    )
    def download(id: str, caller: CallerDep) -> Response:
        """For `evenhand.load` or `POST /v1/models`. Only a writer's key may, and each download is logged:
        the file of a rule, or of a map with a census, lets its holder work out anyone's inferred group."""
        content = export_model(caller, kind, id)
        headers = {"Content-Disposition": f'attachment; filename="{noun}-{id}{SUFFIX}"'}
        return Response(content, headers=headers, media_type=_MEDIA_TYPE)


for _name, _kind in KINDS.items():
    _add_download(_name, _kind.noun)


@router.post(
    "/models",
    summary="Store a model file",
    status_code=201,
    response_model=Resource[dict[str, Any]],
    openapi_extra={"requestBody": _BODY},
)
def store_model(request: Request, caller: CallerDep, query: Annotated[ModelQuery, Query()]) -> Response:
    """It becomes a resource of its own kind with a new id, and gives the same rows and draws as before."""
    # Uploads are always served in a child, which is handed the body as a file.
    body, content_type = request.state.body_file, request.headers.get("content-type", "")
    with uploaded_file(body, content_type, caller.services.settings.scratch_dir) as (file, _):
        model = read_model(file, __version__)
    model_id, content = import_model(
        caller, model, request.app.state.kinds[model.kind], query.name, query.case
    )
    return Response(content, 201, {"Location": f"/v1/{model.kind}/{model_id}"}, "application/json")
