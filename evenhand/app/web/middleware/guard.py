"""Admits or refuses each request before its body is read. A new route is closed unless it is listed here."""

import ipaddress
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import quote, urlsplit

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from evenhand.app.disclosure import begin_request
from evenhand.app.errors import Forbidden, ServiceError, Unauthenticated
from evenhand.app.settings import Settings
from evenhand.app.storage import keys
from evenhand.app.storage.database import CONNECTION_ERRORS
from evenhand.app.storage.keys import Actor
from evenhand.app.storage.room import may_use_reserve
from evenhand.app.web.inline import run_inline
from evenhand.app.web.problems import problem_for
from evenhand.app.web.services import Services

SIGN_IN_COOKIE = "evenhand_sign_in"
PROBES = ("/healthz", "/readyz")
PUBLIC_PATHS = (*PROBES, "/docs", "/openapi.json", "/sign-in")
PUBLIC_PREFIXES = ("/static/", "/docs/")

_READING = ("GET", "HEAD")
_LONGEST_SECRET = 200

T = TypeVar("T")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        # Keys are revoked but never removed, so once this is true it stays so.
        self._keys_exist = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["path"] not in PROBES:
            request = Request(scope)
            try:
                credentials = request.headers.get("authorization") or request.headers.get("cookie")
                actor = request.state.actor = await run_inline(
                    lambda: self._admit(request), ("guard", credentials)
                )
            except (ServiceError, *CONNECTION_ERRORS) as error:
                await _refusal(request, error)(scope, receive, send)
                return
            may_use_reserve.set(request.method == "DELETE" or scope["path"] == "/v1/sign-in")
            begin_request(may_read_rows=actor is not None and actor.role == "writer")
        await self._app(scope, receive, send)

    def _admit(self, request: Request) -> Actor | None:
        services: Services = request.app.state.services
        path = request.scope["path"]
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        self._keys_exist = self._keys_exist or _leased(services, keys.keys_exist)
        if not self._keys_exist:
            _check_host(request)
            if request.headers.get("origin") not in services.settings.cors_origins:
                _check_origin(request, services.settings)
            return Actor("writer")
        if path in PUBLIC_PATHS or path.startswith(PUBLIC_PREFIXES):
            return None
        if scheme.lower() == "bearer":
            actor = _leased(services, keys.actor_for_key, secret.strip()[:_LONGEST_SECRET])
        elif token := request.cookies.get(SIGN_IN_COOKIE):
            # A browser attaches the cookie to whatever page makes the call.
            _check_origin(request, services.settings)
            actor = _leased(services, keys.actor_for_sign_in, token[:_LONGEST_SECRET])
        else:
            raise Unauthenticated("This server needs an API key. Send it as `Authorization: Bearer KEY`.")
        if actor is None:
            raise Unauthenticated("The API key or sign-in is unknown, expired or revoked.")
        if actor.role != "writer" and request.method not in _READING and path != "/v1/sign-in":
            raise Forbidden("An auditor's key only reads results and reports. Use a writer's key.")
        return actor


def _leased(services: Services, query: Callable[..., T], *arguments: str) -> T:
    def ask() -> T:
        with services.database.read() as connection:
            return query(connection, *arguments)

    return services.leases.get((query, *arguments), ask)


def _check_host(request: Request) -> None:
    """Stops a web page from reaching an open server through a name of its own that resolves to loopback."""
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    if not is_loopback(host):
        raise Forbidden(
            "A server without API keys answers only to localhost. Make a key with `evenhand keys create`.",
            field="Host",
            code="host_refused",
        )


def _check_origin(request: Request, settings: Settings) -> None:
    """Refuse a call from another site's page. No such page can set the headers that vouch for our own."""
    headers = request.headers
    if (origin := headers.get("origin")) is None or headers.get("sec-fetch-site") == "same-origin":
        return
    hosts = headers.get("host"), headers.get("x-forwarded-host", "").partition(",")[0].strip() or None
    if origin.partition("://")[2] not in hosts and origin != (settings.public_url or "").rstrip("/").lower():
        raise Forbidden(
            f"This call comes from a page at {origin[:200]}. If that is this server's own dashboard behind a "
            "proxy, set EVENHAND_PUBLIC_URL to that address. Another site must be listed in "
            "EVENHAND_CORS_ORIGINS, and must send an API key if the server has keys.",
            field="Origin",
            code="origin_refused",
        )


def _refusal(request: Request, error: Exception) -> Response:
    path = request.scope["path"]
    wants_page = request.method == "GET" and "text/html" in request.headers.get("accept", "")
    if isinstance(error, Unauthenticated) and wants_page and not path.startswith("/v1/"):
        return RedirectResponse(f"/sign-in?next={quote(path)}", 303)
    return problem_for(error)
