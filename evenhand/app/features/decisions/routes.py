"""The route that applies a rule."""

from typing import Annotated

from fastapi import Body, Response

from evenhand.app.features.decisions import samples
from evenhand.app.features.decisions.request import DecisionsRequest
from evenhand.app.features.decisions.result import Decisions
from evenhand.app.web.applying import apply_model
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep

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
    return apply_model(caller, "decision-rules", id, body, output, "decisions")
