"""The envelope of a computed resource."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import Field

from evenhand.app.schema import Message, Notice, ResponseModel
from evenhand.app.tables.table import TableUse

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")

Result = TypeVar("Result")


class JobError(ResponseModel):
    """Why a job failed."""

    code: str
    message: Message


class Imported(ResponseModel):
    """Where a model that was stored from a file came from."""

    id: str
    """Its id on the server that made it."""
    created_at: datetime
    checksum: str
    """The model file's."""


class Provenance(ResponseModel):
    """What a result was made from, and by which release."""

    software_version: str
    tables: list[TableUse]
    saved_from: list[str] = Field(default_factory=list)
    """Where a table is rows that a model saved: the ids of that model and of the dataset it was given."""
    imported: Imported | None = Field(None, exclude_if=lambda imported: imported is None)


class Job(ResponseModel):
    """A computed resource without its request and result."""

    id: str
    kind: str
    """The collection it belongs to: it is at `/v1/{kind}/{id}`."""
    name: str | None
    case: str | None = None
    """The case that it is kept under."""
    status: Status
    progress: float
    """From 0 to 1."""
    created_at: datetime
    finished_at: datetime | None
    warnings: list[Notice]
    error: JobError | None
    provenance: Provenance


class Resource(Job, Generic[Result]):
    """A computed resource."""

    request: dict[str, Any]
    """The settings with defaults filled in. Inline rows are replaced by their count."""
    result: Result | None
    """Null unless the job succeeded."""
