"""Datasets in the database, as Parquet parts: any machine can read them, one part at a time."""

import hashlib
import io
import json
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any, Literal

import polars as pl
import sqlalchemy as sa
import zstandard
from pydantic import Field
from pydantic_core import to_json

from evenhand.app.errors import NotFound
from evenhand.app.schema import Notice, Page, Paging, ResponseModel
from evenhand.app.storage.database import Database
from evenhand.app.storage.definitions import dataset_files, dataset_parts, datasets
from evenhand.app.storage.records import is_id, new_id, read_page, to_datetime
from evenhand.app.tables.frames import bounded
from evenhand.app.tables.source import Source, first_format_guesses, withheld
from evenhand.models.tables.columns import is_spelled, present
from evenhand.models.tables.names import POSITION, is_users, written_name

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
_CHUNK_BYTES = 1 << 23
_PLAIN_FACTS = ("format", "packed", "encoding", "separator", "sheet", "header", "header_rows", "skipped_rows")


def type_name(dtype: pl.DataType) -> ColumnType:
    return next(name for name, known in DTYPES.items() if known == dtype)


class Column(ResponseModel):
    name: str
    type: ColumnType
    missing: int
    """How many rows have no value."""
    label: str | None = Field(None, exclude_if=lambda label: label is None)
    """What a second header row calls it. A request may name it so."""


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
    case: str | None = None
    """The case that it is kept under."""

    def for_auditor(self) -> "Dataset":
        """With nothing that could quote a cell or a line."""
        inferred = {key: self.inferred[key] for key in _PLAIN_FACTS if key in self.inferred}
        if "columns" in self.inferred:
            inferred["columns"] = {
                name: {key: fact for key, fact in facts.items() if key != "missing_markers"}
                for name, facts in self.inferred["columns"].items()
            }
        return self.model_copy(update={"inferred": inferred, "warnings": [*map(withheld, self.warnings)]})


