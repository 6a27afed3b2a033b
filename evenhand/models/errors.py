"""The errors and warnings that applying a model can give. The service adds its own to these."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

redaction: ContextVar[Callable[[str], str] | None] = ContextVar("redaction", default=None)
"""Set by the service while it serves a key that may not read rows: see `evenhand.app.disclosure`."""


def for_reader(message: str) -> str:
    redact = redaction.get()
    return message if redact is None else redact(message)


class ServiceError(Exception):
    """A failure whose message is written for the user: it names the cause and how to mend it.

    `field` is the request field at fault as a dotted path, such as `population.group_by`.
    `code` is a stable snake_case name for programs.
    """

    code = "error"

    def __init__(self, message: str, *, field: str | None = None, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        if code is not None:
            self.code = code


class InvalidInput(ServiceError):
    """The request, or the data that it points to, cannot be used as it stands."""

    code = "invalid_input"


class TooLarge(ServiceError):
    """The input is past a stated limit."""

    code = "too_large"


class UnsupportedFormat(ServiceError):
    """The body is not in a format that this route reads."""

    code = "unsupported_format"


class Conflict(ServiceError):
    """The request does not fit the present state of what it addresses."""

    code = "conflict"


@dataclass(frozen=True)
class Notice:
    """A warning: something to know before relying on a result."""

    # The service's Pydantic models hold these as they are.
    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    code: str = field(metadata={"description": "A stable snake_case name for programs."})
    message: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", for_reader(self.message))

    def to_json(self) -> dict[str, str]:
        return {"code": self.code, "message": self.message}
