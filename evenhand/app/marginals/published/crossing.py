"""The dimensions that a long table has beside those that a request names."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import combined, dense
from evenhand.app.marginals.published.words import Hint
from evenhand.app.tables.columns import to_labels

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
    columns = [frame[name] for name in spare if 1 < frame[name].n_unique() <= most]
    codes = {column.name: dense(column) for column in columns}
    # Of a code and a name that say the same, the name is the one to show.
    columns.sort(key=lambda column: (not has_total(column), _share_with_digits(column), -_length(column)))
    while columns and len(found) < _MOST_DIMENSIONS and key.max() + 1 < frame.height:
        sizes = np.array([codes[column.name].max() + 1 for column in columns])
        cells = np.array([_count(key * size + codes[c.name]) for c, size in zip(columns, sizes, strict=True)])
        is_crossed = (cells >= _DENSE * sizes * (key.max() + 1)) | np.array([*map(has_total, columns)])
        gains = np.where(is_crossed & (cells > key.max() + 1), cells, 0)
        if not gains.any():
            break
        found.append(columns.pop(int(np.argmax(gains))))
        key = combined([key, codes[found[-1].name]], frame.height)
    return sorted(found, key=lambda column: frame.columns.index(column.name))


def has_total(column: pl.Series) -> bool:
    if column.dtype != pl.String or not 1 < len(labels := column.drop_nulls().unique()) <= 200:
        return False
    return Hint.WHOLE in words.total_hints(labels.to_list())


def _share_with_digits(column: pl.Series) -> float:
    return round(float(to_labels(column.head(1000)).str.contains(r"\d").sum()) / min(len(column), 1000), 1)


def _length(column: pl.Series) -> int:
    return int(to_labels(column.head(1000)).str.len_chars().sum())


def _count(codes: np.ndarray) -> int:
    return pl.Series(codes).n_unique()
