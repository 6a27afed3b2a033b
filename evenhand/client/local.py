"""A model file, applied in this process."""

import io
import json
import operator
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, overload

import polars as pl

from evenhand import __version__
from evenhand.client import frames
from evenhand.client.answers import Applied, Refusal, applied, warned
from evenhand.client.calls import to_json, whole_or_nothing
from evenhand.client.local_files import FileTable, write_rows
from evenhand.models.errors import Conflict, InvalidInput, Notice, ServiceError, TooLarge
from evenhand.models.files import read_model
from evenhand.models.forecasts.model import MAX_HORIZON
from evenhand.models.kinds import KINDS
from evenhand.models.model import Application, Edit, Options, Row, Summary, edited_rows
from evenhand.models.tables.inline import column_names
from evenhand.models.tables.memory import MemoryTable
from evenhand.solvers.base import InvalidProblem

Table = TypeVar("Table")
File = str | os.PathLike[str]

_STATUSES = {Conflict: 409, TooLarge: 413}
_RANGES = {"seed": range(-(2**63), 2**64), "horizon": range(1, MAX_HORIZON + 1)}
_MODES = ("sample", "split", "mean")


def load(path: File) -> "Model":
    """Open a model file. Its warnings are raised as Python's, as they were when the model was made."""
    model = Model(Path(path).read_bytes())
    warned({"warnings": model.warnings})
    return model


class Model:
    """A map, a rule, a post-processor or a forecaster that needs no server. A pickle holds only its file.

    `kind` is its collection in the API, and `checksum` identifies it on any server. `origin` says where it
    was made: its `id`, `name` and `created_at` there, the `software_version` and the `tables` used.
    `warnings`, `request` and `result` are those of the resource.
    """

    def __init__(self, content: bytes) -> None:
        with refusals():
            file = read_model(io.BytesIO(content), __version__)
        self._content, self._kind, self._model = content, KINDS[file.kind], file.model
        self.kind, self.checksum = file.kind, file.checksum
        made = file.resource
        self.origin: dict[str, Any] = {name: made[name] for name in ("id", "name", "created_at")}
        self.origin |= made["provenance"]
        self.warnings: list[dict[str, str]] = made["warnings"]
        self.request: dict[str, Any] = made["request"]
        self.result: dict[str, Any] = made["result"]

    def __repr__(self) -> str:
        name = self.origin["name"] or self.origin["id"]
        return f"<Evenhand {self._kind.noun} {name!r}, checksum {self.checksum[:12]}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._content,)

    def __bytes__(self) -> bytes:
        return self._content

    def save(self, path: File) -> Path:
        with whole_or_nothing(Path(path)) as file:
            file.write(self._content)
        return Path(path)

    @overload
    def apply(self, data: Any, *, to: File, **options: Any) -> Applied[Path]: ...
    @overload
    def apply(self, data: File, **options: Any) -> Applied[pl.DataFrame]: ...
    @overload
    def apply(self, data: Table, **options: Any) -> Applied[Table]: ...
    def apply(self, data: Any, *, to: File | None = None, **options: Any) -> Applied[Any]:
        """The rows, report and warnings that `Client.apply` would give, and the same refusals.

        `data` is a pandas or Polars frame, a list of rows, one row as a `dict`, or the path of a CSV or
        Parquet file. A map takes `mode`, `seed`, `key`, `group_by` and `keep_original`, and a forecaster
        `horizon`. With `to`, the rows are written to that CSV or Parquet file.
        """
        warnings: list[Notice] = []
        with refusals():
            asked, given = checked_options(self.kind, options), frames.as_rows(data)
            if given is not None and to is None:
                rows, summary = self._apply_to_rows(given, asked, warnings)
                rows = rows[0] if frames.wants_one_row(data, self.kind, asked.get("mode")) else rows
            else:
                data = data if given is None else pl.DataFrame(given, infer_schema_length=None, strict=False)
                rows, summary = self._apply_to_table(data, asked, warnings, to)
        report = None if self._kind.bind is None else summary.report
        return applied(rows, report, [notice.to_json() for notice in warnings + summary.warnings])

    def _apply_to_rows(
        self, rows: list[Row], asked: dict[str, Any], warnings: list[Notice]
    ) -> tuple[Any, Summary]:
        options = Options(**asked, mixes_types=True)
        if len(rows) == 1 and (quick := self._kind.one_row(self._model, rows[0], options)):
            return [quick[0]], quick[1]
        sent = json.loads(to_json(rows))
        table = MemoryTable(sent, column_names(sent), len(sent), "data", warnings)
        made, summary = self._run(table, options)
        if isinstance(made, pl.DataFrame):
            return json.loads(to_json(made.to_dicts())), summary
        return edited_rows(rows, [made]), summary

    def _apply_to_table(
        self, data: Any, asked: dict[str, Any], warnings: list[Notice], to: File | None
    ) -> tuple[Any, Summary]:
        table: MemoryTable
        if isinstance(data, str | os.PathLike):
            table = FileTable(Path(data), warnings)
        elif frames.is_frame(data):
            table = MemoryTable(partial(frames.column, data), frames.names(data), len(data), "data", warnings)
        else:
            raise TypeError(
                f"Give a pandas or Polars frame, rows, a row or a path, not a {type(data).__name__}. "
                "For Spark there is evenhand.spark, and for a stored dataset Client.apply."
            )
        made, summary = self._run(table, Options(**asked))
        if isinstance(made, pl.DataFrame):
            rows = frames.like(made, data)
        else:
            original = table.whole(as_written=to is not None) if isinstance(table, FileTable) else data
            rows = frames.with_changes(original, made.columns, made.rows, made.copies)
        return rows if to is None else write_rows(frames.to_polars(rows), Path(to)), summary

    def _run(self, table: MemoryTable, options: Options) -> tuple[Edit | pl.DataFrame, Summary]:
        """A forecaster's predictions, or else one edit of the whole table."""
        if table.row_count == 0:
            raise InvalidInput("The table has no rows.", field="data", code="empty_table")
        if self._kind.bind is None:
            return self._model.predict(table, options.horizon)
        bound = bind(self, table, options)
        summary = bound.summarise(bound.first_pass())
        return bound.second_pass(), summary


