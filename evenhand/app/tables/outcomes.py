"""Reading yes/no columns as users write them, and asking where their meaning is in doubt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import polars as pl
from pydantic import Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice, RequestModel
from evenhand.app.tables.table import Table
from evenhand.app.tables.tally import Tally
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.labels import encode_labels
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Ints
from evenhand.solvers.scoring.counts import NEGATIVE, POSITIVE, UNLABELLED

Value = str | bool | int | float
Values = Value | Annotated[list[Value], Field(min_length=1, max_length=100)]


class PositiveByColumn(RequestModel):
    label: Values | None = None
    prediction: Values | None = None


Blank = Literal["negative", "unknown"]
"""What a blank in a yes/no column means."""

MAX_OUTCOMES = 100

_YES = frozenset({"1", "true", "t", "yes", "y", "positive"})
_NO = frozenset({"0", "-1", "false", "f", "no", "n", "negative"})
_REFUSALS = frozenset({"denied", "rejected", "declined", "refused", "failed", "fail", "withdrawn"})


@dataclass(frozen=True)
class Outcomes:
    codes: Ints
    """For each row, `NEGATIVE`, `POSITIVE`, or `UNLABELLED` for a blank."""
    positive: list[str]
    """The column's values that were read as positive."""
    warnings: list[Notice]


@dataclass(frozen=True)
class OutcomeIndex:
    """A yes/no column, in memory that does not grow with its rows."""

    tally: Tally
    read: Outcomes
    """With a code for each value in the tally."""

    def batches(self) -> Iterator[Ints]:
        """Each row's code, in step with `Table.batches`."""
        return (self.read.codes[positions] for positions in self.tally.positions())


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

    @property
    def may_lack_yes(self) -> bool:
        """Whether a positive value that no row has is likelier to be true than mistyped."""
        return (len(self.keys) == 1 and not self.keys & _YES) or self.keys <= _REFUSALS


def read_outcomes(
    series: Mapping[str, pl.Series], positive: Values | PositiveByColumn | None
) -> dict[str, Outcomes]:
    """Read columns, given by their request field. They are read together since they share `positive`."""
    return _read_together([_encode(field, values) for field, values in series.items()], positive, {})


def index_outcomes(
    table: Table,
    columns: Mapping[str, str],
    positive: Values | PositiveByColumn | None,
    blanks: Mapping[str, Blank | None] | None = None,
) -> dict[str, OutcomeIndex]:
    """As `read_outcomes`, from the columns' names. `blanks` is by field, for a request that can give it."""
    tallies = {field: _tally(table, table.resolve(name, field), field) for field, name in columns.items()}
    encoded = [_encode(field, tally.values.to_series(), tally.rows) for field, tally in tallies.items()]
    read = _read_together(encoded, positive, blanks or {})
    return {field: OutcomeIndex(tally, read[field]) for field, tally in tallies.items()}


def read_part(series: pl.Series, field: str, positive: Values | None) -> Ints:
    """Outcome codes for some of a column's rows. A value's meaning owes nothing to the values beside it."""
    if series.null_count() == len(series):
        return np.full(len(series), UNLABELLED)
    column = _encode(field, series)
    keys = _meanings([column], None)[0] if positive is None else frozenset(map(_key, _listed(positive)))
    if keys <= _YES or keys <= _NO:
        keys = _YES if keys <= _YES else _NO
    elif not keys & _NO and not any(key.lstrip("-")[:1].isdigit() for key in keys):
        # A word such as "hired" may be meant for the other column, and this one hold yes and no.
        keys |= _YES
    return _read(column, keys, {field: "unknown"}).codes


def _read_together(
    columns: Sequence[_Column], positive: Values | PositiveByColumn | None, blanks: Mapping[str, Blank | None]
) -> dict[str, Outcomes]:
    if isinstance(positive, PositiveByColumn):
        meanings = [_meanings([column], getattr(positive, column.field))[0] for column in columns]
    else:
        meanings = _meanings(columns, positive)
    return {column.field: _read(column, keys, blanks) for column, keys in zip(columns, meanings, strict=True)}


