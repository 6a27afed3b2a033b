"""A form's page: empty, filled in from its address (`?fill=`), or from a result to run again (`?again=`)."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response
from pydantic_core import from_json

from evenhand.app.errors import InvalidInput, NotFound
from evenhand.app.jobs import store as jobs
from evenhand.app.jobs.resource import Job
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.site import Form
from evenhand.app.storage.blobs import read_blob
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.models.tables.columns import to_labels

router = page_router()

_MOST_SUGGESTIONS = 50


@router.get("/new/{name}")
def start(name: str, request: Request, caller: CallerDep) -> Response:
    form = _form(name, request, caller)
    if form.needs_dataset:
        return page(request, "start.html", task=form, query=request.url.query)
    return page(request, form.template, **_filling(form, request, caller))


@router.get("/datasets/{id}/{name}")
def form_page(id: str, name: str, request: Request, caller: CallerDep) -> Response:
    form, table = _form(name, request, caller), caller.tables.stored(id)
    distinct = (
        column.drop_nulls().unique().sort()
        for column in next(table.batches(labels=table.columns)).head(10_000)
    )
    values = {
        column.name: to_labels(column).to_list() for column in distinct if len(column) <= _MOST_SUGGESTIONS
    }
    return page(
        request, form.template, dataset=table.dataset, values=values, **_filling(form, request, caller)
    )


def read_request(caller: Caller, kind: str | None, id: str) -> tuple[Job, dict[str, Any]]:
    with caller.services.database.read() as connection:
        job = jobs.to_job(jobs.find_row(connection, id, kind))
        return job, json.loads(read_blob(connection, id, "request") or "{}")


def _form(name: str, request: Request, caller: Caller) -> Form:
    caller.require_writer()
    form: Form | None = request.app.state.site.forms.get(name)
    if form is None:
        raise NotFound("There is no such form.")
    return form


def _filling(form: Form, request: Request, caller: Caller) -> dict[str, Any]:
    """What filling.js needs: `all` that the request says, and what of it is `given`, being no default."""
    query, site = request.query_params, request.app.state.site
    context: dict[str, Any] = {"task": form, "query": request.url.query, "first": None, "filling": None}
    if "again" in query:
        job, asked = read_request(caller, None, query["again"])
        if job.kind not in form.makes:
            raise NotFound("That result was not made with this form.")
        asked |= {"name": job.name and f"{job.name[:180]}, changed", "case": job.case}
        given = shape_of(site.requests[job.kind]).without_defaults(asked)
        filling = {"all": asked, "given": given, "isWhole": True}
        context |= {"first": job, "filling": filling, "case": job.case}
    elif "fill" in query:
        filled = _parsed(query["fill"])
        context["filling"] = {"all": filled, "given": filled}
    if context["filling"] and form.needs_dataset:
        context["filling"]["table"] = form.table
    return context


def _parsed(text: str) -> Mapping[str, Any]:
    try:
        asked = from_json(text, allow_inf_nan=False)
    except ValueError:
        asked = None
    if not isinstance(asked, dict):
        raise InvalidInput(
            "The address's `fill` must be a JSON object, such as a request's body.", field="fill"
        )
    return asked
