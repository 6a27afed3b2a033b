"""A result's page, for any kind."""

from typing import Any

from fastapi import APIRouter, Request, Response

from evenhand.app.jobs import store as jobs
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.pages.reports import result_sections
from evenhand.app.pages.site import ResultView
from evenhand.app.schema import Paging
from evenhand.app.tables import store as datasets
from evenhand.app.web.caller import Caller, CallerDep

_OFFERED = Paging(limit=200)


def result_router(kind: str, view: ResultView) -> APIRouter:
    router = page_router()

    @router.get(f"/{kind}/{{id}}")
    def result_page(id: str, request: Request, caller: CallerDep, after: str | None = None) -> Response:
        with caller.services.database.read() as connection:
            job = jobs.to_job(jobs.find_row(connection, id, kind))
        if job.status != "succeeded":
            return page(request, "unfinished.html", job=job, view=view)
        resource = caller.read_resource(kind, id)
        sections = result_sections(view, resource, caller, after)
        choices = _choices(kind, view, caller)
        return page(
            request,
            "result.html",
            job=job,
            view=view,
            resource=resource,
            sections=sections,
            after=after,
            **choices,
        )

    return router


def _choices(kind: str, view: ResultView, caller: Caller) -> dict[str, Any]:
    """What the forms on a result's page offer."""
    with caller.services.database.read() as connection:
        stored = datasets.list_datasets(connection, _OFFERED).items if view.actions else []
        others = jobs.list_jobs(connection, _OFFERED, kind, "succeeded").items if view.comparison else []
    columns = {dataset.id: [column.name for column in dataset.columns] for dataset in stored}
    return {"datasets": stored, "columns": columns, "others": others}
