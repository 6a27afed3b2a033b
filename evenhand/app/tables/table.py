"""One view of a table, whether it is a stored dataset or rows in the request."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice
from typing import Annotated, Any, Self

import polars as pl
from pydantic import (
    ConfigDict,
    Field,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic_core import to_json

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.schema import Notice, RequestModel, ResponseModel
from evenhand.app.storage.database import Database
from evenhand.app.tables import store
from evenhand.app.tables.frames import ahead
from evenhand.app.tables.reading.options import check_size
from evenhand.app.tables.source import Source
from evenhand.models.tables import table as base
from evenhand.models.tables.columns import present
from evenhand.models.tables.inline import column_as_sent, column_names
from evenhand.models.tables.memory import MemoryTable
from evenhand.models.tables.names import written_name

_MANY_ROWS, _FEW_CELLS = 100_000, 50_000
_MAX_INLINE_CELLS = 16_000_000


class TableRef(RequestModel):
    """A table: give `dataset_id` or `rows`."""

    # pandas writes a blank as NaN, which in a row is a missing value.
    model_config = ConfigDict(allow_inf_nan=True)

    dataset_id: str | None = None
    """The id of an uploaded dataset."""
    rows: list[dict[str, Any]] | None = None
    """One object a row, from column name to value. They are not kept once the job has ended."""

    @field_validator("rows", mode="wrap")
    @classmethod
    def _objects(cls, rows: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """Pydantic would copy every row, and build an error for every row that is no object."""
        if not isinstance(rows, list):
            return validate(rows)
        for number, row in enumerate(rows, 1):
            if not isinstance(row, dict):
                raise ValueError(
                    f'Each row must be an object from column name to value, such as {{"age": 31}}, but row '
                    f"{number:,} is not. To send rows as lists, upload them to /v1/datasets with a header row"
                )
        return rows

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


class Table(base.Table):
    """A table that a request gives, which can say where it came from."""

    @abstractmethod
    def use(self) -> TableUse: ...


def written_text(part: pl.DataFrame, column: str) -> pl.Series:
    """A column's text in one of a stored table's `parts`, with the words that stood for a blank."""
    name = written_name(column)
    return part[name].rename(column) if name in part else part[column].cast(pl.String)


class StoredTable(Table):
    def __init__(
        self, database: Database, dataset: store.Dataset, source: Source, field: str, warnings: list[Notice]
    ) -> None:
        self.field = field
        self.columns = [column.name for column in dataset.columns]
        self.row_count = dataset.row_count
        self.dataset = dataset
        self.source = source
        self.headings = {column.name: column.label for column in dataset.columns if column.label}
        self._database = database
        self._warnings = warnings
        self._verbatim: set[str] = set()
        self._held: list[pl.DataFrame] = []

    def resolve(self, name: str, field: str) -> str:
        """A guess about how to read the column is passed on to whatever is made from it."""
        column = super().resolve(name, field)
        self._warnings += [
            guess.notice
            for guess in self.source.guesses
            if column in guess.columns and guess.notice not in self._warnings
        ]
        return column

    def keep_verbatim(self, column: str) -> None:
        self._verbatim.add(column)

    def read(self, columns: Sequence[str], labels: Collection[str] = ()) -> pl.DataFrame:
        return pl.concat(self.batches(columns, labels), rechunk=True)

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = (), start: int = 0
    ) -> Iterator[pl.DataFrame]:
        names = self.columns if columns is None else list(dict.fromkeys(columns))
        written = [written_name(name) for name in self._codes(labels) if name in names]
        return (self.view(part, labels)[names] for part in self.parts([*names, *written], start))

    def written(self, column: str) -> pl.Series:
        parts = self.parts([column, written_name(column)])
        return pl.concat(present(written_text(part, column), part[column]) for part in parts)

    def parts(self, names: Sequence[str] | None = None, start: int = 0) -> Iterator[pl.DataFrame]:
        """Batches as they are stored: by default with the rows' positions and written text."""
        if start == 0 and 0 < self.row_count * len(self.columns) <= _FEW_CELLS and self._is_one_part():
            (part,) = self._held
            return iter([part if names is None else part[[name for name in names if name in part]]])
        if start < self.row_count:
            parts = store.read_parts(self._database, self.dataset, names, start)
            return ahead(parts) if start == 0 and self.row_count > _MANY_ROWS else parts
        dtypes = {column.name: store.DTYPES[column.type] for column in self.dataset.columns}
        return iter([pl.DataFrame(schema=dtypes)])

    def _is_one_part(self) -> bool:
        """A small table is read once, however many passes are made over it."""
        self._held = self._held or [*islice(store.read_parts(self._database, self.dataset, None), 2)]
        return len(self._held) == 1

    def view(self, part: pl.DataFrame, labels: Collection[str] = ()) -> pl.DataFrame:
        """One of `parts`, with its labels as text."""
        codes = [name for name in self._codes(labels) if name in part]
        return (
            part.with_columns(present(written_text(part, name), part[name]) for name in codes)
            if codes
            else part
        )

    def upload(self) -> Iterator[bytes]:
        """The file as it came, where `source.placement` says that it is kept."""
        return store.read_upload(self._database, self.dataset)

    def _codes(self, labels: Collection[str]) -> list[str]:
        return [name for name in self.source.codes if name in labels or name in self._verbatim]

    def use(self) -> TableUse:
        return TableUse(
            field=self.field,
            dataset_id=self.dataset.id,
            name=self.dataset.name,
            row_count=self.row_count,
            fingerprint=self.dataset.fingerprint,
        )


class InlineTable(MemoryTable, Table):
    def __init__(self, rows: list[dict[str, Any]], field: str, warnings: list[Notice]) -> None:
        super().__init__(rows, column_names(rows), len(rows), field, warnings)
        self.rows = rows

    def as_sent(self) -> pl.DataFrame:
        """All the columns, with nothing inferred."""
        check_size(len(self.columns))
        if len(self.columns) * self.row_count > _MAX_INLINE_CELLS:
            message = f"A file can be made of {_MAX_INLINE_CELLS:,} inline cells at most. Upload the table."
            raise TooLarge(message, field=self.field)
        return pl.DataFrame({name: column_as_sent(self.rows, name) for name in self.columns})

    def batches(
        self, columns: Sequence[str] | None = None, labels: Collection[str] = ()
    ) -> Iterator[pl.DataFrame]:
        if columns is None:
            check_size(len(self.columns))
        return super().batches(columns, labels)

    def use(self) -> TableUse:
        digest = hashlib.sha256(b"[")
        for start in range(0, self.row_count, _MANY_ROWS):
            digest.update(b"," * (start > 0) + to_json(self.rows[start : start + _MANY_ROWS])[1:-1])
        digest.update(b"]")
        return TableUse(
            field=self.field,
            dataset_id=None,
            name=None,
            row_count=self.row_count,
            fingerprint=digest.hexdigest(),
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
            source = store.find_source(connection, dataset)
        self._on_read(dataset_id)
        return StoredTable(self.database, dataset, source, field or "id", self.warnings)

    def uses(self) -> list[TableUse]:
        return [table.use() for table in self._opened.values()]
