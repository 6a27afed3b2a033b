"""Which isolated requests are small. Those never queue behind large ones."""

import re

import sqlalchemy as sa

from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import dataset_parts, datasets

SMALL_BYTES = 256 << 10
"""The most that a small request sends, and that the datasets which it names take in the database."""

_SMALL_ROWS = 20_000
_ID = re.compile(rb"\b[0-9a-f]{24}\b")
_MOST_IDS = 100


def is_small(database: Database, path: str, body: bytes) -> bool:
    """For a request whose whole body is given."""
    ids = {found.decode() for found in _ID.findall(path.encode(errors="replace") + b" " + body)}
    if not ids or len(ids) > _MOST_IDS:
        return not ids
    rows = sa.select(sa.func.sum(datasets.c.row_count)).where(datasets.c.id.in_(ids))
    size = sa.select(sa.func.sum(sa.func.length(dataset_parts.c.parquet))).where(
        dataset_parts.c.dataset_id.in_(ids)
    )
    with database.read() as connection:
        return (connection.scalar(rows) or 0) <= _SMALL_ROWS and (connection.scalar(size) or 0) <= SMALL_BYTES
