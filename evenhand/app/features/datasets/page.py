"""A dataset's page."""

import polars as pl
from fastapi import Request, Response

from evenhand.app.pages.rendering import page, page_router
from evenhand.app.tables.store import Dataset, find_dataset
from evenhand.app.tables.table import written_text
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.models.tables.columns import to_labels

router = page_router()

_PREVIEW_ROWS = 12


def shown_to(caller: Caller, dataset: Dataset) -> Dataset:
    return dataset if caller.actor.role == "writer" else dataset.for_auditor()


@router.get("/datasets/{id}")
def dataset_page(id: str, request: Request, caller: CallerDep) -> Response:
    with caller.services.database.read() as connection:
        dataset = shown_to(caller, find_dataset(connection, id))
    rows = None
    if caller.actor.role == "writer":
        table = caller.tables.stored(id)
        first = next(table.parts()).head(_PREVIEW_ROWS)
        rows = list(zip(*(_cells(first, name) for name in table.columns), strict=True))
    # The form that was being filled in when doubts about the file brought this page up.
    form = request.app.state.site.forms.get(request.query_params.get("form"))
    onward = form and (form, f"/datasets/{id}/{form.name}?{request.url.query}")
    return page(request, f"{__package__}:page.html", dataset=dataset, rows=rows, onward=onward)


def _cells(part: pl.DataFrame, column: str) -> list[tuple[str, str | None]]:
    """Each value, and how it was written if that was otherwise."""
    values = part[column].cast(pl.String).fill_null("")
    if part[column].dtype == pl.Datetime:
        values = values.str.strip_suffix(".000000")
    spellings = zip(values, written_text(part, column), to_labels(part[column]), strict=True)
    return [(value, None if written in (value, label) else written) for value, written, label in spellings]
