"""The dimensions that a long table has beside those that a request names."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import combined, dense
from evenhand.models.tables.columns import to_labels

_MOST_DIMENSIONS = 8
_DENSE = 0.5
"""The least share of the combinations with the keys that a dimension has rows for."""


def crossed(frame: pl.DataFrame, keys: Sequence[str], spare: Sequence[str]) -> list[pl.Series]:
    """Of the spare columns, those that are crossed with the keys, until they tell all the rows apart."""
    found: list[pl.Series] = []
    key = combined([dense(frame[name]) for name in keys], frame.height)
    if key.max(initial=0) + 1 >= frame.height:
        return found
    most = frame.height / _DENSE / (key.max() + 1)
    totalled = {name for name in spare if has_total(frame[name])}
    columns = [frame[name] for name in spare if name in totalled or 1 < frame[name].n_unique() <= most]
    codes = {column.name: dense(column) for column in columns}
    # Of a code and a name that say the same, the name is the one to show.
    columns.sort(
        key=lambda column: (column.name not in totalled, _share_with_digits(column), -_length(column))
    )
    while columns and len(found) < _MOST_DIMENSIONS and key.max() + 1 < frame.height:
        sizes = np.array([codes[column.name].max() + 1 for column in columns])
        cells = np.array([_count(key * size + codes[c.name]) for c, size in zip(columns, sizes, strict=True)])
        is_crossed = (cells >= _DENSE * sizes * (key.max() + 1)) | [c.name in totalled for c in columns]
        gains = np.where(is_crossed & (cells > key.max() + 1), cells, 0)
        if not gains.any():
            break
        found.append(columns.pop(int(np.argmax(gains))))
        key = combined([key, codes[found[-1].name]], frame.height)
    return sorted(found, key=lambda column: frame.columns.index(column.name))


def has_total(column: pl.Series) -> bool:
    if column.dtype != pl.String or not 1 < len(labels := column.drop_nulls().unique()) <= MAX_POINTS:
        return False
    return max(words.total_hints(labels.to_list())) >= words.Hint.SUBTOTAL


def _share_with_digits(column: pl.Series) -> float:
    return round(float(to_labels(column.head(1000)).str.contains(r"\d").sum()) / min(len(column), 1000), 1)


def _length(column: pl.Series) -> int:
    return int(to_labels(column.head(1000)).str.len_chars().sum())


def _count(codes: np.ndarray) -> int:
    return pl.Series(codes).n_unique()