def bind(model: Model, table: MemoryTable, options: Options) -> Application:
    """For a caller who makes the two passes itself. A forecaster has none."""
    assert model._kind.bind is not None
    return model._kind.bind(model._model, table, options)


def checked_options(kind: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """What the route's request would check. An option that is None is not given."""
    checked, known = {}, KINDS[kind].options
    for name, value in options.items():
        if name not in known:
            message = f"A {KINDS[kind].noun} that is applied without a server takes only {', '.join(known)}."
            raise InvalidInput(message, field=name)
        if value is not None:
            checked[name] = _checked(name, value)
    return checked


def _checked(name: str, value: Any) -> Any:
    if name in _RANGES:
        is_whole = hasattr(value, "__index__") and not isinstance(value, bool)
        if is_whole and operator.index(value) in _RANGES[name]:
            return operator.index(value)
        needed = f"a whole number from {_RANGES[name][0]:,} to {_RANGES[name][-1]:,}"
    elif name == "group_by":
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        needed = "" if is_list and {*map(type, value)} == {str} else "a list of columns"
    elif name == "mode":
        needed = "" if value in _MODES else "sample, split or mean"
    elif name == "key":
        needed = "" if isinstance(value, str) else "a column's name"
    else:
        needed = "" if value in (True, False) else "true or false"
    if needed:
        raise InvalidInput(f"Give {needed}.", field=name)
    return value


def _refusal(error: ServiceError) -> Refusal:
    """With the status, code and detail that a server would answer with."""
    return Refusal(
        {
            "status": _STATUSES.get(type(error), 422),
            "code": error.code,
            "detail": error.message if error.field is None else f"{error.field}: {error.message}",
            "errors": [] if error.field is None else [{"field": error.field, "message": error.message}],
        }
    )


@contextmanager
def refusals() -> Iterator[None]:
    try:
        yield
    except InvalidProblem as error:
        raise _refusal(InvalidInput(str(error))) from None
    except ServiceError as error:
        raise _refusal(error) from None
