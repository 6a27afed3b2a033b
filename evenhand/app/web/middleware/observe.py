"""Gives each request an id, a log line, its metrics, and a problem document if it fails unexpectedly."""

import logging
import re
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evenhand.app.logs import request_id
from evenhand.app.storage.records import new_id
from evenhand.app.web.middleware.counts import UNROUTED, RequestCounts, method_label
from evenhand.app.web.middleware.guard import PROBES
from evenhand.app.web.problems import problem_for

logger = logging.getLogger("evenhand.http")

_USABLE_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)


class Observer:
    def __init__(self, app: ASGIApp, counts: RequestCounts) -> None:
        self._app = app
        self._counts = counts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = Headers(scope=scope).get("x-request-id", "")
        this_id = given if _USABLE_ID.fullmatch(given) else new_id()
        request_id.set(this_id)
        started = time.perf_counter()
        status: int | None = None

        async def stamp(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-ID"] = this_id
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        try:
            await self._app(scope, receive, stamp)
        except Exception as error:
            logger.error("request failed", exc_info=error)
            # Once a stream has begun, leaving it unfinished is the only way to tell the client.
            if status is None:
                await problem_for(error)(scope, receive, stamp)
        finally:
            self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int | None, seconds: float) -> None:
        # The route's template, not the path or query, which hold whatever the client sent.
        route = scope.get("route_path") or getattr(scope.get("route"), "path", UNROUTED)
        method = method_label(scope["method"])
        self._counts.add(method, route, status, seconds)
        fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
        if actor := scope.get("state", {}).get("actor"):
            fields["key_id"] = actor.key_id
        logger.log(logging.DEBUG if route in PROBES else logging.INFO, "request", extra={"fields": fields})
