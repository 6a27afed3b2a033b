"""Between a stored resource and its model file."""

from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from evenhand import __version__
from evenhand.app.errors import Forbidden, NotFound
from evenhand.app.jobs import store
from evenhand.app.jobs.kind import JobKind
from evenhand.app.jobs.resource import Provenance
from evenhand.app.schema import Name, Notice
from evenhand.app.storage import cases
from evenhand.app.storage.blobs import read_blob, write_blob
from evenhand.app.storage.definitions import resources
from evenhand.app.storage.records import new_id
from evenhand.app.web.caller import Caller
from evenhand.models.bundle import Bundle
from evenhand.models.files import ModelFile, damaged, write_model

_NAME: TypeAdapter[str | None] = TypeAdapter(Name | None)


def export_model(caller: Caller, kind: str, model_id: str) -> bytes:
    """A model that came from a file keeps that file's origin."""
    if caller.actor.role != "writer":
        raise Forbidden(
            "An auditor's key reads results and reports, never a model's file. Use a writer's key."
        )
    resource, database = caller.read_resource(kind, model_id), caller.services.database
    with database.read() as connection:
        if (stored := read_blob(connection, model_id, "model")) is None:
            raise NotFound(f"{model_id} has no stored model.")
    made = resource["provenance"].pop("imported", None) or resource
    described = {name: made[name] for name in ("id", "created_at")}
    described |= {name: resource[name] for name in ("name", "provenance", "warnings", "request", "result")}
    content = write_model(kind, Bundle.from_bytes(stored), described, __version__)
    with database.write() as connection:
        caller.log_change(connection, "downloaded", kind, model_id)
    return content


def import_model(
    caller: Caller, file: ModelFile, kind: JobKind[Any], name: str | None, case: str | None
) -> tuple[str, bytes]:
    """The new resource's id and JSON. It is stored as a job that has succeeded, in one transaction."""
    made = file.resource
    imported = {"id": made["id"], "created_at": made["created_at"], "checksum": file.checksum}
    try:
        result = to_json(made["result"])
        kind.result.model_validate_json(result)
        job = store.Submission(
            id=new_id(),
            kind=kind.name,
            name=name or _NAME.validate_python(made["name"]),
            request=to_json(made["request"]),
            inputs=b"",
            warnings=[Notice(warning["code"], warning["message"]) for warning in made["warnings"]],
            provenance=Provenance.model_validate(made["provenance"] | {"imported": imported}),
            idempotency_key=None,
            request_hash=None,
        )
    except (ValidationError, PydanticSerializationError) as error:
        raise damaged(f"its description is not that of a {kind.noun}") from error
    with caller.services.database.write() as connection:
        store.insert_job(connection, job)
        store.end_job(connection, job.id, "succeeded")
        connection.execute(resources.update().where(resources.c.id == job.id).values(progress=1.0))
        write_blob(connection, job.id, "result", result)
        write_blob(connection, job.id, "model", file.bundle.to_bytes())
        cases.file_new(connection, kind.name, job.id, case, [])
        caller.log_change(connection, "made", kind.name, job.id)
        return job.id, store.resource_json(connection, store.find_row(connection, job.id), True)
