"""Choosing a table's rows by their values."""

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_POINTS
from evenhand.app.marginals.request import TableReading
from evenhand.app.tables.table import Table
from evenhand.models.tables.columns import to_label, to_labels
from evenhand.models.tables.names import match_name, normalise
from evenhand.solvers.base import Bools

SECTION = "section"


class Where:
    """The rows that a request chooses by their values."""

    def __init__(self, table: Table, reading: TableReading, field: str, *, has_sections: bool = True) -> None:
        self._field = f"{field}.where"
        wanted = {
            table.resolve(name, self._field): _labels(values)
            for name, values in (reading.where or {}).items()
            if not (has_sections and is_virtual(table, name))
        }
        self._wanted = {name: _as_read(table, name, values) for name, values in wanted.items()}
        self._seen: dict[str, dict[str, None]] = {name: {} for name in self._wanted}
        self.columns = list(self._wanted)

    def mask(self, batch: pl.DataFrame) -> Bools:
        mask = np.ones(batch.height, dtype=bool)
        for name, values in self._wanted.items():
            labels, wanted = to_labels(batch[name]), {*map(normalise, values)}
            seen = labels.drop_nulls().unique(maintain_order=True).to_list()
            matching = [label for label in seen if normalise(label) in wanted]
            self._seen[name] |= dict.fromkeys(matching + seen[: max(0, MAX_POINTS - len(self._seen[name]))])
            mask &= labels.is_in(matching).fill_null(False).to_numpy()
        return mask

    def require(self, rows: int) -> None:
        """Once every batch has been seen."""
        for name, values in self._wanted.items():
            seen = {normalise(label): label for label in self._seen[name]}
            for value in values:
                match_name(value, list(seen.values()), "value", f"{self._field}.{name}")
        if not rows:
            raise InvalidInput("No row has all of these values.", field=self._field, code="empty_table")


def is_virtual(table: Table, name: str) -> bool:
    """Whether a name is that of the sections inside a column's labels."""
    return normalise(name) == SECTION and all(normalise(column) != SECTION for column in table.columns)


def chosen_columns(table: Table, reading: TableReading, field: str) -> list[str]:
    names = [name for name in reading.where or {} if not is_virtual(table, name)]
    return [table.resolve(name, f"{field}.where") for name in names]


def chosen_values(reading: TableReading) -> dict[str, str]:
    return {name: " or ".join(_labels(values)) for name, values in (reading.where or {}).items()}


def wanted_sections(reading: TableReading) -> list[str]:
    return next(
        (_labels(values) for name, values in (reading.where or {}).items() if normalise(name) == SECTION), []
    )


def _as_read(table: Table, column: str, wanted: list[str]) -> list[str]:
    """A date may be given as the file has it, or in ISO form."""
    if not next(table.batches([column]))[column].dtype.is_temporal():
        return wanted
    dates = pl.DataFrame({"written": table.written(column), "read": to_labels(table.read([column])[column])})
    read = {normalise(written): value for written, value in dates.drop_nulls().unique().iter_rows()}
    return [read.get(normalise(value), value) for value in wanted]


def _labels(values: object) -> list[str]:
    return [*map(to_label, values if isinstance(values, list) else [values])]
