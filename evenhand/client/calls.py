"""HTTP calls that are repeated only where that is safe, and whose refusals are raised."""

import hashlib
import json
import random
import re
import time
import uuid
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from contextlib import contextmanager
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import IO, Any

import httpx

from evenhand.client.answers import EvenhandError, Problem

# Evenhand answers 429 before it has done anything. After the others, as after a lost answer, it may have.
_REFUSED, _IN_DOUBT = 429, (502, 503, 504)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_NEVER_SENDABLE = (httpx.UnsupportedProtocol, httpx.LocalProtocolError)
_HEADER_VALUE = re.compile(r"[!-~](?:[ -~]{0,253}[!-~])?")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_CHUNK_BYTES = 1 << 20


def call(
    http: httpx.Client,
    retries: int,
    method: str,
    path: str,
    *,
    query: Mapping[str, Any] | None = None,
    body: Mapping[str, Any] | None = None,
    upload: IO[bytes] | None = None,
    headers: Mapping[str, str] | None = None,
    into: IO[bytes] | None = None,
    is_repeatable: bool = True,
) -> httpx.Response:
    """A successful answer. With `into`, its content is written there and not kept."""
    content = None if body is None else to_json(body).encode()
    params = {name: value for name, value in (query or {}).items() if value is not None}
    attempt = 0
    while True:
        pause = _FIRST_PAUSE * 2**attempt * random.uniform(1, 1.5)
        try:
            sent = content if upload is None else _chunks(upload)
            with http.stream(method, path, params=params, content=sent, headers=headers) as answer:
                _receive(answer, into)
        except _NEVER_SENDABLE as error:
            # The library's own message can quote a header, and so the key.
            message = f"{method} {path} cannot be sent ({type(error).__name__}). Check the client's URL."
            raise EvenhandError(message) from None
        except httpx.TransportError as error:
            if attempt == retries or not (is_repeatable or isinstance(error, _NEVER_SENT)):
                url = http.base_url.copy_with(userinfo=b"")
                raise EvenhandError(f"No answer came from {url} to {method} {path}: {error!r}") from error
        else:
            if answer.is_success:
                return answer
            status, asked = answer.status_code, answer.headers.get("retry-after", "")
            if attempt == retries or not (status == _REFUSED or (is_repeatable and status in _IN_DOUBT)):
                raise _problem(answer)
            pause = max(pause, int(asked)) if asked.isdecimal() else pause
        time.sleep(min(pause, _LONGEST_PAUSE))
        attempt += 1


def _receive(answer: httpx.Response, into: IO[bytes] | None) -> None:
    if into is None or not answer.is_success:
        answer.read()
        return
    into.seek(0)
    into.truncate()
    for chunk in answer.iter_bytes():
        into.write(chunk)
    into.seek(0)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk


def authorization(api_key: str | None) -> dict[str, str]:
    """A key that was read from a file often ends in a newline, which is no part of it."""
    if not (key := (api_key or "").strip()):
        return {}
    if not _HEADER_VALUE.fullmatch(key):
        raise EvenhandError("The API key has a line break or a character that no key has. Copy it again.")
    return {"Authorization": f"Bearer {key}"}


def idempotency_key(batch_id: object) -> str:
    """Text that a header can hold stands for itself, and any other id is hashed."""
    text = str(batch_id)
    if _HEADER_VALUE.fullmatch(text):
        return text
    return f"sha256:{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()}"


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    """NumPy's and the frame libraries' values, dates, and the types that database drivers give."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value.as_tuple().exponent == 0 else float(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M" and not value.shape:
        return str(value)
    for method in ("isoformat", "tolist", "to_list"):
        if hasattr(value, method):
            return getattr(value, method)()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range | KeysView | ValuesView):
        return list(value)
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, Real):
        return float(value)
    raise TypeError(f"A {type(value).__name__} cannot be sent as JSON.")


def _problem(answer: httpx.Response) -> Problem:
    if answer.headers.get("content-type") == "application/problem+json":
        return Problem(answer.json())
    detail = f"{answer.url.host} answered {answer.reason_phrase}, which did not come from Evenhand."
    return Problem({"status": answer.status_code, "code": "not_evenhand", "detail": detail})


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[IO[bytes]]:
    """A file to download into, which takes the name only once it is complete."""
    unfinished = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with unfinished.open("w+b") as file:
            yield file
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
