"""The dashboard's pages."""

import json
from collections.abc import Callable
from importlib.resources import files
from typing import Any, Literal

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from evenhand.app.caller import Caller, CallerDep
from evenhand.app.dashboard.examples import EXAMPLES
from evenhand.app.dashboard.rendering import page, page_router
from evenhand.app.dashboard.reports import result_sections
from evenhand.app.dashboard.views import VIEWS
from evenhand.app.datasets import store as datasets
from evenhand.app.datasets.columns import to_labels
from evenhand.app.errors import NotFound
from evenhand.app.jobs import store as jobs
from evenhand.app.schema import Paging

router = page_router()

_LISTED, _PREVIEW_ROWS, _MOST_SUGGESTIONS = 15, 12, 50
_STATIC = {file.name: file for file in (files(__package__) / "static").iterdir()}
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@router.get("/")
def home(request: Request, caller: CallerDep, all: bool = False) -> Response:
    paging = Paging(limit=1000 if all else _LISTED)
    with caller.services.database.read() as connection:
        stored = datasets.list_datasets(connection, paging)
        lists = {kind: jobs.list_jobs(connection, paging, kind, None) for kind in VIEWS}
    return page(request, "home.html", datasets=stored, lists=lists, examples=EXAMPLES)


@router.get("/sign-in")
def sign_in_page(request: Request) -> Response:
    return page(request, "sign_in.html")


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in _STATIC:
        raise NotFound("There is no such file.")
    media_type = _MEDIA_TYPES[name.rpartition(".")[2]]
    return Response(_STATIC[name].read_bytes(), media_type=media_type, headers={"Cache-Control": "no-cache"})


@router.get("/examples/{name}")
def example(name: str) -> Response:
    if name not in EXAMPLES:
        raise NotFound("There is no such example.")
    chosen = EXAMPLES[name]
    return JSONResponse(
        {"title": chosen.title, "csv": chosen.table().write_csv(), "steps": chosen.steps, "page": chosen.page}
    )


@router.get("/datasets/{id}")
def dataset_page(id: str, request: Request, caller: CallerDep) -> Response:
    with caller.services.database.read() as connection:
        dataset = datasets.find_dataset(connection, id)
    rows = None
    if caller.actor.role == "writer":
        rows = next(caller.tables.stored(id).batches()).head(_PREVIEW_ROWS).rows()
    return page(request, "dataset.html", dataset=dataset, rows=rows)


@router.get("/datasets/{id}/{form}")
def form_page(
    id: str, form: Literal["audit", "repair", "forecast", "postprocess"], request: Request, caller: CallerDep
) -> Response:
    caller.require_writer()
    table = caller.tables.stored(id)
    distinct = (column.drop_nulls().unique().sort() for column in next(table.batches()).head(10_000))
    values = {
        column.name: to_labels(column).to_list() for column in distinct if len(column) <= _MOST_SUGGESTIONS
    }
    return page(request, f"forms/{form}.html", dataset=table.dataset, values=values)


def _result_page(kind: str) -> Callable[..., Response]:
    def result_page(id: str, request: Request, caller: CallerDep, after: str | None = None) -> Response:
        with caller.services.database.read() as connection:
            job = jobs.to_job(jobs.find_row(connection, id, kind))
        if job.status != "succeeded":
            return page(request, "unfinished.html", job=job)
        resource = caller.read_resource(kind, id)
        sections = result_sections(resource, caller, after)
        return page(
            request,
            "result.html",
            job=job,
            resource=resource,
            sections=sections,
            after=after,
            **_choices(resource, caller),
        )

    return result_page


def _choices(resource: dict[str, Any], caller: Caller) -> dict[str, Any]:
    """What the form on a result's page offers."""
    with caller.services.database.read() as connection:
        stored = datasets.list_datasets(connection, Paging(limit=200)).items
        audits = jobs.list_jobs(connection, Paging(limit=200), "audits", "succeeded").items
    settings = {
        name: value for name, value in resource["request"].items() if name not in ("max_tv", "parity")
    }
    is_repeatable = all(table["dataset_id"] for table in resource["provenance"]["tables"])
    return {
        "datasets": stored,
        "columns": {dataset.id: [column.name for column in dataset.columns] for dataset in stored},
        "audits": audits,
        "map_request": json.dumps(settings) if is_repeatable else None,
    }


for _kind in VIEWS:
    router.get(f"/{_kind}/{{id}}")(_result_page(_kind))
