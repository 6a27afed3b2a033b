"""How a column of text becomes values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import polars as pl

from evenhand.models.tables.typing.dates import written_times
from evenhand.models.tables.typing.findings import DateOrder
from evenhand.models.tables.typing.pooling import Pool
from evenhand.models.tables.typing.profile import DATES, READINGS, trimmed

_SHORT = 2000


@dataclass(frozen=True)
class Plan:
    markers: Sequence[str]
    """The spellings of "no value"."""
    reading: str | None = None
    """None for text."""
    is_padded: bool = True
    has_time: bool = False
    latest_year: int | None = None
    """Where some years have two digits."""

    def written(self, text: pl.Series) -> pl.Series:
        """Without padding, and null where nothing is left."""
        text = trimmed(text) if self.is_padded else text
        return text.set(text == "", None) if "" in self.markers else text

    def values(self, written: pl.Series) -> pl.Series:
        text = written
        if markers := [marker for marker in self.markers if marker]:
            text = text.set(text.is_in(markers), None)
        if self.reading is None:
            return text
        if self.reading in ("integer", "number"):
            return READINGS[self.reading](text)
        distinct = text.drop_nulls().unique()
        if self.reading in DATES:
            values = written_times(distinct, cast(DateOrder, self.reading), self.latest_year or 2068)
            values = values if self.has_time else values.dt.date()
        else:
            values = READINGS[self.reading](distinct)
        if distinct.is_empty():
            return values.extend_constant(None, len(text))
        return text.replace_strict(distinct, values, default=None, return_dtype=values.dtype)


def by_plan(
    plans: Mapping[str, Plan], columns: Mapping[str, pl.Series], step: Callable[[Plan, pl.Series], pl.Series]
) -> dict[str, pl.Series]:
    """`Plan.written` or `Plan.values` of each column. Short columns with one plan go through together."""
    alike: dict[str, list[str]] = {}
    for name, column in columns.items():
        alike.setdefault(repr(plans[name]) + name * (len(column) > _SHORT), []).append(name)
    done: dict[str, pl.Series] = {}
    for names in alike.values():
        pool = Pool.of([columns[name] for name in names])
        parts = pool.split(step(plans[names[0]], pool.values))
        done |= {name: part.rename(name) for name, part in zip(names, parts, strict=True)}
    return done
