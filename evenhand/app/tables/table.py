"""One view of a table, whether it is a stored dataset or rows in the request."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Annotated, Any, Self

import polars as pl
from pydantic import ConfigDict, Field, model_serializer, model_validator
from pydantic_core import to_json

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice, RequestModel, ResponseModel
from evenhand.app.storage.database import Database
from evenhand.app.tables import store
from evenhand.app.tables.names import match_name, usable_name
from evenhand.app.tables.reading.inline import column_as_sent, frame_from_rows


class TableRef(RequestModel):
    """A table: give `dataset_id` or `rows`."""

    # pandas writes a blank as NaN, which in a row is a missing value.
    model_config = ConfigDict(allow_inf_nan=True)

    dataset_id: str | None = None
    """The id of an uploaded dataset."""
    rows: list[dict[str, Any]] | None = None
    """One object a row, from column name to value. They are not kept once the job has ended."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset_id is None) == (self.rows is None):
            raise ValueError("Give either dataset_id or rows")
        return self

    @model_serializer
    def _without_rows(self) -> dict[str, Any]:
        return {"dataset_id": self.dataset_id} if self.rows is None else {"row_count": len(self.rows)}


AsUploaded = Annotated[
    bool,
    Field(
        description="Give the dataset's file back as it came, with only the changed or added cells different."
    ),
]


class TableUse(ResponseModel):
    """A table that a result was made from."""

    field: str
    """Where the request gave it, such as `population.data`."""
    dataset_id: str | None
    name: str | None
    row_count: int
    fingerprint: str
    """The dataset's fingerprint, or SHA-256 of the inline rows as compact JSON."""


class Table(ABC):
    """Its columns are Int64, Float64, String, Boolean, Date or Datetime, with null for a missing value."""

    field: str
    columns: list[str]
    row_count: int

    def resolve(self, name: str, field: str) -> str:
        """The column that `name` means, overlooking case and spaces. `field` is where the request gave it."""
        return match_name(name, self.columns, "column", field)

    def column(self, name: str, field: str) -> pl.Series:
        return self.read([self.resolve(name, field)]).to_series()

    @abstractmethod
    def keep_verbatim(self, column: str) -> None:
        """Infer nothing from this column's text, so that a label reads the same alone as among other rows."""

    @abstractmethod
    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        """Whole columns, by their resolved names. Those in `labels` keep their spelling."""

    @abstractmethod
    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        """The rows in order, in frames of bounded size; always at least one."""

    @abstractmethod
    def use(self) -> TableUse: ...


class StoredTable(Table):
    def __init__(
        self, database: Database, dataset: store.Dataset, field: str, warnings: list[Notice]
    ) -> None:
        self.field = field
        self.columns = [column.name for column in dataset.columns]
        self.row_count = dataset.row_count
        self.dataset = dataset
        self._database = database
        self._warnings = warnings

    def resolve(self, name: str, field: str) -> str:
        """A guess about how to read the column is passed on to whatever is made from it."""
        column = super().resolve(name, field)
        self._warnings += [
            notice
            for notice in self.dataset.warnings
            if notice.code.startswith("ambiguous_")
            and repr(column) in notice.message
            and notice not in self._warnings
        ]
        return column

    def keep_verbatim(self, column: str) -> None:
        """A dataset's types were settled on the whole file, when it was uploaded."""

    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        return pl.concat(self.batches(columns), rechunk=True)

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = (), start: int = 0
    ) -> Iterator[pl.DataFrame]:
        names = None if columns is None else list(dict.fromkeys(columns))
        if start < self.row_count:
            return store.read_parts(self._database, self.dataset, names, start)
        dtypes = {column.name: store.DTYPES[column.type] for column in self.dataset.columns}
        return iter([pl.DataFrame(schema={name: dtypes[name] for name in names or dtypes})])

    def use(self) -> TableUse:
        return TableUse(
            field=self.field,
            dataset_id=self.dataset.id,
            name=self.dataset.name,
            row_count=self.row_count,
            fingerprint=self.dataset.fingerprint,
        )


class InlineTable(Table):
    def __init__(self, rows: list[dict[str, Any]], field: str, warnings: list[Notice]) -> None:
        self.field = field
        self.columns = list(dict.fromkeys(name for row in rows for name in row))
        self.row_count = len(rows)
        self.rows = rows
        self._warnings = warnings
        self._typed: dict[str, pl.Series] = {}

    def keep_verbatim(self, column: str) -> None:
        self._require_usable([column])
        sent = self.as_sent(column)
        self._typed[column] = (
            sent.set(sent.str.strip_chars() == "", None) if sent.dtype == pl.String else sent
        )

    def as_sent(self, column: str) -> pl.Series:
        return column_as_sent(self.rows, column)

    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        if untyped := [name for name in dict.fromkeys(columns) if name not in self._typed]:
            self._require_usable(untyped)
            frame, warnings = frame_from_rows(self.rows, untyped)
            self._typed |= zip(untyped, frame.get_columns(), strict=True)
            self._warnings += warnings
        return pl.DataFrame(
            {name: self.as_sent(name) if name in labels else self._typed[name] for name in columns}
        )

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        yield self.read(self.columns if columns is None else columns, labels)

    def _require_usable(self, columns: Sequence[str]) -> None:
        if odd := [name for name in columns if usable_name(name) != name]:
            raise InvalidInput(f"A column named {odd[0][:80]!r} cannot be used. Rename it.", field=self.field)

    def use(self) -> TableUse:
        digest = hashlib.sha256(to_json(self.rows)).hexdigest()
        return TableUse(
            field=self.field, dataset_id=None, name=None, row_count=self.row_count, fingerprint=digest
        )


class Tables:
    """Opens the tables of one request, and remembers them for the result's provenance."""

    def __init__(self, database: Database, on_read: Callable[[str], None]) -> None:
        self.warnings: list[Notice] = []
        """What reading the tables raised. A job gets these without asking; other routes pass them on."""
        self.database = database
        self._on_read = on_read
        self._opened: dict[str, Table] = {}

    def open(self, reference: TableRef, field: str = "data") -> Table:
        """The table that a request gives in `field`. It has at least one row."""
        table: Table
        if reference.dataset_id is not None:
            table = self.stored(reference.dataset_id, field)
        else:
            table = InlineTable(reference.rows or [], field, self.warnings)
        if table.row_count == 0:
            raise InvalidInput("The table has no rows.", field=field, code="empty_table")
        self._opened[field] = table
        return table

    def stored(self, dataset_id: str, field: str | None = None) -> StoredTable:
        with self.database.read() as connection:
            dataset = store.find_dataset(connection, dataset_id, field and f"{field}.dataset_id")
        self._on_read(dataset_id)
        return StoredTable(self.database, dataset, field or "id", self.warnings)

    def uses(self) -> list[TableUse]:
        return [table.use() for table in self._opened.values()]
