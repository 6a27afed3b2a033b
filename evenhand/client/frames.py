"""Between a user's frame and the Polars frame that travels. pandas is never imported unless the user has."""

import sys
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import polars as pl

_ADDED = ("_decision", "_score", "_row", "_weight")


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def is_frame(table: object) -> bool:
    return isinstance(table, pl.DataFrame) or is_pandas(table)


def to_polars(frame: Any) -> pl.DataFrame:
    """A pandas index is not sent."""
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame([_column(column).rename(str(name)) for name, column in frame.items()])


def like(frame: pl.DataFrame, original: object) -> Any:
    return frame.to_pandas() if is_pandas(original) else frame


def with_changes(original: Any, answer: pl.DataFrame, changed: Sequence[str], rows: pl.Series | None) -> Any:
    """The user's own frame, with its index and types, but for the changed and added columns of the answer.

    `rows` gives each answered row's place in the original, where they are not one for one.
    """
    names = {str(name): name for name in original.columns}
    new = [column for column in answer if column.name in changed or column.name not in names]
    if not is_pandas(original):
        kept = original if rows is None else original[rows]
        return kept.with_columns(_as_before(column, original.schema.get(column.name)) for column in new)
    kept = original.copy() if rows is None else original.iloc[rows.to_numpy()].copy()
    for column in new:
        name, values = names.get(column.name, column.name), column.to_pandas().set_axis(kept.index)
        kept[name] = _as_before_in_pandas(values, kept[name].dtype) if column.name in names else values
    return kept


def _column(column: Any) -> pl.Series:
    try:
        return pl.Series(pl.from_pandas(column))
    except (ValueError, TypeError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
        # Mixed types, or objects that only Python knows.
        texts = [
            None if is_blank else str(cell) for cell, is_blank in zip(column, column.isna(), strict=True)
        ]
        return pl.Series(texts, dtype=pl.String)


def _as_before(column: pl.Series, dtype: pl.DataType | None) -> pl.Series:
    """In the type that it had, unless that would change a value."""
    with suppress(pl.exceptions.PolarsError):
        if dtype is not None and column.cast(dtype).cast(column.dtype).equals(column):
            return column.cast(dtype)
    return column


def _as_before_in_pandas(values: Any, dtype: Any) -> Any:
    known = getattr(dtype, "categories", None)
    with suppress(ValueError, TypeError, OverflowError):
        if known is None or values.dropna().isin(known).all():
            typed = values.astype(dtype)
            if typed.astype(values.dtype).equals(values):
                return typed
    return values


def changed_columns(repaired: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The columns that a model writes. Names match as on the server, whatever their case and spaces."""

    def normalise(name: str) -> str:
        return "".join(unicodedata.normalize("NFKC", name).split()).casefold().removesuffix(".")

    misspelled = {normalise(name) for name in repaired if name not in columns}
    return [name for name in columns if name in (*repaired, *_ADDED) or normalise(name) in misspelled]
