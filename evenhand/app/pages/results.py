"""For any kind of result: its page, and the forms that run it again."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from evenhand.app.pages.forms import read_request
from evenhand.app.pages.listing import to_entry, wording_for
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.pages.reports import referred_results, to_document
from evenhand.app.pages.requests.inputs import inputs_for
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.site import ResultView, value_at
from evenhand.app.storage import cases
from evenhand.app.web.caller import CallerDep


def result_router(kind: str, view: ResultView) -> APIRouter:
    router = page_router()

    @router.get(f"/{kind}/{{id}}")
    def result_page(
        id: str, request: Request, caller: CallerDep, after: str | None = None, before: str | None = None
    ) -> Response:
        site = request.app.state.site
        job, asked = read_request(caller, kind, id)
        if job.status != "succeeded":
            return page(request, "unfinished.html", job=job, view=view, entry=to_entry(job, asked, site))
        resource = caller.read_resource(kind, id)
        guides = site.guides if caller.actor.role == "writer" else ()
        return page(
            request,
            "result.html",
            job=job,
            view=view,
            resource=resource,
            document=to_document(resource, site, caller, after, before),
            sources=list(referred_results(asked, caller).values()),
            steps=[step for guide in guides for step in guide(resource, caller, site)],
            after=after,
            before=before,
        )

    @router.get(f"/{kind}/{{id}}/again")
    def again_page(id: str, request: Request, caller: CallerDep) -> Response:
        """The form that could have made it. Where none could, the one with every setting."""
        caller.require_writer()
        asked = read_request(caller, kind, id)[1]
        if (form := request.app.state.site.form_for(kind, asked)) is None:
            return RedirectResponse(f"/{kind}/{id}/settings", 303)
        dataset_id = value_at(asked, f"{form.table}.dataset_id") if form.needs_dataset else None
        with caller.services.database.read() as connection:
            is_stored = dataset_id and cases.locate(connection, dataset_id)
        start = f"/datasets/{dataset_id}" if is_stored else "/new"
        return RedirectResponse(f"{start}/{form.name}?again={id}", 303)

    @router.get(f"/{kind}/{{id}}/settings")
    def settings_page(id: str, request: Request, caller: CallerDep) -> Response:
        caller.require_writer()
        site = request.app.state.site
        job, asked = read_request(caller, kind, id)
        return page(
            request,
            "again.html",
            job=job,
            entry=to_entry(job, asked, site),
            inputs=inputs_for(asked, shape_of(site.requests[kind]), wording_for(job, site)),
            referred=referred_results(asked, caller),
        )

    return router
