"""For any kind of result: its page, and the form that runs it again."""

import json
from typing import Any

from fastapi import APIRouter, Request, Response

from evenhand.app.jobs import store as jobs
from evenhand.app.jobs.resource import Job
from evenhand.app.pages.listing import to_entry, wording_for
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.pages.reports import referred_results, to_document
from evenhand.app.pages.requests.inputs import inputs_for
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.site import ResultView
from evenhand.app.storage.blobs import read_blob
from evenhand.app.web.caller import Caller, CallerDep


def result_router(kind: str, view: ResultView) -> APIRouter:
    router = page_router()

    @router.get(f"/{kind}/{{id}}")
    def result_page(id: str, request: Request, caller: CallerDep, after: str | None = None) -> Response:
        site = request.app.state.site
        job, asked = _read_request(caller, kind, id)
        if job.status != "succeeded":
            return page(request, "unfinished.html", job=job, view=view, entry=to_entry(job, asked, site))
        resource = caller.read_resource(kind, id)
        return page(
            request,
            "result.html",
            job=job,
            view=view,
            resource=resource,
            document=to_document(resource, site, caller, after),
            sources=list(referred_results(asked, caller).values()),
            after=after,
        )

    @router.get(f"/{kind}/{{id}}/again")
    def again_page(id: str, request: Request, caller: CallerDep) -> Response:
        caller.require_writer()
        site = request.app.state.site
        job, asked = _read_request(caller, kind, id)
        return page(
            request,
            "again.html",
            job=job,
            entry=to_entry(job, asked, site),
            inputs=inputs_for(asked, shape_of(site.requests[kind]), wording_for(job, site)),
            referred=referred_results(asked, caller),
        )

    return router


def _read_request(caller: Caller, kind: str, id: str) -> tuple[Job, dict[str, Any]]:
    with caller.services.database.read() as connection:
        job = jobs.to_job(jobs.find_row(connection, id, kind))
        return job, json.loads(read_blob(connection, id, "request") or "{}")
