"""Parquet and Arrow, whose own types are kept as nearly as ours allow."""

import mmap
from collections.abc import Iterator
from typing import IO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import to_json

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.frames import BATCH_BYTES
from evenhand.app.tables.reading.formats.sheets import Contents, with_positions
from evenhand.app.tables.reading.options import BATCH_CELLS, ReadOptions, check_size, most_unpacked, swollen
from evenhand.app.tables.source import Placement
from evenhand.models.tables.names import quoted, usable_name, written_name
from evenhand.models.tables.typing.findings import Findings
from evenhand.models.tables.typing.report import say_converted

# The text inside a list is copied out for every row, however often it repeats.
_NESTED_ROWS = 512
_DICTIONARY_BYTES, _INDEX_BYTES = 4 << 20, 3


def read_arrow(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    schema, batches = open_batches(file)
    names = {usable_name(name) or "column_1": name for name in schema.names}
    if len(names) < len(schema):
        raise InvalidInput(f"Two columns have the same name, among {quoted(schema.names)}. Rename one.")
    zoned = [
        name
        for name, field in zip(names, schema, strict=True)
        if getattr(field.type, "tz", None) not in (None, "UTC")
    ]
    if zoned:
        say_converted(zoned, findings)
    return Contents(
        _frames(batches, list(names), zoned), Placement(cells=dict(names)), has_nulls=True, has_types=True
    )


def open_batches(file: IO[bytes]) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """Text that the file holds once for many rows comes as a dictionary, whatever the schema says."""
    file.seek(0)
    head = file.read(6)
    if head.startswith(b"PAR1"):
        parquet = pq.ParquetFile(file)
        schema, batches = parquet.schema_arrow, _parquet_batches(file, parquet.metadata)
    else:
        content = pa.py_buffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        if head == b"ARROW1":
            reader = pa.ipc.open_file(content)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = reader = pa.ipc.open_stream(content)
        schema, batches = reader.schema, map(_validated, batches)
    check_size(len(schema))
    is_nested = any(pa.types.is_nested(field.type) for field in schema)
    step = _NESTED_ROWS if is_nested else BATCH_CELLS // max(1, len(schema))
    return schema, (batch.slice(start, step) for batch in batches for start in range(0, len(batch), step))


def _validated(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Arrow is used where it lies, so an offset that points astray would be followed."""
    batch.validate(full=True)
    return batch


def _parquet_batches(file: IO[bytes], metadata: pq.FileMetaData) -> Iterator[pa.RecordBatch]:
    check_size(metadata.num_columns, metadata.num_rows)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    sizes = [
        sum(group.column(at).total_uncompressed_size for at in range(group.num_columns)) for group in groups
    ]
    if sum(sizes) > most_unpacked(file.seek(0, 2)):
        raise swollen()
    for number, (group, size) in enumerate(zip(groups, sizes, strict=True)):
        texts = [
            column
            for at in range(group.num_columns)
            if (column := group.column(at)).physical_type == "BYTE_ARRAY"
        ]
        shared = [column.path_in_schema for column in texts if _is_shared(column)]
        rows = min(BATCH_CELLS // max(1, group.num_columns), BATCH_BYTES * group.num_rows // max(1, size))
        if any("DELTA" in name for column in texts for name in column.encodings):
            rows = min(rows, _NESTED_ROWS)
        parquet = pq.ParquetFile(
            file, metadata=metadata, read_dictionary=shared, buffer_size=1 << 20, pre_buffer=False
        )
        yield from map(_validated, parquet.iter_batches(max(1, rows), row_groups=[number], use_threads=False))


def _is_shared(column: pq.ColumnChunkMetaData) -> bool:
    """Writers give up a dictionary that grows. To read such text as one would hold a whole row group's."""
    encodings = " ".join(column.encodings)
    most_bytes = _DICTIONARY_BYTES + _INDEX_BYTES * column.num_values
    return (
        "DICTIONARY" in encodings
        and "DELTA" not in encodings
        and column.total_uncompressed_size <= most_bytes
    )


def _frames(batches: Iterator[pa.RecordBatch], names: list[str], zoned: list[str]) -> Iterator[pl.DataFrame]:
    position = 0
    for batch in batches if names else ():
        columns = []
        for name, array in zip(names, batch.columns, strict=True):
            is_shared = pa.types.is_dictionary(array.type)
            series = pl.Series(name, array.dictionary if is_shared else array)
            forms = [_converted(series)]
            if name in zoned:
                forms.append(series.dt.to_string("%Y-%m-%dT%H:%M:%S%.f%:z").rename(written_name(name)))
            columns += [form.gather(pl.Series(array.indices)) for form in forms] if is_shared else forms
        yield with_positions(pl.DataFrame(columns), position)
        position += len(batch)


def _converted(series: pl.Series) -> pl.Series:
    dtype = series.dtype
    if isinstance(dtype, pl.Datetime):
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if dtype.time_zone else series
        series = in_utc.dt.cast_time_unit("us")
    if dtype in (pl.Date, pl.Datetime):
        if series.dt.year().is_between(1, 9999).sum() < series.count():
            raise InvalidInput(f"The column {series.name!r} has a date outside the years 1 to 9999.")
        return series
    if dtype == pl.Boolean:
        return series
    if dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128, pl.UInt128):
        return series.cast(pl.Int64)
    if dtype == pl.Float64:
        return series.set(~series.is_finite(), None)
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        values = (
            None if value is None else to_json(value, bytes_mode="hex").decode() for value in series.to_list()
        )
        return pl.Series(series.name, list(values), dtype=pl.String)
    # Other numbers go by way of their digits, so that a single-precision 0.1 stays 0.1.
    text = series.cast(pl.String)
    if dtype.is_float() or dtype.is_decimal():
        return _converted(text.cast(pl.Float64))
    return text
