"""Frames as a stream of JSON, CSV or Parquet."""

import io
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

# A spreadsheet runs a cell that starts so as a formula, unless the whole cell is a number.
_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?$"
_TIMESTAMP = "%Y-%m-%dT%H:%M:%S%.f"
_CHUNK_BYTES = 1 << 20


def json_rows(frames: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    """The contents of a JSON array of rows, without its brackets."""
    separator = b""
    for frame in frames:
        if frame.height:
            buffer = io.BytesIO()
            frame.with_columns(pl.col(pl.Datetime).dt.to_string(_TIMESTAMP)).write_json(buffer)
            yield separator + buffer.getbuffer()[1:-1]
            separator = b","


def csv_rows(frames: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    """UTF-8 CSV in which text that a spreadsheet would run has an apostrophe put before it."""
    for number, frame in enumerate(frames):
        buffer = io.BytesIO()
        if number == 0:
            header = pl.DataFrame([frame.columns], orient="row")
            _defused(header).write_csv(buffer, include_header=False)
        _defused(frame).write_csv(buffer, include_header=False, datetime_format=_TIMESTAMP)
        yield buffer.getvalue()


def parquet_rows(frames: Iterator[pl.DataFrame], scratch_dir: Path) -> Iterator[bytes]:
    """Parquet ends with its index, so it is written to an unnamed file and sent from there."""
    first = next(frames)
    source = register_io_source(lambda *_: itertools.chain([first], frames), schema=first.schema)
    with tempfile.TemporaryFile(dir=scratch_dir) as file:
        source.sink_parquet(file)
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


def _defused(frame: pl.DataFrame) -> pl.DataFrame:
    # Every such start sorts before "A", and comparing is several times quicker than matching.
    suspects = frame.select((pl.col(pl.String) < "A").any())
    unsafe = [frame[suspect.name] for suspect in suspects if suspect.item()]
    return frame.with_columns(
        ("'" + text)
        .zip_with(text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER), text)
        .rename(text.name)
        for text in unsafe
    )
