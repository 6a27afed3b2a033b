"""The route that applies a rule."""

from collections.abc import Iterator
from typing import Annotated

import polars as pl
from fastapi import Body, Response
from pydantic_core import to_json

from evenhand.app.features.decisions import samples
from evenhand.app.features.decisions.deciding import decide_table, one_row_report
from evenhand.app.features.decisions.model import DECISION_COLUMN, StoredRule
from evenhand.app.features.decisions.request import DecisionsRequest
from evenhand.app.features.decisions.result import Decisions
from evenhand.app.tables.edits import Edit, edited_frames
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep
from evenhand.app.web.saving import save_dataset

router = api_router("/v1/decision-rules")


@router.post(
    "/{id}/decisions", summary="Decide rows by a rule", response_model=Decisions, responses=FILE_RESPONSES
)
def decide_rows(
    id: str,
    body: Annotated[DecisionsRequest, Body(openapi_examples=examples(samples.DECISIONS))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Answers at once. A person gets the same decision alone as among any others."""
    stored, rows = caller.load_model("decision-rules", id, StoredRule.from_bundle), body.data.rows or []
    is_one_row = (
        len(rows) == 1 and output.format == "json" and body.save_as is None and DECISION_COLUMN not in rows[0]
    )
    if is_one_row and (decision := stored.decide_one(rows[0])) is not None:
        report = one_row_report(stored, rows[0][stored.score], decision)
        answer = {
            "rows": [rows[0] | {DECISION_COLUMN: decision}],
            "report": report,
            "warnings": stored.warnings,
        }
        return Response(to_json(answer, inf_nan_mode="null"), media_type="application/json")

    table = caller.tables.open(body.data)
    decided = decide_table(stored, table)

    def editor(batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        yield Edit([decided.column(first_row, batch.height)])

    reads, summary = (
        [decided.score_column],
        {"report": decided.report, "warnings": caller.tables.warnings + decided.warnings},
    )
    if body.save_as is None:
        return output.edited(table, reads, editor, summary, "decisions", as_uploaded=body.as_uploaded)
    dataset = save_dataset(
        caller, edited_frames(table, reads, editor), body.save_as, warnings=decided.warnings
    )
    return Response(to_json({"dataset": dataset, **summary}), media_type="application/json")
