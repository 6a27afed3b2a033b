"""A short cut for the commonest call in production: one row through a stored model.

The route's own function is called, without the framework's routing, its solving of dependencies, or a thread.
Whatever is unusual about a request sends it the ordinary way.
"""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute, iter_route_contexts
from pydantic_core import from_json

from evenhand.app.web.inline import run_inline
from evenhand.app.web.problems import problem_for
from evenhand.solvers.base import InvalidProblem

_MOST_BYTES = 4096


class SingleRows:
    def __init__(self) -> None:
        self._routes: dict[tuple[str, ...], Any] | None = None

    async def answer(self, request: Request, content: bytes) -> Response | None:
        if self._routes is None:
            self._routes = dict(_applying_routes(request.app))
        steps = request.scope["path"].split("/")
        route = self._routes.get((*steps[:3], *steps[4:]))
        if route is None or request.scope["query_string"] or len(content) > _MOST_BYTES:
            return None
        (field,) = route.dependant.body_params
        try:
            body = field.field_info.annotation.model_validate(from_json(content))
        except ValueError:
            return None
        if len(body.data.rows or ()) != 1:
            return None
        request.scope["route_path"] = route.path
        needs = {need.name: await need.call(request) for need in route.dependant.dependencies}
        try:
            response: Response = await run_inline(
                partial(route.endpoint, id=steps[3], **{field.name: body}, **needs), request.scope["path"]
            )
        except InvalidProblem as error:
            return problem_for(error)
        return response


def _applying_routes(app: FastAPI) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each `POST /v1/kind/{id}/action` that needs only the id, a body with `data`, and the request."""
    for route in iter_route_contexts(app.routes):
        if not isinstance(route.original_route, APIRoute) or route.methods != {"POST"}:
            continue
        steps, takes = str(route.path).split("/"), route.dependant
        signature = inspect.signature(route.original_route.endpoint)
        if (
            steps[3:4] == ["{id}"]
            and signature.return_annotation is Response
            and not inspect.iscoroutinefunction(route.endpoint)
            and len(takes.body_params) == 1
            and "data" in getattr(takes.body_params[0].field_info.annotation, "model_fields", ())
            and len(signature.parameters) == 2 + len(takes.dependencies)
            and all(
                list(inspect.signature(need.call).parameters) == ["request"] for need in takes.dependencies
            )
        ):
            yield (*steps[:3], *steps[4:]), route
