"""An axis is a map's view of one feature: its values, its bins, its bands or its categories."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from evenhand.models.bands import Band, read_label
from evenhand.models.directory import Directory
from evenhand.models.tables.columns import to_label, to_labels, to_numbers
from evenhand.models.tables.names import normalise
from evenhand.models.tables.typing.numbers import written_numbers
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.transport.projection import Position, count_reached, place_between

Value = int | float | str
Kind = Literal["numeric", "categorical", "ordinal"]


@dataclass(frozen=True)
class Located:
    """A column on an axis. A row that is missing or unknown has some valid position, which means nothing."""

    position: Position
    is_missing: Bools
    is_unknown: Bools
    is_outside: Bools
    is_label: Bools | None = None
    """On an axis of bands, the rows that hold a label and not a number. None if the column is no text."""


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    weight: float
    values: Floats
    """Ascending coordinates: the values themselves, each bin's median, or each category's number."""
    labels: list[str] | None = None
    """The categories, for a categorical or ordinal feature."""
    edges: Floats | None = None
    pools: Floats | None = None
    """For a binned feature, the values that a row arriving in each bin may take."""
    span: tuple[float, float] | None = None
    """The range that was seen. None for categories, and for given edges, whose end bins are open."""
    ordered: bool = False
    """Whether `labels` run from lowest to highest."""
    bands: list[Band] | None = None
    """For a feature that was published in bands, the band that each bin is."""
    directory: Directory | None = None
    """For codes or people's names, how to find one that is not spelled as a label is."""

    @property
    def is_pooled(self) -> bool:
        """Whether its levels are classes of the directory's entries, and so no values that a row can have."""
        return self.directory is not None and len(self.directory.keys) != len(self.values)

    @property
    def kind(self) -> Kind:
        return "numeric" if self.labels is None else "ordinal" if self.ordered else "categorical"

    @property
    def is_categorical(self) -> bool:
        """Whether its values have no order."""
        return self.kind == "categorical"

    @cached_property
    def band_labels(self) -> list[str] | None:
        return None if self.bands is None else [band.label for band in self.bands]

    def level_of(self, text: str) -> int | None:
        """The category, level or band that a label names. A number that is no band's label gives None."""
        if self.directory is None:
            return self._labelled_level(text)
        level = None if self.is_pooled else self._levels.get(normalise(text))
        level = int(self._codes(pl.Series([text]))[0]) if level is None else level
        return None if level < 0 else level

    def _labelled_level(self, text: str) -> int | None:
        if (level := self._levels.get(normalise(text))) is not None:
            return level
        if self.bands is None:
            # A label that was once read as a number has lost its spelling.
            number = _number(text)
            return None if number is None else self._levels.get(to_label(number))
        written = read_label(text)
        if written is None or _number(text) is not None:
            return None
        # The same band in other words, or a narrower one.
        low = self.bands[0].lower if written.low == -math.inf and self.bands[0].lower <= 0 else written.low
        for level, band in enumerate(self.bands):
            if band.lower <= low < band.upper and written.high <= band.upper:
                own = read_label(band.label)
                return None if own and own.units and written.units and own.units != written.units else level
        return None

    def locate(self, column: pl.Series, field: str, first_row: int = 0) -> Located:
        nowhere = np.zeros(len(column), dtype=bool)
        is_missing = column.is_null().to_numpy() if column.has_nulls() else nowhere
        if self.labels is not None:
            codes = self._codes(to_labels(column))
            return Located(Position(np.maximum(codes, 0)), is_missing, (codes < 0) & ~is_missing, nowhere)
        if self.bands is not None and column.dtype == pl.String:
            return self._locate_text(column, is_missing, field)
        values = to_numbers(column, field, first_row)
        is_outside = nowhere if self.span is None else (values < self.span[0]) | (values > self.span[1])
        if column.has_nulls():
            values = np.where(is_missing, self.values[0], values)
        if self.edges is None:
            return Located(place_between(self.values, values), is_missing, nowhere, is_outside)
        level = count_reached(self.edges, values)
        if self.bands is not None:
            uppers = np.array([band.upper for band in self.bands])
            is_outside = (values < self.bands[0].lower) | (values >= uppers[level])
        return Located(Position(level), is_missing, nowhere, is_outside)

    def numbers(self, text: pl.Series) -> pl.Series:
        """The numbers in a column of text. Null for anything else, and for a band's label such as "2"."""
        numbers = written_numbers(text.str.strip_chars(), "point", pl.Float64)
        is_number = (numbers.abs() <= 1e150) & ~text.is_in(self.band_labels or [])
        return numbers.set(~is_number.fill_null(False), None)

    def shown(self, coordinates: Floats) -> list[Value]:
        """Coordinates as the user knows them."""
        if self.labels is not None:
            return [self.labels[int(code)] for code in coordinates]
        return list((coordinates.astype(np.int64) if is_whole(coordinates) else coordinates).tolist())

    def describe(self) -> dict[str, Any]:
        """What a result says of the feature."""
        return {
            "name": self.name,
            "kind": self.kind,
            "levels": len(self.values),
            "edges": None if self.edges is None else self.edges.tolist(),
            "labels": self.labels if self.ordered else self.band_labels,
        }

    def to_json(self) -> dict[str, Any]:
        arrays = {"values": self.values, "edges": self.edges, "pools": self.pools}
        lists = {name: None if array is None else array.tolist() for name, array in arrays.items()}
        stored = {"name": self.name, "weight": self.weight, "labels": self.labels, "span": self.span, **lists}
        if self.ordered:
            stored["ordered"] = True
        if self.bands is not None:
            stored["bands"] = [[band.label, repr(band.lower), repr(band.upper)] for band in self.bands]
        if self.directory is not None:
            stored["directory"] = self.directory.to_json()
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Axis":
        edges, pools = (
            None if stored[name] is None else np.array(stored[name]) for name in ("edges", "pools")
        )
        bands = [Band(label, float(lower), float(upper)) for label, lower, upper in stored.get("bands", [])]
        return cls(
            stored["name"],
            stored["weight"],
            np.array(stored["values"]),
            stored["labels"],
            edges,
            pools,
            stored["span"],
            stored.get("ordered", False),
            bands or None,
            Directory.from_json(stored["directory"]) if "directory" in stored else None,
        )

    @cached_property
    def _levels(self) -> dict[str, int]:
        return {normalise(label): level for level, label in enumerate(self.labels or self.band_labels or [])}

    def _codes(self, labels: pl.Series) -> Ints:
        """Each label's level, or -1."""
        if self.directory is not None and self.is_pooled:
            return self.directory.levels_of(labels)
        seen = labels.drop_nulls().unique()
        levels = pl.Series([self._labelled_level(label) for label in seen], dtype=pl.Int64)
        if self.directory is not None and levels.has_nulls():
            levels = levels.zip_with(levels.is_not_null(), pl.Series(self.directory.levels_of(seen)))
        return labels.replace_strict(seen, levels, default=-1).cast(pl.Int64).fill_null(-1).to_numpy()

    def _locate_text(self, column: pl.Series, is_missing: Bools, field: str) -> Located:
        """Labels and numbers may share a column."""
        numbers = self.numbers(column)
        is_number = numbers.is_not_null()
        by_number = self.locate(numbers, field)
        codes = self._codes(column.set(is_number, None))
        is_label = codes >= 0
        is_unknown = ~(is_label | is_missing | is_number.to_numpy())
        level = np.where(is_label, codes, by_number.position.lower)
        return Located(Position(level), is_missing, is_unknown, by_number.is_outside, is_label)


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if abs(number) < 2.0**53 else None


def is_whole(values: Floats) -> bool:
    return bool(((values == np.round(values)) & (np.abs(values) <= 2.0**53)).all())
