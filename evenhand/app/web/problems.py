"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from evenhand.app import errors
from evenhand.app.logs import request_id
from evenhand.app.schema import ResponseModel
from evenhand.app.storage.database import CONNECTION_ERRORS
from evenhand.app.storage.room import NoRoom, is_out_of_room
from evenhand.app.web.validation import FieldError, describe_errors
from evenhand.solvers.base import InvalidProblem

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[errors.ServiceError], int] = {
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.UnsupportedFormat: 415,
    errors.InvalidInput: 422,
    errors.QueueFull: 429,
    errors.Unavailable: 503,
    NoRoom: 507,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "2"}}

PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": error.__doc__,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    for error, status in _STATUSES.items()
}


class Problem(ResponseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """The cause, and how to mend it."""
    code: str
    """A stable snake_case name for programs."""
    errors: list[FieldError]
    """The fields at fault, where the cause lies in particular ones."""
    request_id: str | None
    """Finds this request in the server's log."""


def problem(
    status: int,
    code: str,
    detail: str,
    fields: Sequence[FieldError] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    document = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        code=code,
        errors=list(fields),
        request_id=request_id.get(),
    )
    return Response(document.model_dump_json(), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def problem_for(error: Exception) -> Response:
    if is_out_of_room(error):
        error = NoRoom()
    elif isinstance(error, InvalidProblem):
        error = errors.InvalidInput(str(error))
    elif isinstance(error, CONNECTION_ERRORS):
        error = errors.Unavailable("The database cannot be reached. Try again shortly.")
    if isinstance(error, errors.ServiceError):
        status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 422)
        if error.field is None:
            return problem(status, error.code, error.message)
        at_fault = FieldError(field=error.field, message=error.message)
        return problem(status, error.code, f"{error.field}: {error.message}", [at_fault])
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return problem(
            error.status_code, code, f"{error.detail}. The routes are at /docs.", (), error.headers
        )
    if isinstance(error, ClientDisconnect):
        return problem(400, "disconnected", "The connection closed before the whole body had come.")
    return problem(500, "internal_error", "The server failed. Its log has the cause under this request id.")


def install_handlers(app: FastAPI) -> None:
    async def expected(_request: Request, error: Exception) -> Response:
        return problem_for(error)

    for kind in (errors.ServiceError, InvalidProblem, HTTPException, ClientDisconnect, *CONNECTION_ERRORS):
        app.add_exception_handler(kind, expected)

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> Response:
        fields = describe_errors(error.errors(), error.body)
        detail = " ".join(f"{item.field}: {item.message}" for item in fields[:3])
        return problem(422, "invalid_input", detail, fields)
