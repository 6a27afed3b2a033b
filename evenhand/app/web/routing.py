"""Routers whose JSON bodies are bounded, parsed strictly, and read whatever their Content-Type says."""

import json
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.openapi.models import Example
from fastapi.routing import APIRoute
from pydantic_core import from_json

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.settings import MEGABYTE
from evenhand.app.web.problems import PROBLEM_RESPONSES

# The depth at which pydantic-core's parser stops; a test holds the two together.
MAX_NESTING = 200
BODY_ADVICE = "Upload large tables to /v1/datasets and send their id."

_INLINE_TABLE = re.compile(rb'"rows"\s*:\s*\[')


def api_router(prefix: str) -> APIRouter:
    return APIRouter(prefix=prefix, route_class=_JsonRoute, responses=PROBLEM_RESPONSES)


def examples(bodies: Mapping[str, Mapping[str, Any]]) -> dict[str, Example]:
    """Request bodies by title, in the form that `Body(openapi_examples=...)` takes."""
    return {title: Example(summary=title, value=body) for title, body in bodies.items()}


async def bounded_body(request: Request, limit_mb: float, advice: str) -> AsyncIterator[bytes]:
    """The body in chunks. A declared length past the limit is refused before any of it is read."""
    refusal = TooLarge(f"The body is past the limit of {limit_mb:,g} MB. {advice}")
    if int(request.headers.get("content-length", 0)) > limit_mb * MEGABYTE:
        raise refusal
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit_mb * MEGABYTE:
            raise refusal
        yield chunk


class _ParsedRequest(Request):
    def __init__(self, request: Request, content: bytes) -> None:
        # curl -d labels JSON as a form. Forged cross-site forms are stopped by their Origin instead.
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._content = content
        self._parsed = parse_json(content)

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._parsed


class _JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle

        async def handle_json(request: Request) -> Response:
            limit_mb = request.app.state.services.settings.max_body_mb
            chunks = bounded_body(request, limit_mb, BODY_ADVICE)
            return await handle(_ParsedRequest(request, b"".join([chunk async for chunk in chunks])))

        return handle_json


def parse_json(content: bytes) -> Any:
    try:
        encoding = json.detect_encoding(content)
        return from_json(content if encoding == "utf-8" else content.decode(encoding))
    except ValueError as error:
        if "recursion limit" in str(error):
            message = f"The JSON is nested more than {MAX_NESTING} levels deep."
            raise InvalidInput(message, code="nested_too_deep") from None
        cause = error if content.strip() else "it is empty"
        raise InvalidInput(f"The body is not valid JSON: {cause}.", code="invalid_json") from None


def refuse_repeated_keys(content: bytes) -> None:
    """A parser keeps the last of a repeated key, which would drop a term or a group without a word.

    Bodies with inline rows are let through: an export of joined tables may well name a column twice.
    """

    def check(pairs: list[tuple[str, Any]]) -> None:
        for key, count in Counter(key for key, _ in pairs).most_common(1):
            if count > 1:
                message = f"The key {key[:80]!r} is repeated in one object. Give it once; add terms together."
                raise InvalidInput(message, code="repeated_key")

    if not _INLINE_TABLE.search(content):
        json.loads(content, object_pairs_hook=check)
