"""Parquet, whose own types are kept as nearly as ours allow."""

from collections.abc import Iterator
from typing import IO

import polars as pl
from pydantic_core import to_json

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.names import usable_name
from evenhand.app.tables.reading.options import BATCH_CELLS, check_size


def parquet_frames(file: IO[bytes]) -> Iterator[pl.DataFrame]:
    try:
        file.seek(0)
        table = pl.scan_parquet(file)
        schema = table.collect_schema()
        check_size(len(schema))
        check_size(len(schema), table.select(pl.len()).collect().item())
        for frame in table.collect_batches(chunk_size=BATCH_CELLS // max(len(schema), 1)):
            yield pl.DataFrame([_converted(series.rename(usable_name(series.name))) for series in frame])
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        message = f"The Parquet file cannot be read ({str(error)[:200]}). It may have been cut short."
        raise InvalidInput(message, code="damaged_file") from None


def _converted(series: pl.Series) -> pl.Series:
    dtype = series.dtype
    if dtype in (pl.Boolean, pl.Date):
        return series
    if isinstance(dtype, pl.Datetime):
        in_utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if dtype.time_zone else series
        return in_utc.dt.cast_time_unit("us")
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
