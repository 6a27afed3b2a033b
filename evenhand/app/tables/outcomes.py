"""Reading yes/no columns as users write them, and asking where their meaning is in doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice, RequestModel
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.groups import encode_labels
from evenhand.app.tables.names import loose, quoted
from evenhand.solvers.base import Ints
from evenhand.solvers.scoring.counts import NEGATIVE, POSITIVE, UNLABELLED

Value = str | bool | int | float
Values = Value | Annotated[list[Value], Field(min_length=1, max_length=100)]


class PositiveByColumn(RequestModel):
    label: Values | None = None
    prediction: Values | None = None


MAX_OUTCOMES = 100

_YES = frozenset({"1", "true", "t", "yes", "y", "positive"})
_NO = frozenset({"0", "-1", "false", "f", "no", "n", "negative"})


@dataclass(frozen=True)
class Outcomes:
    codes: Ints
    """For each row, `NEGATIVE`, `POSITIVE`, or `UNLABELLED` for a blank."""
    positive: list[str]
    """The column's values that were read as positive."""
    warnings: list[Notice]


@dataclass(frozen=True)
class _Column:
    field: str
    name: str
    values: list[str]
    codes: Ints

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(map(_key, self.values))

    @property
    def is_conventional(self) -> bool:
        # With 1, 0 and -1 together, either of the last two may mean "unknown".
        return self.keys <= _YES | _NO and not {"0", "-1"} <= self.keys


def read_outcomes(
    series: Mapping[str, pl.Series], positive: Values | PositiveByColumn | None
) -> dict[str, Outcomes]:
    """Read columns, given by their request field. They are read together since they share `positive`."""
    columns = [_encode(field, values) for field, values in series.items()]
    if isinstance(positive, PositiveByColumn):
        meanings = [_meanings([column], getattr(positive, column.field))[0] for column in columns]
    else:
        meanings = _meanings(columns, positive)
    return {column.field: _read(column, keys) for column, keys in zip(columns, meanings, strict=True)}


def _key(value: str) -> str:
    """Also overlooks how a number is spelled."""
    key = loose(value)
    try:
        return to_label(float(key))
    except ValueError:
        return key


def _encode(field: str, series: pl.Series) -> _Column:
    if (distinct := series.drop_nulls().n_unique()) > MAX_OUTCOMES:
        advice = " For scores, give score and threshold instead." if field == "prediction" else ""
        message = (
            f"The column {series.name!r} must hold yes/no outcomes, but has {distinct:,} values.{advice}"
        )
        raise InvalidInput(message, field=field, code="not_binary")
    labels = encode_labels(series)
    if not labels.names:
        raise InvalidInput(
            f"The column {series.name!r} is blank in every row.", field=field, code="empty_column"
        )
    return _Column(field, series.name, labels.names, labels.codes)


def _meanings(columns: Sequence[_Column], positive: Values | None) -> list[frozenset[str]]:
    """For each column, the keys that mean "yes"."""
    if positive is None:
        for column in columns:
            if not column.is_conventional:
                raise _question(column, "Say which with `positive`: a value, or a list of them.")
        return [_YES] * len(columns)

    given = [to_label(value) for value in (positive if isinstance(positive, list) else [positive])]
    keys = frozenset(map(_key, given))
    found = frozenset().union(*(column.keys for column in columns))
    for value in given:
        if columns and _key(value) not in found and not any(_restates(keys, column) for column in columns):
            held = "; ".join(f"{column.name!r} holds {quoted(column.values)}" for column in columns)
            message = f"No row has the positive value {value[:80]!r}: {held}."
            raise InvalidInput(message, field="positive", code="unknown_positive")

    vocabulary = frozenset().union(*(column.keys for column in columns if column.keys & keys))
    meanings = []
    for column in columns:
        if _restates(keys, column):
            meanings.append(_YES if keys <= _YES else _NO)
        elif column.keys & keys or column.keys <= vocabulary:
            meanings.append(keys)
        elif column.is_conventional and not keys & _NO:
            meanings.append(_YES)
        else:
            raise _question(column, 'Give positive for each column: {"label": ..., "prediction": ...}.')
    return meanings


def _restates(keys: frozenset[str], column: _Column) -> bool:
    """Whether `positive` is the column's own yes or no, perhaps in other words: true for 1."""
    return column.is_conventional and (keys <= _YES or keys <= _NO)


def _question(column: _Column, advice: str) -> InvalidInput:
    if column.field == "prediction" and len(column.values) > 2:
        advice += " For scores, give score and threshold instead."
    message = f"Which value of {column.name!r} is positive? It holds {quoted(column.values)}. {advice}"
    return InvalidInput(message, field="positive", code="ambiguous_positive")


def _read(column: _Column, keys: frozenset[str]) -> Outcomes:
    positive = [value for value in column.values if _key(value) in keys]
    negative = [value for value in column.values if _key(value) not in keys]
    warnings = []
    if len(column.keys - keys) > 1 and not column.is_conventional:
        message = (
            f"In {column.name!r}, {quoted(negative)} all count as negative. Blank any that mean unknown."
        )
        warnings.append(Notice(code="several_negative_values", message=message))
    # The last entry is where the code -1, a blank, lands.
    meaning = np.array(
        [*(POSITIVE if value in positive else NEGATIVE for value in column.values), UNLABELLED]
    )
    return Outcomes(meaning[column.codes], positive, warnings)
