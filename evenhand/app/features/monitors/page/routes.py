"""A monitor's page, report and workbook, and its place in lists."""

from collections.abc import Mapping

from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from evenhand import __version__
from evenhand.app.features.monitors import store
from evenhand.app.features.monitors.page import sections
from evenhand.app.features.monitors.request import MonitorRequest
from evenhand.app.features.monitors.result import Monitor, MonitorSummary
from evenhand.app.pages import documents
from evenhand.app.pages.rendering import page, page_router
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.requests.wording import Wording
from evenhand.app.pages.site import Entry, Form, Shelf
from evenhand.app.schema import Paging
from evenhand.app.storage.cases import ids_in
from evenhand.app.web.caller import Caller, CallerDep
from evenhand.app.web.routing import api_router

router, documents_router = page_router(), api_router("/v1/monitors")

_WORDING = Wording({"min_impact_ratio": "Limit"}, {})


@router.get("/monitors/{id}")
def monitor_page(id: str, request: Request, caller: CallerDep) -> Response:
    monitor = store.read(caller, id)
    withdrawable = [
        (
            one.number,
            f"{one.number}: {one.dataset_name or f'{one.observed_at:%Y-%m-%d}'}, {one.row_count:,} rows",
        )
        for one in reversed(monitor.batches)
    ]
    template = f"{__package__}:page.html"
    return page(request, template, monitor=monitor, document=_document(monitor), withdrawable=withdrawable)


@documents_router.get("/{id}/report", summary="Monitor report", response_class=HTMLResponse)
def report_monitors(id: str, request: Request, caller: CallerDep) -> Response:
    """Self-contained and printable, with the history and every alert."""
    return documents.report(_document(store.read(caller, id)), request)


@documents_router.get(
    "/{id}/workbook",
    summary="Monitor tables as xlsx",
    response_class=Response,
    responses=documents.WORKBOOK_RESPONSES,
)
def workbook_monitors(id: str, caller: CallerDep) -> Response:
    """A sheet for each table of the report, with figures unrounded."""
    return documents.workbook(_document(store.read(caller, id)))


def _title(monitor: MonitorSummary) -> str:
    return monitor.name or _WORDING.summary(monitor.request, shape_of(MonitorRequest))


def _document(monitor: Monitor) -> documents.Document:
    limit: Mapping[str, str] = {"Limit": f"{monitor.request['min_impact_ratio']:g}"}
    return documents.Document(
        kind=store.KIND,
        id=monitor.id,
        noun="Monitor",
        title=_title(monitor),
        finding=sections.finding(monitor),
        asked={**_WORDING.asked(monitor.request, shape_of(MonitorRequest)), **limit},
        warnings=monitor.warnings,
        sections=list(sections.sections(monitor)),
        method=sections.METHOD,
        request=monitor.request,
        computed_at=monitor.last_batch_at or monitor.created_at,
        software_version=__version__,
    )


def _newest(caller: Caller, limit: int) -> list[Entry]:
    with caller.services.database.read() as connection:
        found = store.list_monitors(connection, Paging.model_construct(limit=limit)).items
    return [
        Entry(
            store.KIND,
            monitor.id,
            _title(monitor),
            f"rows so far: {monitor.row_count:,}",
            monitor.created_at,
            "alert" if monitor.alert else "succeeded",
            finding=sections.finding(monitor),
            is_doubtful=bool(monitor.doubtful_batches),
            case=monitor.case,
            request=monitor.request,
            made_from=ids_in(monitor.request),
        )
        for monitor in found
    ]


SHELF = Shelf("Monitor", _newest, document=lambda caller, id: _document(store.read(caller, id)))
FORM = Form(
    "monitor",
    "Monitor",
    "Follow impact ratios from batch to batch, and be alerted when one falls.",
    f"{__package__}:form.html",
    makes=["monitors"],
)
