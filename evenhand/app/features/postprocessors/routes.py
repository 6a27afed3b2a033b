"""The route that applies a post-processor."""

from typing import Annotated

from fastapi import Body, Response

from evenhand.app.features.postprocessors import samples
from evenhand.app.features.postprocessors.request import ScoresRequest
from evenhand.app.features.postprocessors.result import Scores
from evenhand.app.web.applying import SavedRows, apply_model
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples
from evenhand.app.web.row_output import FILE_RESPONSES, RowOutputDep

router = api_router("/v1/postprocessors")


@router.post(
    "/{id}/scores", summary="Score rows", response_model=Scores | SavedRows, responses=FILE_RESPONSES
)
def score_rows(
    id: str,
    body: Annotated[ScoresRequest, Body(openapi_examples=examples(samples.SCORES))],
    caller: CallerDep,
    output: RowOutputDep,
) -> Response:
    """Adds `_score` and `_decision` by the stored coefficients and thresholds."""
    return apply_model(caller, "postprocessors", id, body, output, "scores")
