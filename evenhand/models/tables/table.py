"""One view of a table, wherever its rows are."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import MappingProxyType

import polars as pl

from evenhand.models.tables.names import match_name, normalise


class Table(ABC):
    """Its columns are Int64, Float64, String, Boolean, Date or Datetime, with null for a missing value."""

    field: str
    columns: list[str]
    row_count: int
    headings: Mapping[str, str] = MappingProxyType({})
    """What a second header row calls each column."""

    def resolve(self, name: str, field: str) -> str:
        """The column that `name` means, overlooking case and spaces. `field` is where the request gave it."""
        if self.headings and normalise(name) not in map(normalise, self.columns):
            headed = [
                column for column, heading in self.headings.items() if normalise(heading) == normalise(name)
            ]
            name = headed[0] if len(headed) == 1 else name
        return match_name(name, self.columns, "column", field)

    def column(self, name: str, field: str) -> pl.Series:
        return self.read([self.resolve(name, field)]).to_series()

    @abstractmethod
    def keep_verbatim(self, column: str) -> None:
        """From now on give this column as labels, which read the same alone as among other rows."""

    @abstractmethod
    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        """Whole columns, by their resolved names.

        Those in `labels` come as text where numbers would lose their spelling, as 1.1 and 1.10 would.
        """

    @abstractmethod
    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        """The rows in order, in frames of bounded size; always at least one."""

    @abstractmethod
    def written(self, column: str) -> pl.Series:
        """A whole column's text as it was written, without padding, and null where it is missing."""
