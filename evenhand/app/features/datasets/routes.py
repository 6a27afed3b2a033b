"""Upload, preview, list and delete."""

from collections.abc import Iterator
from typing import Annotated, Any

import polars as pl
from fastapi import Query, Request, Response
from pydantic import Field

from evenhand.app.features.datasets.page import shown_to
from evenhand.app.schema import CaseName, Name, Page, Paging, RequestModel, ResponseModel
from evenhand.app.tables import store
from evenhand.app.tables.reading.files import read_file
from evenhand.app.tables.reading.options import ReadOptions
from evenhand.app.tables.store import Dataset
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.app.web.saving import save_dataset
from evenhand.app.web.upload import uploaded_file
from evenhand.models.model import Edit

router = api_router("/v1/datasets")

_PAGE_ROWS = 100
_FILE = {"type": "string", "format": "binary"}
_BODY = {
    "required": True,
    "content": {
        "text/csv": {"schema": {"type": "string"}, "example": "id,group,score\n001,a,3\n002,b,4.5\n"},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
        },
        "application/octet-stream": {"schema": _FILE},
    },
}


class UploadQuery(ReadOptions):
    name: Name | None = Field(None, description="Your own label. Default: a form's file name.")
    case: CaseName | None = Field(
        None, description="The case to keep it under, with all that is made from it."
    )


class RowQuery(RequestModel):
    limit: int | None = Field(
        None, ge=1, le=100_000, description=f"Default: {_PAGE_ROWS} rows as JSON, and all of them as a file."
    )
    offset: int = Field(0, ge=0, le=2**53, description="How many rows to skip.")
    as_uploaded: bool = Field(
        False,
        description="The file as it came; or with `limit`, `offset` or another format, its cells as written.",
    )


class Rows(ResponseModel):
    rows: list[dict[str, Any]]
    total: int
    limit: int
    offset: int


@router.post("", summary="Upload a table", status_code=201, openapi_extra={"requestBody": _BODY})
def upload_dataset(
    request: Request, response: Response, caller: CallerDep, query: Annotated[UploadQuery, Query()]
) -> Dataset:
    """CSV, JSON, Parquet, Arrow, a workbook, or a file of Stata, SPSS or SAS, plain or in gzip or zip.

    `inferred` says what was worked out, and `warnings` what had to be guessed and the option that settles it.
    """
    settings = caller.services.settings
    # Uploads are always served in a child, which is handed the body as a file.
    body, content_type = request.state.body_file, request.headers.get("content-type", "")
    with (
        uploaded_file(body, content_type, settings.scratch_dir) as (file, filename),
        read_file(file, query, settings) as reading,
    ):
        found, name = reading.findings, query.name or filename
        dataset = save_dataset(
            caller,
            reading.frames,
            name,
            found.inferred,
            found.warnings,
            reading.source,
            file,
            case=query.case,
        )
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


@router.get("", summary="List datasets")
def list_datasets(caller: CallerDep, paging: Annotated[Paging, Query()]) -> Page[Dataset]:
    with caller.services.database.read() as connection:
        listed = store.list_datasets(connection, paging)
    return listed.model_copy(update={"items": [shown_to(caller, dataset) for dataset in listed.items]})


@router.get("/{id}", summary="Read a dataset's description")
def read_dataset(id: str, caller: CallerDep) -> Dataset:
    with caller.services.database.read() as connection:
        return shown_to(caller, store.find_dataset(connection, id))


@router.get("/{id}/rows", summary="Read a dataset's rows", response_model=Rows, responses=FILE_RESPONSES)
def read_rows(
    id: str, caller: CallerDep, output: RowOutputDep, query: Annotated[RowQuery, Query()]
) -> Response:
    """A page of JSON, or with `Accept` the whole table as CSV, Parquet or xlsx."""
    caller.require_writer()
    table = caller.tables.stored(id)
    is_json = output.is_json(table, query.as_uploaded)
    limit = query.limit or (_PAGE_ROWS if is_json else table.row_count)
    summary = {"total": table.row_count, "limit": limit, "offset": query.offset}
    if not query.as_uploaded:
        return output.frames(_first(table.batches(start=query.offset), limit), summary, "dataset")
    if is_json or query.limit or query.offset:
        parts = _first(table.parts(start=query.offset), limit)
        return output.written(table, ((part, Edit([])) for part in parts), summary, "dataset")
    return output.uploaded(table, summary, "dataset")


@router.delete("/{id}", summary="Delete a dataset", status_code=204)
def delete_dataset(id: str, caller: CallerDep) -> None:
    """Removes its rows. What was made from it stays, and keeps working."""
    with caller.services.database.write() as connection:
        store.delete_dataset(connection, id)
        caller.log_change(connection, "deleted", "datasets", id)
    caller.services.database.scrub()


def _first(frames: Iterator[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    for frame in frames:
        yield frame.head(rows)
        rows -= frame.height
        if rows <= 0:
            return
