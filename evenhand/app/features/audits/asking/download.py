"""The route that gives out the rows to ask."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import polars as pl
from fastapi import APIRouter, Query, Response

from evenhand.app.errors import Conflict, NotFound
from evenhand.app.schema import Notice, ResponseModel
from evenhand.app.tables.edits import edited_frames
from evenhand.app.tables.unknown import ASK_COLUMN
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.models.bundle import Bundle
from evenhand.models.model import Edit
from evenhand.solvers.base import Ints


class RowsToAsk(ResponseModel):
    rows: list[dict[str, Any]]
    """With `_row`, the row's number from 1; or in the whole table with `_ask`, which is yes or no."""
    warnings: list[Notice]


def asking_router(kind: str) -> APIRouter:
    """For a kind whose job stores the bundle of `plan_way_forward` as its model."""
    router = api_router(f"/v1/{kind}")

    @router.get(
        "/{id}/rows-to-ask",
        name=f"rows_to_ask_of_{kind.replace('-', '_')}",
        summary="The people to ask for their group",
        response_model=RowsToAsk,
        responses=FILE_RESPONSES,
    )
    def rows_to_ask(
        id: str,
        caller: CallerDep,
        output: RowOutputDep,
        whole: Annotated[bool, Query(description="Give every row, with `_ask` saying which to ask.")] = False,
        as_uploaded: Annotated[
            bool, Query(description="Give a file like the uploaded one, or else CSV.")
        ] = False,
    ) -> Response:
        """The random draw of the result's `way_forward`. It is the same on every call."""
        caller.require_writer()
        resource = caller.read_resource(kind, id)
        result, data = resource["result"], resource["request"]["data"]
        if not ((result.get("all_rows") or result).get("way_forward") or {}).get("has_rows"):
            message = (
                "This result lists nobody to ask. Only a verdict of cannot_tell on rows of one person does."
            )
            raise Conflict(message, code="no_rows_to_ask")
        drawn = caller.load_model(kind, id, _drawn)
        try:
            table = caller.tables.stored(data["dataset_id"]) if "dataset_id" in data else None
        except NotFound:
            table = None
        if table is None:
            message = "The audited rows are not stored, so only their numbers are given, counted from 1."
            rows = pl.DataFrame({"_row": drawn + 1})
            if whole and "row_count" in data:
                every = np.arange(data["row_count"])
                rows = pl.DataFrame([pl.Series("_row", every + 1), _marks(np.isin(every, drawn))])
            warnings = [Notice(code="row_numbers_only", message=message)]
            if as_uploaded and output.format == "json":
                output.format = "csv"
            return output.frames(iter([rows]), {"warnings": warnings}, "rows-to-ask")

        def editor(batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
            is_drawn = np.isin(first_row + np.arange(batch.height), drawn)
            own = np.flatnonzero(is_drawn)
            yield Edit([_marks(is_drawn)]) if whole else Edit([pl.Series("_row", first_row + own + 1)], own)

        if whole:
            return output.edited(table, [], editor, {"warnings": []}, "rows-to-ask", as_uploaded)
        listed = edited_frames(table, [], editor)
        return output.frames(listed, {"warnings": []}, "rows-to-ask", like=table if as_uploaded else None)

    return router


def _drawn(bundle: Bundle) -> Ints:
    return bundle.arrays["rows_to_ask"]


def _marks(is_drawn: np.ndarray) -> pl.Series:
    return pl.Series(ASK_COLUMN, ["no", "yes"]).gather(is_drawn.astype(np.int64))
