"""Templates, and the policy under which pages are served."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from jinja2 import Environment, PackageLoader, StrictUndefined

from evenhand import __version__
from evenhand.app.dashboard.blocks import exact, number, share
from evenhand.app.dashboard.views import VIEWS
from evenhand.app.errors import ServiceError
from evenhand.app.web.problems import problem_for

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters |= {"number": number, "exact": exact, "share": share, "thousands": "{:,}".format}
templates.globals |= {"version": __version__, "views": VIEWS}


def page(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    actor = request.state.actor
    can_write = actor is not None and actor.role == "writer"
    content = templates.get_template(template).render(actor=actor, can_write=can_write, **context)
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
