"""A map, a rule or a post-processor on a Spark DataFrame. Needs the `spark` extra. See docs/spark.md."""

import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import polars as pl
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, types

from evenhand.client.answers import Applied, applied
from evenhand.client.local import File, Model, bind, checked_options, load, refusals
from evenhand.models.errors import InvalidInput, Notice, ServiceError
from evenhand.models.kinds import KINDS
from evenhand.models.model import Application, Counts, Options, add_counts
from evenhand.models.tables.inline import column_as_sent
from evenhand.models.tables.memory import BATCH_ROWS, MemoryTable
from evenhand.models.tables.typing.numbers import MISSING
from evenhand.models.tables.typing.profile import trimmed

__all__ = ["apply"]

# A row's place means nothing where the partitions may change.
_POSITION = "_row"
_TYPES = {
    pl.Int64: types.LongType(),
    pl.Float64: types.DoubleType(),
    pl.String: types.StringType(),
    pl.Boolean: types.BooleanType(),
    pl.Date: types.DateType(),
    pl.Datetime: types.TimestampNTZType(),
}

_open = lru_cache(maxsize=4)(Model)


def apply(model: Model | File, data: DataFrame, **options: Any) -> Applied[DataFrame]:
    """The rows, report and warnings of `Model.apply`, however `data` is partitioned.

    The report takes one Spark job over the columns that the model reads, which also finds any bad row.
    The rows are a lazy DataFrame. A map in `sample` mode needs a `key`.
    """
    model = model if isinstance(model, Model) else load(model)
    with refusals():
        asked = Options(**checked_options(model.kind, options))
        if KINDS[model.kind].bind is None:
            message = (
                "A forecaster needs whole trajectories. Call its own apply in groupBy(...).applyInPandas."
            )
            raise InvalidInput(message, field="model")
        if "key" in KINDS[model.kind].options and asked.mode == "sample" and asked.key is None:
            raise InvalidInput(
                "On Spark a map needs a column that identifies people, since rows have no fixed order there.",
                field="key",
                code="missing_key",
            )
        task = _Task(bytes(model), asked, data.columns)
        bound = task.bind(None)
        if twice := [name for name in data.columns if data.columns.count(name) > 1]:
            raise InvalidInput(f"Two columns are named {twice[0]!r}. Rename one.", field="data")
        # Columns go by number, since `mapInArrow` takes a dot in a name for a struct's field.
        numbered = data.toDF(*(f"_{at}" for at in range(len(data.columns))))
        read = numbered.select([f"_{data.columns.index(name)}" for name in bound.reads])
        counts = _gathered(read.mapInArrow(task.count, "counts binary").collect())
        summary = bound.summarise(counts)
    schema = _schema(data.schema, counts, bound.copies)
    rows = numbered.mapInArrow(lambda batches: task.edit(batches, schema), schema)
    return applied(rows, summary.report, [notice.to_json() for notice in summary.warnings])


class _Batch(MemoryTable):
    """Types are the schema's. To guess them from text, as for a whole table, would depend on the batch."""

    def _infer(self, names: Sequence[str]) -> tuple[dict[str, pl.Series], list[Notice]]:
        columns = {name: column_as_sent(self._given, name) for name in names}
        texts = {name: trimmed(series) for name, series in columns.items() if series.dtype == pl.String}
        return columns | {name: text.set(text.is_in(list(MISSING)), None) for name, text in texts.items()}, []


@dataclass(frozen=True)
class _Task:
    """What is sent to the executors: the model as its file, which each decodes once."""

    content: bytes
    options: Options
    columns: list[str]

    def bind(self, rows: pa.Table | None) -> Application:
        def column(name: str) -> pl.Series:
            return pl.Series(name, [] if rows is None else rows[name])

        table = _Batch(column, self.columns, 0 if rows is None else len(rows), "data", [])
        return bind(_open(self.content), table, self.options)

    def count(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """One row for a partition: its counts, or its refusal, which Spark would bury in a stack trace."""
        counts: Any = {}
        first_row = 0
        try:
            for rows in self._named(batches):
                bound = self.bind(rows)
                counts = add_counts([counts, self._counted(bound, first_row)])
                first_row += len(rows)
        except ServiceError as error:
            partition = TaskContext.get().partitionId()
            counts = type(error), f"In partition {partition}: {error.message}", error.field, error.code
        yield pa.record_batch({"counts": [pickle.dumps(counts)]})

    def edit(self, batches: Iterable[pa.RecordBatch], schema: types.StructType) -> Iterator[pa.RecordBatch]:
        for rows in self._named(batches):
            bound = self.bind(rows)
            bound.first_pass()
            edit = bound.second_pass()
            before = rows if edit.rows is None else rows.take(edit.rows)
            new = {
                series.name: _to_arrow(series)
                for series in edit.columns
                if series.name in schema.names and series.name not in edit.copies
            }
            columns = [
                new[name] if name in new else before[edit.copies.get(name, name)] for name in schema.names
            ]
            yield from pa.table(columns, names=schema.names).to_batches()

    def _named(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
        for rows in _joined(batches):
            yield rows.rename_columns([self.columns[int(number[1:])] for number in rows.column_names])

    @staticmethod
    def _counted(bound: Application, first_row: int) -> Counts:
        """With the types of the columns that the model writes."""
        try:
            counts = bound.first_pass()
        except ServiceError as error:
            error.message += f" (Rows are numbered from the partition's row {first_row + 1:,}.)" * (
                first_row > 0
            )
            raise
        if first_row:
            return counts
        written = next(bound.edits(bound.table.read(bound.reads).head(1), 0)).columns
        return counts | {"written": {(at, one.name, one.dtype.base_type()) for at, one in enumerate(written)}}


def _joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Spark's batches of 10,000 rows are too small to be worth their overhead."""
    held: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        held.append(batch)
        if sum(map(len, held)) >= BATCH_ROWS or sum(one.nbytes for one in held) >= 1 << 26:
            yield pa.Table.from_batches(held)
            held = []
    if held:
        yield pa.Table.from_batches(held)


def _gathered(partitions: Sequence[Any]) -> Counts:
    parts = [pickle.loads(partition["counts"]) for partition in partitions]
    for part in parts:
        if isinstance(part, tuple):
            error, message, field, code = part
            raise error(message, field=field, code=code)
    if not any(parts):
        raise InvalidInput("The table has no rows.", field="data", code="empty_table")
    return add_counts(parts)


def _schema(before: types.StructType, counts: Counts, copies: Mapping[str, str]) -> types.StructType:
    fields = {field.name: field for field in before}
    for _, name, dtype in sorted(counts["written"], key=lambda written: written[0]):
        if name in copies:
            fields[name] = types.StructField(name, before[copies[name]].dataType)
        elif name != _POSITION:
            fields[name] = types.StructField(name, _TYPES[dtype])
    return types.StructType(list(fields.values()))


def _to_arrow(series: pl.Series) -> pa.Array:
    array = series.to_arrow()
    return array.cast(pa.string()) if series.dtype == pl.String else array
