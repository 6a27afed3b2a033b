"""The routes that every kind of computed resource has, and `/v1/jobs` across kinds."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, create_model

from evenhand.app.errors import Conflict
from evenhand.app.jobs import store
from evenhand.app.jobs.kind import JobKind
from evenhand.app.jobs.resource import UNFINISHED, Job, Resource, Status
from evenhand.app.schema import Name, Page, Paging
from evenhand.app.storage.leases import outlast_leases
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.app.web.routing import api_router, examples, refuse_repeated_keys
from evenhand.app.web.submit import submit

Wait = Annotated[float, Query(ge=0, le=300, description="Seconds to hold the request for the job to end.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Repeating a request with the same key returns the first resource instead of a second.",
    ),
]


class KindQuery(Paging):
    status: Status | None = Field(None, description="Only jobs in this state.")


class JobQuery(KindQuery):
    kind: Name | None = Field(None, description="Only this kind, such as `repair-maps`.")


def resource_router(kind: JobKind[Any]) -> APIRouter:
    """Make, list, read and delete for one kind."""
    router = api_router(f"/v1/{kind.name}")
    title = kind.noun.title().replace(" ", "").replace("-", "")
    resource = create_model(f"{title}Resource", __base__=Resource[kind.result])  # type: ignore[name-defined]
    slug = kind.name.replace("-", "_")

    @router.post(
        "",
        name=f"make_{slug}",
        summary=f"Make {_a(kind.noun)}",
        description=kind.request.__doc__,
        status_code=202,
        response_model=resource,
        response_description="Queued. `Location` is where to follow it.",
        responses={201: {"model": resource, "description": "The job ended within `wait`: see its `status`."}},
    )
    async def make(
        body: Annotated[kind.request, Body(openapi_examples=examples(kind.examples))],  # type: ignore[name-defined]
        request: Request,
        caller: CallerDep,
        wait: Wait = 0,
        key: IdempotencyKey = None,
    ) -> Response:
        refuse_repeated_keys(await request.body())
        job_id = await run_in_threadpool(submit, caller, kind, body, await request.json(), key)
        if caller.services.children is None:
            # A child is not kept for the wait: the API process that it works for gives the answer.
            request.state.queued = kind.name, job_id, wait
            return Response(status_code=202)
        return await answer_queued(caller, kind.name, job_id, wait)

    @router.get("", name=f"list_{slug}", summary=f"List {kind.noun}s")
    def list_kind(caller: CallerDep, query: Annotated[KindQuery, Query()]) -> Page[Job]:
        with caller.services.database.read() as connection:
            return store.list_jobs(connection, query, kind.name, query.status, caller.actor.role == "writer")

    @router.get("/{id}", name=f"read_{slug}", summary=f"Read {_a(kind.noun)}", response_model=resource)
    async def read(id: str, caller: CallerDep, wait: Wait = 0) -> Response:
        return await _follow(caller, id, kind.name, wait)

    @router.delete("/{id}", name=f"delete_{slug}", summary=f"Delete {_a(kind.noun)}", status_code=204)
    def delete(id: str, caller: CallerDep) -> None:
        """Stops the job if it is still running, and removes all that it stored."""
        with caller.services.database.write() as connection:
            store.find_row(connection, id, kind.name)
            store.delete_job(connection, id)
            caller.log_change(connection, "deleted", kind.name, id)
        outlast_leases()
        caller.services.models.forget(id)
        caller.services.database.scrub()

    return router


router = api_router("/v1/jobs")


@router.get("", summary="List jobs of every kind")
def list_jobs(caller: CallerDep, query: Annotated[JobQuery, Query()]) -> Page[Job]:
    with caller.services.database.read() as connection:
        return store.list_jobs(connection, query, query.kind, query.status, caller.actor.role == "writer")


@router.get("/{id}", summary="Read a resource of any kind", response_model=Resource[dict[str, Any]])
async def read_job(id: str, caller: CallerDep, wait: Wait = 0) -> Response:
    return await _follow(caller, id, None, wait)


@router.post("/{id}/cancel", summary="Cancel a job", response_model=Resource[dict[str, Any]])
def cancel_job(id: str, caller: CallerDep) -> Response:
    """A running solve is stopped within a second. Cancelling twice is harmless."""
    with caller.services.database.write() as connection:
        kind = store.find_row(connection, id).kind
        if store.end_job(connection, id, "cancelled"):
            caller.log_change(connection, "cancelled", kind, id)
    status, content = _read(caller, id, kind)
    if status != "cancelled":
        raise Conflict(f"The job has already {status}, so there is nothing to cancel.", code="already_ended")
    return Response(content, media_type="application/json")


async def answer_queued(caller: Caller, kind: str, job_id: str, wait: float) -> Response:
    caller.services.on_queued(job_id)
    if wait:
        await caller.services.watcher.wait(job_id, wait)
    status, content = await run_in_threadpool(_read, caller, job_id, kind)
    code = 201 if wait and status not in UNFINISHED else 202
    return Response(content, code, {"Location": f"/v1/{kind}/{job_id}"}, "application/json")


def _a(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def _read(caller: Caller, job_id: str, kind: str | None) -> tuple[Status, bytes]:
    with caller.services.database.read() as connection:
        row = store.find_row(connection, job_id, kind)
        content = store.resource_json(connection, row, caller.actor.role == "writer")
    if row.status == "succeeded":
        caller.log_read(row.kind, job_id)
    return row.status, content


async def _follow(caller: Caller, job_id: str, kind: str | None, wait: float) -> Response:
    status, content = await run_in_threadpool(_read, caller, job_id, kind)
    if wait and status in UNFINISHED:
        await caller.services.watcher.wait(job_id, wait)
        status, content = await run_in_threadpool(_read, caller, job_id, kind)
    return Response(content, media_type="application/json")
