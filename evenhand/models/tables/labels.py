"""A column's values as labels, which match whatever their case and spaces."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Ints

SEPARATOR = " / "
"""Joins the labels of several columns into the name of an intersectional group."""

# Each of Polars' queries costs a millisecond or two, however few its rows.
_FEW_ENTRIES = 500
# Up to so many, comparing a column with each label is quicker than hashing it.
_FEW_LABELS = 10


@dataclass(frozen=True)
class Labels:
    """A column's distinct values, with those that differ only in case or spaces taken as one."""

    names: list[str]
    codes: Ints
    """For each row, an index into `names`, or -1 where the value is missing."""
    merged: list[list[str]]
    """The sets of spellings that were taken as one, the kept spelling first."""


def encode_labels(series: pl.Series, rows: Ints | None = None) -> Labels:
    """Each label keeps its commonest spelling, so the result does not depend on the order of the rows.

    `rows` is how many rows each entry stands for, where that is not one.
    """
    values, counts = _counted(series, rows)
    spelled = to_labels(values).to_list()
    spellings: dict[str, list[tuple[int, str]]] = {}
    for label, count in zip(spelled, counts, strict=True):
        if key := normalise(label):
            spellings.setdefault(key, []).append((-count, label))
    ranked = [[label for _, label in sorted(found)] for found in spellings.values()]
    if series.dtype == pl.String:
        ranked.sort(key=lambda labels: labels[0].strip().casefold())
        if all(_as_number(labels[0]) is not None for labels in ranked):
            ranked.sort(key=lambda labels: float(labels[0]))
    code_of = {label: code for code, labels in enumerate(ranked) for label in labels}
    new = [code_of.get(label, -1) for label in spelled]
    if len(series) <= _FEW_ENTRIES:
        known = dict(zip(values.to_list(), new, strict=True))
        codes = np.array([known.get(value, -1) for value in series.to_list()], dtype=np.int64)
    else:
        coded = series.replace_strict(
            values, pl.Series(new, dtype=pl.Int64), default=-1, return_dtype=pl.Int64
        )
        codes = coded.fill_null(-1).to_numpy()
    merged = [labels for labels in ranked if len(labels) > 1]
    return Labels([labels[0].strip() for labels in ranked], codes, merged)


def _counted(series: pl.Series, rows: Ints | None) -> tuple[pl.Series, list[int]]:
    """The distinct values in order, and the rows that have each."""
    if len(series) > _FEW_ENTRIES:
        entries = series.to_frame("value").with_columns(rows=1 if rows is None else pl.Series(rows))
        counts = entries.drop_nulls().group_by("value").sum().sort("value")
        return counts["value"], counts["rows"].to_list()
    found: Counter[Any] = Counter()
    for at, value in enumerate(series.to_list()):
        found[value] += 1 if rows is None else int(rows[at])
    values = sorted(found.keys() - {None})
    return pl.Series(values, dtype=series.dtype), [found[value] for value in values]


def positions_among(labels: pl.Series, known: Sequence[str]) -> Ints:
    """Each row's index in `known`, which are distinct, where it is spelled exactly so, and otherwise -1."""
    if len(known) > _FEW_LABELS:
        found = labels.replace_strict(list(known), range(len(known)), default=-1, return_dtype=pl.Int64)
        return found.fill_null(-1).to_numpy()
    places = np.zeros(len(labels), dtype=np.uint8)
    for place, label in enumerate(known, 1):
        places += labels.eq_missing(label).to_numpy() * np.uint8(place)
    return places.astype(np.int64) - 1


def same_number(label: str, names: Sequence[str]) -> str:
    """The one name that is the same number, or else the label. JSON cannot tell 1.10 from 1.1."""
    number = _as_number(label)
    same = [] if number is None or label in names else [name for name in names if _as_number(name) == number]
    return same[0] if len(same) == 1 else label


def _as_number(label: str) -> float | None:
    try:
        return number if math.isfinite(number := float(label)) else None
    except ValueError:
        return None
