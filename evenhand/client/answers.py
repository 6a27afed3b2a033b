"""What the client returns, raises and warns."""

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

Rows = TypeVar("Rows")
Document = TypeVar("Document", bound=Mapping[str, Any])


class Resource(dict[str, Any]):
    """A dataset, a monitor or a computed resource: its JSON, with the commonest fields as attributes."""

    @property
    def id(self) -> str:
        return str(self["id"])

    @property
    def kind(self) -> str:
        return str(self["kind"])

    @property
    def result(self) -> Any:
        return self["result"]


@dataclass(frozen=True)
class Applied(Generic[Rows]):
    """Rows that have been through a stored model, and what was found about them."""

    rows: Rows
    report: dict[str, Any] | None
    warnings: list[dict[str, str]]


class EvenhandError(Exception):
    """The base of the client's errors. Raised itself when the server cannot be reached."""


class Problem(EvenhandError):
    """The server refused a request. `document` is its RFC 9457 problem document."""

    def __init__(self, document: dict[str, Any]) -> None:
        super().__init__(document)
        self.document = document
        self.status: int = document["status"]
        self.code: str = document["code"]
        self.detail: str = document["detail"]
        self.errors: list[dict[str, str]] = document.get("errors", [])

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class Refusal(Problem, ValueError):
    """What a model that is applied without a server raises, where a server would have refused."""


class JobFailed(EvenhandError):
    """A job failed or was cancelled. `resource` is as the server keeps it."""

    def __init__(self, resource: Resource) -> None:
        super().__init__(resource)
        self.resource = resource
        error = resource["error"] or {"code": "cancelled", "message": "The job was cancelled."}
        self.code: str = error["code"]
        self.detail: str = error["message"]

    def __str__(self) -> str:
        return f"{self.detail} (/v1/{self.resource.kind}/{self.resource.id})"


class EvenhandWarning(UserWarning):
    """One of a result's warnings, as `code: message`."""


def warned(document: Document) -> Document:
    """Raise its warnings as Python's, at the line of the user's own that called the client."""
    if not document.get("warnings"):
        return document
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("evenhand."):
        level, frame = level + 1, frame.f_back
    for warning in document["warnings"]:
        warnings.warn(f"{warning['code']}: {warning.get('message', '')}", EvenhandWarning, stacklevel=level)
    return document


def applied(
    rows: Rows, report: dict[str, Any] | None, warnings: list[dict[str, str]] | None
) -> Applied[Rows]:
    warned({"warnings": warnings})
    return Applied(rows, report, warnings or [])
