"""Datasets in the database, as Parquet parts: any machine can read them, one part at a time."""

import hashlib
import io
import json
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, Literal

import polars as pl
import sqlalchemy as sa
from pydantic_core import to_json

from evenhand.app.errors import NotFound
from evenhand.app.schema import Notice, Page, Paging, ResponseModel
from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import dataset_parts, datasets
from evenhand.app.storage.records import is_id, new_id, read_page, to_datetime

ColumnType = Literal["integer", "number", "text", "boolean", "date", "timestamp"]

DTYPES: dict[ColumnType, pl.DataType] = {
    "integer": pl.Int64(),
    "number": pl.Float64(),
    "text": pl.String(),
    "boolean": pl.Boolean(),
    "date": pl.Date(),
    "timestamp": pl.Datetime("us"),
}

_PART_ROWS = 1 << 18
_PART_CELLS = 1 << 21


def type_name(dtype: pl.DataType) -> ColumnType:
    return next(name for name, known in DTYPES.items() if known == dtype)


class Column(ResponseModel):
    name: str
    type: ColumnType
    missing: int
    """How many rows have no value."""


class Dataset(ResponseModel):
    """A stored table."""

    id: str
    name: str | None
    created_at: datetime
    row_count: int
    columns: list[Column]
    fingerprint: str
    """SHA-256 of the names and values as read, so the same for one table however it was saved."""
    inferred: dict[str, Any]
    """What was worked out about the file, such as its format, encoding and separator."""
    warnings: list[Notice]


@dataclass(frozen=True)
class StagedRows:
    """Rows encoded into a temporary file, ready for one short transaction to store them."""

    columns: list[Column]
    row_count: int
    fingerprint: str
    file: IO[bytes]
    parts: list[tuple[int, int]]
    """The first row and the size in bytes of each part."""


@contextmanager
def stage_rows(
    scratch_dir: Path, schema: Mapping[str, pl.DataType], frames: Iterable[pl.DataFrame]
) -> Iterator[StagedRows]:
    digest = hashlib.sha256(json.dumps(list(schema)).encode())
    missing = dict.fromkeys(schema, 0)
    parts, row_count = [], 0
    with tempfile.TemporaryFile(dir=scratch_dir) as file:
        for frame in frames:
            for part in frame.iter_slices(max(1, min(_PART_ROWS, _PART_CELLS // frame.width))):
                text, parquet = io.BytesIO(), io.BytesIO()
                part.write_csv(text, include_header=False)
                digest.update(text.getbuffer())
                part.write_parquet(parquet, compression="lz4", statistics=False)
                parts.append((row_count, file.write(parquet.getbuffer())))
                row_count += part.height
            for series in frame:
                missing[series.name] += series.null_count()
        file.seek(0)
        columns = [
            Column(name=name, type=type_name(dtype), missing=missing[name]) for name, dtype in schema.items()
        ]
        yield StagedRows(columns, row_count, digest.hexdigest(), file, parts)


def insert_dataset(
    connection: sa.Connection,
    rows: StagedRows,
    name: str | None,
    inferred: Mapping[str, Any],
    warnings: Sequence[Notice],
) -> Dataset:
    dataset_id = new_id()
    values = {
        "id": dataset_id,
        "name": name,
        "created_at": time.time(),
        "row_count": rows.row_count,
        "fingerprint": rows.fingerprint,
        "columns": to_json(rows.columns).decode(),
        "inferred": to_json(inferred).decode(),
        "warnings": to_json(list(warnings)).decode(),
    }
    connection.execute(datasets.insert(), values)
    for first_row, size in rows.parts:
        part = {"dataset_id": dataset_id, "first_row": first_row, "parquet": rows.file.read(size)}
        connection.execute(dataset_parts.insert(), part)
    return find_dataset(connection, dataset_id)


def find_dataset(connection: sa.Connection, dataset_id: str, field: str | None = None) -> Dataset:
    query = sa.select(datasets).where(datasets.c.id == dataset_id)
    row = connection.execute(query).first() if is_id(dataset_id) else None
    if row is None:
        message = f"No dataset has the id {dataset_id[:80]!r}. GET /v1/datasets lists those that are stored."
        raise NotFound(message, field=field)
    return _to_dataset(row)


def list_datasets(connection: sa.Connection, paging: Paging) -> Page[Dataset]:
    query = sa.select(datasets).order_by(datasets.c.created_at.desc(), datasets.c.id)
    rows, total = read_page(connection, query, paging)
    return Page(
        items=[_to_dataset(row) for row in rows], total=total, limit=paging.limit, offset=paging.offset
    )


def delete_dataset(connection: sa.Connection, dataset_id: str) -> None:
    """Removes its rows too. Call `Database.scrub` once the transaction has ended."""
    find_dataset(connection, dataset_id)
    connection.execute(datasets.delete().where(datasets.c.id == dataset_id))


def read_parts(
    database: Database, dataset: Dataset, names: list[str] | None, start: int = 0
) -> Iterator[pl.DataFrame]:
    """The rows from `start` on. No connection is held between parts, so a slow reader blocks no one."""
    parts = dataset_parts.c
    latest = sa.select(parts.first_row, parts.parquet).where(parts.dataset_id == dataset.id)
    while start < dataset.row_count:
        with database.read() as connection:
            query = latest.where(parts.first_row <= start).order_by(parts.first_row.desc()).limit(1)
            part = connection.execute(query).first()
        if part is None:
            raise NotFound(f"The dataset {dataset.id} was deleted while it was being read.")
        frame = pl.read_parquet(part.parquet, columns=names).slice(start - part.first_row)
        start += frame.height
        yield frame


def _to_dataset(row: sa.Row[Any]) -> Dataset:
    return Dataset(
        id=row.id,
        name=row.name,
        created_at=to_datetime(row.created_at),
        row_count=row.row_count,
        fingerprint=row.fingerprint,
        columns=json.loads(row.columns),
        inferred=json.loads(row.inferred),
        warnings=json.loads(row.warnings),
    )
