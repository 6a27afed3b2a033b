"""What a feature provides to have its work queued, run and stored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from evenhand.app.schema import CaseName, Name, Notice, RequestModel, ResponseModel
from evenhand.app.tables.table import Tables
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress


class JobRequest(RequestModel):
    """The base of every request that makes a computed resource."""

    name: Name | None = None
    """Your own label, shown in lists and reports."""
    case: CaseName | None = None
    """The case to keep it under. Default: that of the dataset or result that it is made from."""


Request = TypeVar("Request", bound=JobRequest)


@dataclass(frozen=True)
class Prepared:
    """A checked request, reduced to what its job needs."""

    inputs: Bundle
    """Stored until the job ends, and no longer."""
    warnings: Sequence[Notice] = ()
    request: JobRequest | None = None
    """The request to echo, where defaults were filled in from the data."""


@dataclass(frozen=True)
class Outcome:
    """What a job made."""

    result: ResponseModel
    warnings: Sequence[Notice] = ()
    model: Bundle | None = None
    """Kept with the resource for routes that apply it: see `Caller.load_model`."""


@dataclass(frozen=True)
class JobKind(Generic[Request]):
    """A kind of computed resource, served under `/v1/<name>`."""

    name: str
    noun: str
    """One of them in words, for messages and the API reference: "repair map"."""
    request: type[Request]
    result: type[ResponseModel]
    prepare: Callable[[Request, Tables], Prepared]
    """Runs while the caller waits. Raises a `ServiceError` or `InvalidProblem` to refuse the request."""
    run: Callable[[Bundle, Progress], Outcome]
    """Runs in a child process, perhaps more than once, so it must be pure. Raises `JobFailed` to fail."""
    examples: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Request bodies by title, for the API reference. A test runs each."""
    warm_up: Callable[[], None] | None = None
    """Runs when a child process starts, to keep slow imports off the first request."""
    can_swell: bool = False
    """Whether even a small body can be costly, so that every POST under its path must be isolated."""
