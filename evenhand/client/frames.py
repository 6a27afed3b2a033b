"""Between a user's table and the Polars columns that travel. pandas is never imported unless the user has."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from evenhand.models.tables.names import normalise

_REFERENCES = ({"rows"}, {"dataset_id"})


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def is_frame(table: object) -> bool:
    return isinstance(table, pl.DataFrame) or is_pandas(table)


def is_row(data: object) -> bool:
    """A mapping that is neither a resource nor the API's own way to give a table."""
    return isinstance(data, Mapping) and not hasattr(data, "kind") and data.keys() not in _REFERENCES


def as_rows(data: Any) -> list[dict[str, Any]] | None:
    """The rows of a list, of `{"rows": [...]}` or of one row. None for anything else."""
    if is_row(data):
        return [dict(data)]
    rows = data.get("rows") if isinstance(data, Mapping) else data
    return rows if isinstance(rows, list) and all(isinstance(row, dict) for row in rows) else None


def wants_one_row(data: object, kind: str, mode: str | None) -> bool:
    """One row comes back as one row, unless the model makes several of it."""
    return is_row(data) and kind != "forecasts" and mode != "split"


def names(frame: Any) -> list[str]:
    found = [str(name) for name in frame.columns]
    if len(set(found)) < len(found):
        twice = next(name for name in found if found.count(name) > 1)
        raise ValueError(f"The frame has two columns named {twice!r}. Rename one.")
    return found


def column(frame: Any, name: str) -> pl.Series:
    if isinstance(frame, pl.DataFrame):
        return frame.get_column(name)
    return _from_pandas(frame.iloc[:, names(frame).index(name)]).rename(name)


def to_polars(frame: Any) -> pl.DataFrame:
    """A pandas index is not sent."""
    if isinstance(frame, pl.DataFrame):
        return frame
    named = zip(names(frame), frame.items(), strict=True)
    return pl.DataFrame([_from_pandas(values).rename(name) for name, (_, values) in named])


def like(frame: pl.DataFrame, original: object) -> Any:
    if not is_pandas(original):
        return frame
    return sys.modules["pandas"].DataFrame({series.name: _to_pandas(series) for series in frame})


def with_changes(original: Any, new: Iterable[pl.Series], rows: Any, copies: Mapping[str, str]) -> Any:
    """The user's own frame, with its index and types, but for the `new` columns.

    `rows` gives each new row's place in the original, where they are not one for one. `copies` names those
    of the new columns that are copies, and the original's column for each.
    """
    own = dict(zip(names(original), original.columns, strict=True))
    if not is_pandas(original):
        before = original if rows is None else original[rows]
        return before.with_columns(
            before[copies[series.name]].rename(series.name)
            if series.name in copies
            else _as_before(series, original.schema.get(series.name))
            for series in new
        )
    before = original if rows is None else original.iloc[rows]
    # From pandas 3 on, a shallow copy is copied when it is written to.
    after = before.copy(deep=int(sys.modules["pandas"].__version__.partition(".")[0]) < 3)
    for series in new:
        if series.name in copies:
            after[series.name] = before[own[copies[series.name]]]
            continue
        name, values = own.get(series.name, series.name), _to_pandas(series).set_axis(after.index)
        after[name] = _as_before_in_pandas(values, after[name].dtype) if series.name in own else values
    return after


def repaired_columns(repaired: Sequence[str], columns: Sequence[str]) -> list[str]:
    """The columns of a map's features. Names match as on the server, whatever their case and spaces."""
    misspelled = {normalise(name) for name in repaired if name not in columns}
    return [name for name in columns if name in repaired or normalise(name) in misspelled]


def _from_pandas(values: Any) -> pl.Series:
    try:
        try:
            return pl.Series(pl.from_pandas(values))
        except ImportError:
            # Polars asks for PyArrow for all but NumPy's own types, and the light install has none.
            return pl.Series(_cells(values))
    except (ValueError, TypeError, NotImplementedError, OverflowError, pl.exceptions.PolarsError):
        # Mixed types, or objects that only Python knows.
        return pl.Series([None if cell is None else str(cell) for cell in _cells(values)], dtype=pl.String)


def _cells(values: Any) -> list[Any]:
    return [None if is_blank else cell for cell, is_blank in zip(values.tolist(), values.isna(), strict=True)]


def _to_pandas(series: pl.Series) -> Any:
    try:
        return series.to_pandas()
    except ImportError:
        return sys.modules["pandas"].Series(series.to_numpy(writable=True), name=series.name)


def _as_before(series: pl.Series, dtype: pl.DataType | None) -> pl.Series:
    """In the type that it had, unless that would change a value."""
    if dtype is None or dtype == series.dtype:
        return series
    with suppress(pl.exceptions.PolarsError):
        if (typed := series.cast(dtype)).cast(series.dtype).equals(series):
            return typed
    return series


def _as_before_in_pandas(values: Any, dtype: Any) -> Any:
    known = getattr(dtype, "categories", None)
    with suppress(ValueError, TypeError, OverflowError):
        if values.dtype != dtype and (known is None or values.dropna().isin(known).all()):
            typed = values.astype(dtype)
            if typed.astype(values.dtype).equals(values):
                return typed
    return values
