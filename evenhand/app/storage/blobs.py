"""A resource's large values, kept in chunks so that no database limit on one value applies."""

from typing import Literal

import sqlalchemy as sa

from evenhand.app.storage.definitions import blobs

BlobName = Literal["request", "input", "result", "model"]

_CHUNK_BYTES = 8 << 20


def write_blob(connection: sa.Connection, resource_id: str, name: BlobName, content: bytes) -> None:
    for position, start in enumerate(range(0, len(content), _CHUNK_BYTES)):
        chunk = content[start : start + _CHUNK_BYTES]
        connection.execute(
            blobs.insert(), {"resource_id": resource_id, "name": name, "position": position, "content": chunk}
        )


def read_blob(connection: sa.Connection, resource_id: str, name: BlobName) -> bytes | None:
    query = sa.select(blobs.c.content).where(blobs.c.resource_id == resource_id, blobs.c.name == name)
    return b"".join(connection.scalars(query.order_by(blobs.c.position))) or None


def delete_blob(connection: sa.Connection, resource_id: str, name: BlobName) -> None:
    connection.execute(blobs.delete().where(blobs.c.resource_id == resource_id, blobs.c.name == name))
