"""A route's way to what is stored. All that goes through it is logged under the caller's key."""

import json
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import sqlalchemy as sa
from fastapi import Depends, Request

from evenhand.app.errors import Conflict, Forbidden
from evenhand.app.jobs import store
from evenhand.app.jobs.model_cache import ModelCache
from evenhand.app.storage.access_log import Action
from evenhand.app.storage.keys import Actor
from evenhand.app.tables.table import Tables
from evenhand.app.web.services import Services
from evenhand.models.bundle import Bundle

T = TypeVar("T")


class Caller:
    def __init__(self, services: Services, actor: Actor) -> None:
        self.services = services
        self.actor = actor
        self.used: list[str] = []
        """The ids of all that this request has read."""
        self.tables = Tables(services.database, lambda dataset_id: self.log_read("datasets", dataset_id))

    def require_writer(self) -> None:
        """For a GET that gives out raw rows. The guard refuses auditors every other method."""
        if self.actor.role != "writer":
            raise Forbidden("An auditor's key reads results and reports, never raw rows. Use a writer's key.")

    def read_resource(self, kind: str | None, resource_id: str) -> dict[str, Any]:
        """A resource that has succeeded, as the API gives it."""
        with self.services.database.read() as connection:
            row = _succeeded(store.find_row(connection, resource_id, kind))
            resource: dict[str, Any] = json.loads(
                store.resource_json(connection, row, self.actor.role == "writer")
            )
        self.log_read(row.kind, resource_id)
        return resource

    def load_model(self, kind: str, resource_id: str, decode: Callable[[Bundle], T]) -> T:
        """The model that a job stored. What `decode` makes of it is cached: use one for each kind."""

        def check() -> None:
            with self.services.database.read() as connection:
                _succeeded(store.find_row(connection, resource_id, kind))

        self.services.leases.get((kind, resource_id), check)
        self.log_read(kind, resource_id)
        if self.actor.role != "writer":
            # A model's warnings are worded for whoever loads it, so an auditor shares no cache with writers.
            return ModelCache(self.services.database).get(resource_id, decode)
        return self.services.models.get(resource_id, decode)

    def log_read(self, kind: str, object_id: str) -> None:
        self.used.append(object_id)
        self.services.access_log.record_read(self.actor, kind, object_id)

    def log_change(self, connection: sa.Connection, action: Action, kind: str, object_id: str) -> None:
        """Call this in the transaction that makes the change."""
        self.services.access_log.record(connection, self.actor, action, kind, object_id)


def _succeeded(row: sa.Row[Any]) -> sa.Row[Any]:
    if row.status != "succeeded":
        advice = "Wait for it with ?wait=SECONDS." if row.finished_at is None else "Make a new one."
        message = f"/v1/{row.kind}/{row.id} has no result: its status is {row.status}. {advice}"
        raise Conflict(message, code="no_result")
    return row


async def _caller(request: Request) -> Caller:
    return Caller(request.app.state.services, request.state.actor)


CallerDep = Annotated[Caller, Depends(_caller)]
