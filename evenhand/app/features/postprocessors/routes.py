"""The route that applies a post-processor."""

from collections.abc import Iterator
from typing import Annotated

import polars as pl
from fastapi import Body, Response

from evenhand.app.errors import InvalidInput
from evenhand.app.features.postprocessors import samples
from evenhand.app.features.postprocessors.model import DECISION_COLUMN, SCORE_COLUMN, USES_GROUP, StoredModel
from evenhand.app.features.postprocessors.request import ScoresRequest
from evenhand.app.features.postprocessors.result import Scores, ScoresReport
from evenhand.app.schema import Notice
from evenhand.app.tables.edits import Edit
from evenhand.app.tables.names import quoted
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep

router = api_router("/v1/postprocessors")


@router.post("/{id}/scores", summary="Score rows", response_model=Scores, responses=FILE_RESPONSES)
def score_rows(
    id: str,
    body: Annotated[ScoresRequest, Body(openapi_examples=examples(samples.SCORES))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Adds `_score` and `_decision` by the stored coefficients and thresholds. Nothing is stored."""
    model = caller.load_model("postprocessors", id, StoredModel.from_bundle)
    table = caller.tables.open(body.data)
    columns = [table.resolve(name, "data") for name in model.layout.columns]
    reads = list(dict.fromkeys(columns))
    if model.layout.are_groups_written:
        for name in columns[len(model.layout.features) :]:
            table.keep_verbatim(name)
    if taken := [name for name in (SCORE_COLUMN, DECISION_COLUMN) if name in table.columns]:
        message = (
            f"The table already has {quoted(taken)}, which scoring would overwrite. Rename or drop that."
        )
        raise InvalidInput(message, field="data", code="column_taken")

    def editor(batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        yield Edit(model.score([batch[name] for name in columns], first_row))

    # A first pass finds any bad row while an error can still be sent, and gives the report its counts.
    row_count = unscored = 0
    for batch in table.batches(reads):
        unscored += next(editor(batch, row_count)).columns[0].null_count()
        row_count += batch.height

    warnings = [*caller.tables.warnings, *([USES_GROUP] if model.layout.uses_group else [])]
    if unscored:
        message = f"{unscored:,} of {row_count:,} rows have a blank in {quoted(reads)}, and so no score."
        warnings.append(Notice(code="unscored_rows", message=message))
    if model.undecided:
        message = f"The score is constant for {quoted(model.undecided)}, so their rows get no decision."
        warnings.append(Notice(code="constant_score", message=message))
    report = ScoresReport(row_count=row_count, unscored=unscored, uses_group=model.layout.uses_group)
    return output.edited(
        table, reads, editor, {"report": report, "warnings": warnings}, "scores", as_uploaded=body.as_uploaded
    )
