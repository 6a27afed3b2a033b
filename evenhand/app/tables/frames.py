"""How large a frame is, and how its values are spelled."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

BATCH_BYTES = 1 << 24
"""The most text in one batch of rows, unless a single row has more."""

_EXACT_INTEGERS = 2.0**53
_FIRST_LOOK = 64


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


def to_labels(series: pl.Series) -> pl.Series:
    """The column as text, alike whatever type it was read as: 1 and 1.0 are both "1"."""
    if series.dtype == pl.Float64:
        is_whole = (series == series.round()) & (series.abs() <= _EXACT_INTEGERS)
        return series.cast(pl.Int64, strict=False).cast(pl.String).zip_with(is_whole, series.cast(pl.String))
    return series.cast(pl.String)


def present(text: pl.Series, values: pl.Series) -> pl.Series:
    """The text of the values that are not missing, under their name."""
    return (text.set(values.is_null(), None) if values.has_nulls() else text).rename(values.name)


def is_spelled(values: pl.Series, text: pl.Series, *, as_labels: bool = False) -> bool:
    """Whether `text` can be had back from `values`, by a cast or else by `to_labels`."""
    for rows in (_FIRST_LOOK, len(values)):
        part = values.head(rows)
        if not (to_labels(part) if as_labels else part.cast(pl.String)).equals(text.head(rows)):
            return False
    return True
