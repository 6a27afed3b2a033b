"""Any kind of result as a document, and the routes for its report and its workbook."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from evenhand.app.errors import InvalidInput, NotFound
from evenhand.app.jobs import store as jobs
from evenhand.app.jobs.resource import Job
from evenhand.app.pages import documents
from evenhand.app.pages.listing import job_of, to_entry, wording_for
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.site import Document, Resource, ResultView, Site
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.app.web.routing import api_router

After = Annotated[str | None, Query(description="For an audit: the id of a later one to compare it with.")]
Before = Annotated[str | None, Query(description="Or of an earlier one.")]


def report_router(kind: str, view: ResultView) -> APIRouter:
    router, slug = api_router(f"/v1/{kind}"), kind.replace("-", "_")

    @router.get(
        "/{id}/report", name=f"report_{slug}", summary=f"{view.title} report", response_class=HTMLResponse
    )
    def report(
        id: str, request: Request, caller: CallerDep, after: After = None, before: Before = None
    ) -> Response:
        """Self-contained and printable, with settings, fingerprints and the call that repeats it."""
        return documents.report(
            to_document(caller.read_resource(kind, id), request.app.state.site, caller, after, before),
            request,
        )

    @router.get(
        "/{id}/workbook",
        name=f"workbook_{slug}",
        summary=f"{view.title} tables as xlsx",
        response_class=Response,
        responses=documents.WORKBOOK_RESPONSES,
    )
    def workbook(
        id: str, request: Request, caller: CallerDep, after: After = None, before: Before = None
    ) -> Response:
        """A sheet for each table of the report, with figures unrounded."""
        return documents.workbook(
            to_document(caller.read_resource(kind, id), request.app.state.site, caller, after, before)
        )

    return router


def referred_results(request: Mapping[str, Any], caller: Caller) -> dict[str, Job]:
    """The other results that a request builds on, by field, unless they have been deleted."""
    found = {}
    with caller.services.database.read() as connection:
        for field, id in request.items():
            if field.endswith("_id"):
                with suppress(NotFound):
                    found[field] = jobs.to_job(jobs.find_row(connection, id))
    return found


def to_document(
    resource: Resource, site: Site, caller: Caller, after: str | None = None, before: str | None = None
) -> Document:
    """With the id of a later or an earlier result of its kind, it has their comparison too."""
    job = job_of(resource)
    view, request = site.views[job.kind], resource["request"]
    sections = view.sections(resource, caller)
    if other := after or before:
        if view.comparison is None:
            raise InvalidInput("Only audits can be compared.", field="after")
        pair = [_named(one, site) for one in (resource, caller.read_resource(job.kind, other))]
        sections.insert(1 if after else 0, view.comparison(*(pair if after else pair[::-1])))
    wording = wording_for(
        job, site, {other.id: other.name for other in referred_results(request, caller).values()}
    )
    return Document(
        kind=job.kind,
        id=job.id,
        noun=view.title,
        title=job.name or _heading(job, view),
        finding=view.finding(resource) if view.finding else "",
        asked=wording.asked(request, shape_of(site.requests[job.kind])),
        warnings=job.warnings,
        sections=sections,
        method=view.method,
        request=request,
        computed_at=job.finished_at or job.created_at,
        software_version=job.provenance.software_version,
        tables=job.provenance.tables,
        imported=job.provenance.imported,
    )


def _named(resource: Resource, site: Site) -> Resource:
    return resource | {"name": to_entry(job_of(resource), resource["request"], site).title}


def _heading(job: Job, view: ResultView) -> str:
    """For a result with no name. What was asked stands just beneath it."""
    named = [table for table in job.provenance.tables if table.name]
    if not named:
        return f"{view.title} {job.id[:6]}"
    if len(named) > 1 and all(table.field.startswith("tables[") for table in named):
        return f"{view.title} of {len(job.provenance.tables)} tables"
    return f"{view.title} of {named[-1].name}"
