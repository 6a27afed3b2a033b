"""`/v1/monitors`."""

from typing import Annotated

from fastapi import Body, Depends, Header, Query, Request, Response

from evenhand.app.features.monitors import store
from evenhand.app.features.monitors.request import (
    AcceptanceRequest,
    AcknowledgementRequest,
    MonitorRequest,
    ObservationRequest,
    WithdrawalRequest,
)
from evenhand.app.features.monitors.result import Monitor, MonitorSummary, Observation
from evenhand.app.schema import Page, Paging
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.routing import api_router, examples

router = api_router("/v1/monitors")

_MONITORS = {"Hiring by sex": {"name": "Hiring", "group_by": ["sex"], "prediction": "hired"}}
_BATCHES = {
    "Four decisions": {
        "data": {"rows": [{"sex": sex, "hired": hired} for sex in ("F", "M") for hired in (True, False)]}
    }
}
_KEY = Header(
    alias="Idempotency-Key",
    min_length=1,
    max_length=255,
    description="A request that is repeated with the same key takes effect once.",
)


async def _repeatable(request: Request, key: Annotated[str | None, _KEY] = None) -> store.Repeatable | None:
    return None if key is None else store.Repeatable(key, await request.json())


RepeatableDep = Annotated[store.Repeatable | None, Depends(_repeatable)]


@router.post("", summary="Make a monitor", status_code=201, description=MonitorRequest.__doc__)
def make_monitor(
    body: Annotated[MonitorRequest, Body(openapi_examples=examples(_MONITORS))],
    response: Response,
    caller: CallerDep,
    repeatable: RepeatableDep,
) -> Monitor:
    id = store.create(caller, body, repeatable)
    response.headers["Location"] = f"/v1/monitors/{id}"
    return store.read(caller, id)


@router.get("", summary="List monitors")
def list_monitors(caller: CallerDep, paging: Annotated[Paging, Query()]) -> Page[MonitorSummary]:
    with caller.services.database.read() as connection:
        return store.list_monitors(connection, paging)


@router.get("/{id}", summary="Read a monitor")
def read_monitor(id: str, caller: CallerDep) -> Monitor:
    """Look as often as you like: the chance of a false alert does not grow with looking."""
    return store.read(caller, id)


@router.delete("/{id}", summary="Delete a monitor", status_code=204)
def delete_monitor(id: str, caller: CallerDep) -> None:
    store.delete(caller, id)


@router.post("/{id}/observations", summary="Send a batch of decisions")
def observe_batch(
    id: str,
    body: Annotated[ObservationRequest, Body(openapi_examples=examples(_BATCHES))],
    caller: CallerDep,
    repeatable: RepeatableDep,
) -> Observation:
    """It is counted whole or not at all. With an `Idempotency-Key`, send it until you get an answer."""
    return store.observe(caller, id, body, repeatable)


@router.post(
    "/{id}/acknowledgements", summary="Acknowledge the alert", description=AcknowledgementRequest.__doc__
)
def acknowledge_alert(id: str, body: AcknowledgementRequest, caller: CallerDep) -> Monitor:
    store.acknowledge(caller, id, body)
    return store.read(caller, id)


@router.post("/{id}/withdrawals", summary="Withdraw a batch", description=WithdrawalRequest.__doc__)
def withdraw_batch(id: str, body: WithdrawalRequest, caller: CallerDep) -> Monitor:
    store.withdraw(caller, id, body)
    return store.read(caller, id)


@router.post(
    "/{id}/acceptances", summary="Accept the doubtful batches", description=AcceptanceRequest.__doc__
)
def accept_batches(id: str, body: AcceptanceRequest, caller: CallerDep) -> Monitor:
    store.accept(caller, id, body)
    return store.read(caller, id)
