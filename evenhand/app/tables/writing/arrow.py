"""Parquet and Arrow with some columns replaced or added. The others keep their types."""

import itertools
from collections.abc import Iterator
from typing import IO

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from evenhand.app.tables.reading.formats.arrow import open_batches
from evenhand.app.tables.writing.revisions import CannotRewrite, Change, Revision
from evenhand.app.tables.writing.upload import Upload


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    is_stream = upload.file.read(4) == b"\xff" * 4
    is_parquet = upload.inferred["format"] == "parquet"
    tables = _revised(*open_batches(upload.file), revisions, keeps_dictionaries=is_parquet or is_stream)
    try:
        first = next(tables)
        new_writer = pq.ParquetWriter if is_parquet else pa.ipc.new_stream if is_stream else pa.ipc.new_file
        with new_writer(out, first.schema) as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError):
        raise CannotRewrite("a new value does not fit its column's type") from None


def _revised(
    schema: pa.Schema,
    batches: Iterator[pa.RecordBatch],
    revisions: Iterator[Revision],
    keeps_dictionaries: bool,
) -> Iterator[pa.Table]:
    """An Arrow file has one dictionary a column, so a changed column there cannot have its own."""
    held: list[pa.RecordBatch] = []
    for revision in revisions:
        taken, lacking = [], len(revision.positions)
        while lacking:
            batch = held.pop() if held else next(batches)
            taken.append(pa.Table.from_batches([batch.slice(0, lacking)]).cast(schema))
            held += [batch.slice(lacking)] if len(batch) > lacking else []
            lacking -= len(taken[-1])
        table = pa.concat_tables(taken)
        for name, change in revision.changes.items():
            if name not in schema.names:
                table = table.append_column(name, _array(change.values))
                continue
            column, field = _merged(table[name], change), schema.field(name)
            if (
                keeps_dictionaries
                and pa.types.is_dictionary(field.type)
                and column.type == field.type.value_type
            ):
                column = column.dictionary_encode().cast(field.type)
            table = table.set_column(schema.get_field_index(name), field.with_type(column.type), column)
        yield table


def _merged(old: pa.ChunkedArray, change: Change) -> pa.ChunkedArray:
    """In the old column's type if that is of the new values' kind, with the unchanged cells as they were."""
    kind = old.type.value_type if pa.types.is_dictionary(old.type) else old.type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    new = _array(change.text if is_text else change.values)
    is_alike = is_text or any(
        is_kind(kind) and is_kind(new.type) for is_kind in (pa.types.is_integer, pa.types.is_floating)
    )
    merged = pc.if_else(_array(change.is_changed), new, old.cast(new.type))
    return merged.cast(kind) if is_alike else merged


def _array(series: pl.Series) -> pa.Array:
    return series.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
