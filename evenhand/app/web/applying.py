"""What the routes that apply a stored model share. The work itself is in `evenhand.models`."""

from typing import Any

from fastapi import Response

from evenhand.app.schema import CaseName, Name, Notice, RequestModel, ResponseModel
from evenhand.app.tables.edits import edited_frames
from evenhand.app.tables.store import Dataset
from evenhand.app.tables.table import AsUploaded, TableRef
from evenhand.app.web.caller import Caller
from evenhand.app.web.row_output import RowOutput, json_answer
from evenhand.app.web.saving import save_dataset
from evenhand.models.kinds import KINDS
from evenhand.models.model import MAX_SPLIT_ROWS, Options

MAX_SPLIT_ROWS_AS_JSON = 1_000_000

_PREDICTIONS_AT_A_TIME = 50_000


class ApplyRequest(RequestModel):
    data: TableRef
    save_as: Name | None = None
    """Store the rows as a new dataset of this name, and answer with that in place of `rows`."""
    case: CaseName | None = None
    """With `save_as`, the case to file the new dataset under."""
    as_uploaded: AsUploaded = False


class EditRequest(ApplyRequest):
    """For the models that give the table back, changed or added to."""

    keep_original: bool = False
    """Add a copy of each column that the model changes, as `<name>_original`. Only a map changes any."""


class SavedRows(ResponseModel):
    """The answer to a request with `save_as`."""

    model_config = ResponseModel.model_config | {"json_schema_serialization_defaults_required": False}

    dataset: Dataset
    report: dict[str, Any] | None = None
    intervals: dict[str, Any] | None = None
    """A forecaster gives this in place of `report`."""
    warnings: list[Notice]


def apply_model(
    caller: Caller, kind_name: str, model_id: str, body: Any, output: RowOutput, stem: str
) -> Response:
    """`body` is an `ApplyRequest` with the kind's options. `stem` names a file that is given back."""
    kind = KINDS[kind_name]
    model, rows = caller.load_model(kind_name, model_id, kind.decode), body.data.rows
    given = {name: getattr(body, name) for name in kind.options if hasattr(body, name)}
    is_inline_json = rows is not None and output.format == "json" and body.save_as is None
    if is_inline_json and len(rows) == 1 and (quick := kind.one_row(model, rows[0], Options(**given))):
        return json_answer({"rows": [quick[0]], "report": quick[1].report, "warnings": quick[1].warnings})

    table = caller.tables.open(body.data)
    if kind.bind is None:
        predictions, summary = model.predict(table, body.horizon)
        answer = {"intervals": summary.report, "warnings": caller.tables.warnings + summary.warnings}
        frames = predictions.iter_slices(_PREDICTIONS_AT_A_TIME)
        if body.save_as is None:
            return output.frames(frames, answer, stem, table if body.as_uploaded else None)
    else:
        is_json = body.save_as is None and output.is_json(table, body.as_uploaded)
        most_rows = MAX_SPLIT_ROWS_AS_JSON if is_json else MAX_SPLIT_ROWS
        bound = kind.bind(model, table, Options(**given, most_rows=most_rows, mixes_types=is_inline_json))
        summary = bound.summarise(bound.first_pass())
        answer = {"report": summary.report, "warnings": caller.tables.warnings + summary.warnings}
        if body.save_as is None:
            return output.edited(table, bound.reads, bound.edits, answer, stem, body.as_uploaded)
        frames = edited_frames(table, bound.reads, bound.edits)
    case = getattr(body, "case", None)
    dataset = save_dataset(caller, frames, body.save_as, warnings=summary.warnings, case=case)
    return json_answer({"dataset": dataset, **answer})