def _listed(positive: Values) -> list[str]:
    return [to_label(value) for value in (positive if isinstance(positive, list) else [positive])]


def _key(value: str) -> str:
    """Also overlooks how a number is spelled."""
    key = normalise(value)
    try:
        return to_label(float(key))
    except ValueError:
        return key


def _tally(table: Table, name: str, field: str) -> Tally:
    if (tally := Tally.of(lambda: table.batches([name]), MAX_OUTCOMES + 1)) is None:
        raise _not_binary(name, field)
    return tally


def _not_binary(name: str, field: str) -> InvalidInput:
    advice = " For scores, give score and threshold instead." if field == "prediction" else ""
    message = f"The column {name!r} must hold yes/no outcomes, but has over {MAX_OUTCOMES} values.{advice}"
    return InvalidInput(message, field=field, code="not_binary")


def _encode(field: str, series: pl.Series, rows: Ints | None = None) -> _Column:
    if series.drop_nulls().n_unique() > MAX_OUTCOMES:
        raise _not_binary(series.name, field)
    labels = encode_labels(series, rows)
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

    given = _listed(positive)
    keys = frozenset(map(_key, given))
    found = frozenset().union(*(column.keys for column in columns))
    absent = [value for value in given if _key(value) not in found]
    # A batch in which nobody was approved has no row to spell the positive value.
    lacking = [
        column.field for column in columns if absent and column.may_lack_yes and not column.keys & keys
    ]
    for value in absent:
        if columns and not lacking and not any(_restates(keys, column) for column in columns):
            held = "; ".join(f"{column.name!r} holds {quoted(column.values)}" for column in columns)
            message = f"No row has the positive value {value[:80]!r}: {held}."
            raise InvalidInput(message, field="positive", code="unknown_positive")

    vocabulary = frozenset().union(*(column.keys for column in columns if column.keys & keys))
    meanings = []
    for column in columns:
        if _restates(keys, column):
            meanings.append(_YES if keys <= _YES else _NO)
        elif column.keys & keys or column.keys <= vocabulary or column.field in lacking:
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


def _read(column: _Column, keys: frozenset[str], blanks: Mapping[str, Blank | None]) -> Outcomes:
    positive = [value for value in column.values if _key(value) in keys]
    negative = [value for value in column.values if _key(value) not in keys]
    warnings = []
    if not positive and not column.is_conventional:
        message = (
            f"No row of {column.name!r} has the positive value: it holds only {quoted(negative)}, so every "
            "row counts as negative. If that is a surprise, check how the positive value is spelled."
        )
        warnings.append(Notice(code="no_positive_value", message=message))
    elif len(column.keys - keys) > 1 and not column.is_conventional:
        message = (
            f"In {column.name!r}, {quoted(negative)} all count as negative. Blank any that mean unknown."
        )
        warnings.append(Notice(code="several_negative_values", message=message))
    blank = blanks.get(column.field)
    if blank is None and not negative and (column.codes < 0).any():
        blank = "negative"
        remedy = f'set `blank_{column.field}` to "unknown"' if column.field in blanks else "remove those rows"
        message = (
            f"{column.name!r} holds only {quoted(positive)} and blanks, like a box that is ticked or not, so "
            f"a blank is taken to mean no. If blanks are unknown or still pending, {remedy}."
        )
        warnings.append(Notice(code="blank_means_no", message=message))
    # The last entry is where the code -1, a blank, lands.
    meaning = [POSITIVE if value in positive else NEGATIVE for value in column.values]
    codes = np.array([*meaning, NEGATIVE if blank == "negative" else UNLABELLED])[column.codes]
    return Outcomes(codes, positive, warnings)
