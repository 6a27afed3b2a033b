"""Feature columns as the terms of a linear model, alike in fitting and in scoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from evenhand.models.errors import InvalidInput
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.labels import encode_labels, positions_among, same_number
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Floats, Ints

MAX_LEVELS = 50

# More spellings of each value than this are not worth merging to find out.
_SPELLINGS = 20


@dataclass(frozen=True)
class Encoding:
    column: str
    levels: list[str] | None = None
    """The values of a text column. The first, the commonest, is the baseline and has no term."""

    @classmethod
    def learn(cls, series: pl.Series) -> Self:
        if series.dtype != pl.String:
            return cls(column=series.name)
        distinct = series.drop_nulls().unique().str.strip_chars()
        # Numbers with a stray word among them are a mistake to point out, and not categories.
        if distinct.cast(pl.Float64, strict=False).null_count() < len(distinct) / 2:
            return cls(column=series.name)
        labels = encode_labels(series) if len(distinct) <= MAX_LEVELS * _SPELLINGS else None
        if labels is None or len(labels.names) > MAX_LEVELS:
            count = len(distinct if labels is None else labels.names)
            raise InvalidInput(
                f"The feature {series.name!r} is text with {count:,} values, past the limit of "
                f"{MAX_LEVELS}. Merge its rare values, or leave it out.",
                field="features",
                code="too_many_levels",
            )
        counts = np.bincount(labels.codes + 1, minlength=len(labels.names) + 1)[1:]
        return cls(
            column=series.name, levels=[labels.names[code] for code in np.argsort(-counts, kind="stable")]
        )

    @property
    def terms(self) -> list[str]:
        if self.levels is None:
            return [self.column]
        return [f"{self.column}={level}" for level in self.levels[1:]]

    def encode(self, series: pl.Series, field: str, first_row: int = 0) -> Floats:
        """A column for each term, with NaN in the rows that are blank."""
        if self.levels is None:
            return to_numbers(series, field, first_row)[:, None]
        codes = known_codes(series, self.levels, "value", field, first_row)
        indicators = (codes == np.arange(1, len(self.levels))[:, None]).astype(np.float64)
        indicators[:, codes < 0] = np.nan
        return indicators.T


def known_codes(series: pl.Series, known: Sequence[str], noun: str, field: str, first_row: int) -> Ints:
    """Each row's index in `known`, or -1 for a blank. A value that the fit never saw is refused."""
    if series.dtype == pl.String:
        exact = positions_among(series, known)
        if np.count_nonzero(exact < 0) == series.null_count():
            return exact
    labels = encode_labels(series)
    index = {normalise(name): code for code, name in enumerate(known)}
    keys = [
        normalise(name if normalise(name) in index else same_number(name, known)) for name in labels.names
    ]
    if unseen := [code for code, key in enumerate(keys) if key not in index]:
        row = int(np.argmax(np.isin(labels.codes, unseen)))
        raise InvalidInput(
            f"Row {first_row + row + 1:,} has the {noun} {labels.names[labels.codes[row]][:80]!r} in "
            f"{series.name!r}, which the model was not fitted on. It knows {quoted(known)}. "
            "Leave such rows out, or fit on data that has them.",
            field=field,
            code=f"unseen_{noun}",
        )
    codes: Ints = np.array([*(index[key] for key in keys), -1])[labels.codes]
    return codes
