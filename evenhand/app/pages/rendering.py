"""Templates, and the policy under which pages are served."""

from collections.abc import Callable, Coroutine, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, FunctionLoader, StrictUndefined

from evenhand import __version__
from evenhand.app.errors import ServiceError
from evenhand.app.pages.addresses import case_url, file_name
from evenhand.app.pages.blocks import Table, exact, number, percent, share
from evenhand.app.pages.listing import newest_results
from evenhand.app.pages.notices import weighed
from evenhand.app.pages.plain_words import Glossary, with_labels
from evenhand.app.pages.site import Entry
from evenhand.app.schema import Paging
from evenhand.app.storage import cases
from evenhand.app.storage.records import to_datetime
from evenhand.app.tables.store import Dataset, list_datasets
from evenhand.app.web.caller import Caller
from evenhand.app.web.problems import problem_for

_OFFERED = 200
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def _read_template(name: str) -> str:
    package, _, file = name.rpartition(":")
    folder = files(package) if package else files(__package__) / "templates"
    return (folder / file).read_text(encoding="utf-8")


templates = Environment(
    loader=FunctionLoader(_read_template),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
# A request is sent on as it came, and the order of its groups is part of it.
templates.policies["json.dumps_kwargs"] = {"sort_keys": False}
templates.filters |= {
    "number": number,
    "exact": exact,
    "share": share,
    "percent": percent,
    "thousands": "{:,}".format,
    "numeric": lambda columns: [column for column in columns if column.type in ("integer", "number")],
}
templates.filters |= {
    "weighed": weighed,
    "with_labels": with_labels,
    "file_name": file_name,
    "to_datetime": to_datetime,
}
templates.globals |= {"version": __version__, "Table": Table, "Glossary": Glossary, "case_url": case_url}


def page(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """Every template also has `stored(kind)`: the datasets or finished results that a form may offer.

    It also has `recent_cases()`, and `case`: the case that the page belongs to or was reached from.
    """
    actor, site = request.state.actor, request.app.state.site

    @cache
    def stored(kind: str) -> Sequence[Entry | Dataset]:
        caller = Caller(request.app.state.services, actor)
        if kind != "datasets":
            return newest_results(caller, site, _OFFERED, [kind], ["succeeded"], with_findings=False)
        with caller.services.database.read() as connection:
            return list_datasets(connection, Paging(limit=_OFFERED)).items

    def recent_cases(most: int = _OFFERED) -> Sequence[Any]:
        with request.app.state.services.database.read() as connection:
            return list(connection.execute(cases.newest_first().limit(most)))

    shown = next((context[name] for name in ("job", "monitor", "dataset") if name in context), None)
    context.setdefault("case", getattr(shown, "case", None) or request.query_params.get("case"))
    can_write = actor is not None and actor.role == "writer"
    content = templates.get_template(template).render(
        actor=actor, can_write=can_write, site=site, stored=stored, recent_cases=recent_cases, **context
    )
    return HTMLResponse(content, status, {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"})


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute, include_in_schema=False)


class _PageRoute(APIRoute):
    """Shows an error as a page, where the API would answer with a problem document."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_page(request: Request) -> Response:
            try:
                return await handle(request)
            except ServiceError as error:
                return page(request, "error.html", problem_for(error).status_code, message=error.message)

        return handle_page
