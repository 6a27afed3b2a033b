"""How large a frame is, and its rows in batches."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

BATCH_BYTES = 1 << 24
"""The most text in one batch of rows, unless a single row has more."""


def text_bytes(frame: pl.DataFrame) -> int:
    """As written out. In memory it may be far less, since equal cells can share their text."""
    return sum(int(series.estimated_size()) for series in frame if series.dtype == pl.String)


def bounded(frame: pl.DataFrame, row_bytes: int = 0) -> Iterator[pl.DataFrame]:
    """The frame in batches, at least one. `row_bytes` is what each row costs beyond its text."""
    if frame.height < 2 or text_bytes(frame) + row_bytes * frame.height <= BATCH_BYTES:
        yield frame
    else:
        yield from bounded(frame.head(frame.height // 2), row_bytes)
        yield from bounded(frame.slice(frame.height // 2), row_bytes)


def ahead(frames: Iterator[pl.DataFrame]) -> Generator[pl.DataFrame]:
    """The same frames, each made in another thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(next, frames, None)
        while (frame := coming.result()) is not None:
            coming = maker.submit(next, frames, None)
            yield frame