class StagedRows:
    """Rows encoded into a temporary file, ready for one short transaction to store them.

    A part has the table's columns and, where the frames bring them, each row's position in its file and
    the written text of columns that it cannot be had back from.
    """

    def __init__(self, schema: Mapping[str, pl.DataType], file: IO[bytes]) -> None:
        self.file = file
        self.row_count = 0
        self.parts: list[tuple[int, int]] = []
        """The first row and the size in bytes of each part."""
        self.chunks: Iterable[bytes] = ()
        """The uploaded file, compressed."""
        self.columns = [
            Column(name=name, type=type_name(dtype), missing=0)
            for name, dtype in schema.items()
            if is_users(name)
        ]
        self._names = [column.name for column in self.columns]
        self.digest = hashlib.sha256(json.dumps(self._names).encode())
        self._respelled: set[str] = set()
        self._unlike_casts: set[str] = set()
        self._unlike_labels: set[str] = set()

    def add(self, frame: pl.DataFrame) -> None:
        for rows in frame.iter_slices(max(1, min(_PART_ROWS, _PART_CELLS // frame.width))):
            for part in bounded(rows):
                self._add_part(part)

    def described(self, source: Source) -> Source:
        codes = self._unlike_casts & self._unlike_labels
        respelled = [name for name in self._names if name in codes or name in self._respelled]
        return source.model_copy(update={"respelled": respelled, "codes": sorted(codes)})

    def _add_part(self, part: pl.DataFrame) -> None:
        text, parquet = io.BytesIO(), io.BytesIO()
        part[self._names].write_csv(text, include_header=False)
        self.digest.update(text.getbuffer())
        columns = {series.name: series for series in part}
        for column in self.columns:
            column.missing += columns[column.name].null_count()
            self._compare(columns[column.name], columns.get(written_name(column.name)))
        if POSITION in columns:
            # Less the row's own number, it is nearly constant and takes no room.
            part = part.with_columns(pl.col(POSITION) - pl.int_range(pl.len()))
        part.write_parquet(parquet, compression="lz4", statistics=False)
        self.parts.append((self.row_count, self.file.write(parquet.getbuffer())))
        self.row_count += part.height

    def _compare(self, values: pl.Series, written: pl.Series | None) -> None:
        """Numbers that are all spelled as 1.0 and 1.5, or all as 1 and 1.5, are their own labels."""
        name = values.name
        if written is not None and (
            not values.dtype.is_numeric() or written.null_count() < values.null_count()
        ):
            self._respelled.add(name)
        if written is not None and values.dtype.is_numeric():
            for unlike, as_labels in ((self._unlike_casts, False), (self._unlike_labels, True)):
                if name not in unlike and not is_spelled(
                    values, present(written, values), as_labels=as_labels
                ):
                    unlike.add(name)
        elif (
            values.dtype == pl.Float64
            and name not in self._unlike_labels
            and (values == values.floor()).any()
        ):
            self._unlike_labels.add(name)


@contextmanager
def stage_rows(
    scratch_dir: Path, frames: Iterator[pl.DataFrame], upload: IO[bytes] | None = None
) -> Iterator[StagedRows]:
    """`frames` are one or more."""
    with (
        tempfile.TemporaryFile(dir=scratch_dir) as file,
        tempfile.TemporaryFile(dir=scratch_dir) as packed,
        ThreadPoolExecutor(1) as thread,
    ):
        sizes = thread.submit(_compress, upload, packed)
        rows = None
        for frame in frames:
            rows = rows or StagedRows(frame.schema, file)
            rows.add(frame)
        assert rows is not None
        rows.chunks = map(packed.read, sizes.result())
        file.seek(0)
        yield rows


def _compress(upload: IO[bytes] | None, packed: IO[bytes]) -> list[int]:
    """The size of each chunk."""
    if upload is None:
        return []
    upload.seek(0)
    compressor = zstandard.ZstdCompressor(level=1)
    sizes = [
        packed.write(compressor.compress(chunk)) for chunk in iter(lambda: upload.read(_CHUNK_BYTES), b"")
    ]
    packed.seek(0)
    return sizes


def insert_dataset(
    connection: sa.Connection,
    rows: StagedRows,
    name: str | None,
    inferred: Mapping[str, Any],
    warnings: Sequence[Notice],
    source: Source,
) -> Dataset:
    dataset_id = new_id()
    for column in rows.columns:
        column.label = inferred.get("labels", {}).get(column.name)
    values = {
        "id": dataset_id,
        "name": name,
        "created_at": time.time(),
        "row_count": rows.row_count,
        "fingerprint": rows.digest.hexdigest(),
        "columns": to_json(rows.columns).decode(),
        "inferred": to_json(inferred).decode(),
        "warnings": to_json(list(warnings)).decode(),
        "source": rows.described(source).model_dump_json(),
    }
    connection.execute(datasets.insert(), values)
    for first_row, size in rows.parts:
        part = {"dataset_id": dataset_id, "first_row": first_row, "parquet": rows.file.read(size)}
        connection.execute(dataset_parts.insert(), part)
    for position, content in enumerate(rows.chunks):
        chunk = {"dataset_id": dataset_id, "position": position, "content": content}
        connection.execute(dataset_files.insert(), chunk)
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


def find_source(connection: sa.Connection, dataset: Dataset) -> Source:
    if stored := connection.scalar(sa.select(datasets.c.source).where(datasets.c.id == dataset.id)):
        return Source.model_validate_json(stored)
    types = {column.name: column.type for column in dataset.columns}
    return Source(guesses=first_format_guesses(types, dataset.inferred, dataset.warnings))


def read_parts(
    database: Database, dataset: Dataset, names: Sequence[str] | None, start: int = 0
) -> Iterator[pl.DataFrame]:
    """The rows from `start` on, with those of `names` that each part has, or all its columns.

    No connection is held between parts, so a slow reader blocks no one.
    """
    parts = dataset_parts.c
    latest = sa.select(parts.first_row, parts.parquet).where(parts.dataset_id == dataset.id)
    while start < dataset.row_count:
        with database.read() as connection:
            query = latest.where(parts.first_row <= start).order_by(parts.first_row.desc()).limit(1)
            part = connection.execute(query).first()
        if part is None:
            raise _deleted(dataset)
        wanted = None if names is None else list(names)
        if wanted and not all(map(is_users, wanted)):
            held = pl.read_parquet_schema(part.parquet)
            wanted = [name for name in wanted if name in held]
        frame = pl.read_parquet(part.parquet, columns=wanted)
        if POSITION in frame:
            frame = frame.with_columns(pl.col(POSITION) + pl.int_range(pl.len()))
        frame = frame.slice(start - part.first_row)
        start += frame.height
        yield from bounded(frame)


def read_upload(database: Database, dataset: Dataset) -> Iterator[bytes]:
    """The file as it came, a chunk at a time."""
    chunks = dataset_files.c
    with database.read() as connection:
        count = connection.scalar(sa.select(sa.func.count()).where(chunks.dataset_id == dataset.id))
    for position in range(count or 1):
        with database.read() as connection:
            query = sa.select(chunks.content).where(
                chunks.dataset_id == dataset.id, chunks.position == position
            )
            content = connection.scalar(query)
        if content is None:
            raise _deleted(dataset)
        yield zstandard.decompress(content)


def _deleted(dataset: Dataset) -> NotFound:
    return NotFound(f"The dataset {dataset.id} was deleted while it was being read.")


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
        case=row.case_name,
    )
