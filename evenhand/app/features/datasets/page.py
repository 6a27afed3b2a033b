"""A dataset's page, and the forms that start from it."""

import polars as pl
from fastapi import Request, Response

from evenhand.app.errors import NotFound
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.tables.frames import to_labels
from evenhand.app.tables.store import Dataset, find_dataset
from evenhand.app.tables.table import written_text
from evenhand.app.web.caller import Caller, CallerDep

router = page_router()

_PREVIEW_ROWS, _MOST_SUGGESTIONS = 12, 50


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
    return page(request, f"{__package__}:page.html", dataset=dataset, rows=rows)


def _cells(part: pl.DataFrame, column: str) -> list[tuple[str, str | None]]:
    """Each value, and how it was written if that was otherwise."""
    values = part[column].cast(pl.String).fill_null("")
    if part[column].dtype == pl.Datetime:
        values = values.str.strip_suffix(".000000")
    spellings = zip(values, written_text(part, column), to_labels(part[column]), strict=True)
    return [(value, None if written in (value, label) else written) for value, written, label in spellings]


@router.get("/datasets/{id}/{form}")
def form_page(id: str, form: str, request: Request, caller: CallerDep) -> Response:
    caller.require_writer()
    if (chosen := request.app.state.site.forms.get(form)) is None:
        raise NotFound("There is no such form.")
    table = caller.tables.stored(id)
    distinct = (
        column.drop_nulls().unique().sort()
        for column in next(table.batches(labels=table.columns)).head(10_000)
    )
    values = {
        column.name: to_labels(column).to_list() for column in distinct if len(column) <= _MOST_SUGGESTIONS
    }
    return page(request, chosen.template, dataset=table.dataset, values=values)
