"""The route that previews a table."""

from typing import Annotated, Any

from fastapi import Body, Query

from evenhand.app.features.table_previews.preview import preview
from evenhand.app.features.table_previews.request import GridPaging, TablePreviewRequest
from evenhand.app.features.table_previews.result import TablePreview
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples

router = api_router("/v1")

_ROWS = [
    {"Age": age, "Men": men, "Women": women}
    for age, men, women in (("Total", 932, 822), ("Under 40", 610, 403), ("40 and over", 322, 419))
]
_SAMPLES: dict[str, dict[str, Any]] = {
    "A table with a total": {"features": [{"name": "age"}], "marginals": {"data": {"rows": _ROWS}}}
}


@router.post("/table-previews", summary="Show a published table as it would be read")
def preview_table(
    body: Annotated[TablePreviewRequest, Body(openapi_examples=examples(_SAMPLES))],
    paging: Annotated[GridPaging, Query()],
    caller: CallerDep,
) -> TablePreview:
    """Answers at once, and stores nothing. A table that cannot be used still gets 200, with its `problem`."""
    return preview(body, paging, caller.tables)
