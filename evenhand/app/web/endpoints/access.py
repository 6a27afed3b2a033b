"""Dashboard sign-in, and the access log."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import Field

from evenhand.app.schema import Name, Page, Paging, ResponseModel
from evenhand.app.storage import keys
from evenhand.app.storage.access_log import AccessEntry
from evenhand.app.storage.leases import outlast_leases
from evenhand.app.web.caller import CallerDep
from evenhand.app.web.middleware.guard import SIGN_IN_COOKIE
from evenhand.app.web.routing import api_router

router = api_router("/v1")


class Identity(ResponseModel):
    """Who the server takes the caller to be."""

    role: keys.Role
    key_name: str | None
    """Null on a server without keys."""


class AccessQuery(Paging):
    object_id: Name | None = Field(None, description="Only entries about this dataset or resource.")


@router.get("/sign-in", summary="See who is calling")
def read_identity(caller: CallerDep) -> Identity:
    return Identity(role=caller.actor.role, key_name=caller.actor.key_name)


@router.post("/sign-in", summary="Sign a browser in")
def sign_in(caller: CallerDep, request: Request, response: Response) -> Identity:
    """Sets a cookie that stands for the key in `Authorization` for 12 hours, or until the key is revoked."""
    if caller.actor.key_id is not None and "authorization" in request.headers:
        with caller.services.database.write() as connection:
            token = keys.start_sign_in(connection, caller.actor.key_id)
        is_https = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(
            SIGN_IN_COOKIE, token, keys.SIGN_IN_SECONDS, secure=is_https, httponly=True, samesite="strict"
        )
    return read_identity(caller)


@router.delete("/sign-in", summary="Sign a browser out", status_code=204)
def sign_out(caller: CallerDep, request: Request, response: Response) -> None:
    with caller.services.database.write() as connection:
        keys.end_sign_in(connection, request.cookies.get(SIGN_IN_COOKIE, ""))
    outlast_leases()
    response.delete_cookie(SIGN_IN_COOKIE)


@router.get("/access-log", summary="See who made, read and deleted what")
def read_access_log(caller: CallerDep, query: Annotated[AccessQuery, Query()]) -> Page[AccessEntry]:
    return caller.services.access_log.page(query, query.object_id)
