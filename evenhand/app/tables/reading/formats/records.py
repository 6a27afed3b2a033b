"""JSON and JSON Lines, as frames of text."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import polars as pl
from pydantic_core import from_json, to_json

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.names import usable_name
from evenhand.app.tables.reading.formats.delimited import read_line
from evenhand.app.tables.reading.layout import HEAD_ROWS, find_layout, text_frame
from evenhand.app.tables.reading.options import (
    MAX_JSON_MB,
    MAX_JSON_NESTING,
    MAX_LINE_CHARACTERS,
    Findings,
    ReadOptions,
    check_size,
)

_ROWS_AT_A_TIME = 20_000
_ASIDE = r"^[ \t]*(?:```|//).*"
_SHAPES = 'Give a list of objects, one a row, such as [{"age": 31}, {"age": 47}].'


def cell_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else to_json(value).decode()


def json_frames(text: TextIO, options: ReadOptions, findings: Findings) -> Iterator[pl.DataFrame]:
    """Later frames may have columns that earlier ones lack."""
    is_lines = _is_lines(text)
    text.seek(0)
    findings.inferred["format"] = "jsonl" if is_lines else "json"
    rows = _lines(text) if is_lines else iter(_rows(_document(text)))
    head = list(itertools.islice(rows, HEAD_ROWS))
    rows, names = itertools.chain(head, rows), None
    if head and isinstance(head[0], list):
        layout = find_layout([_cells(row, len(head[0])) for row in head], options, findings)
        rows, names = itertools.islice(rows, layout.start, None), layout.names
    while batch := list(itertools.islice(rows, _ROWS_AT_A_TIME)):
        if names:
            yield text_frame([_cells(row, len(names)) for row in batch], names)
            continue
        flat = [_flattened(row) for row in batch]
        columns = dict.fromkeys(name for row in flat for name in row)
        check_size(len(columns))
        yield pl.DataFrame([pl.Series(name, [row.get(name) for row in flat], pl.String) for name in columns])


def _has_json(line: str) -> bool:
    return not line.isspace() and not re.match(_ASIDE, line)


def _is_lines(text: TextIO) -> bool:
    """Whether the first line is a whole value and more follows."""
    lines = (line for line in iter(lambda: text.readline(MAX_LINE_CHARACTERS), "") if _has_json(line))
    try:
        from_json(next(lines))
    except ValueError:
        return False
    return next(lines, None) is not None


def _lines(text: TextIO) -> Iterator[Any]:
    for number, line in enumerate(iter(lambda: read_line(text), ""), 1):
        if _has_json(line):
            yield _parse(line, f"Line {number:,}")


def _document(text: TextIO) -> Any:
    content = text.read(MAX_JSON_MB * MEGABYTE + 1)
    if len(content) > MAX_JSON_MB * MEGABYTE:
        raise TooLarge(
            f"One JSON document may be {MAX_JSON_MB} MB at most. Save it as JSON Lines, CSV or Parquet."
        )
    return _parse(re.sub(f"(?m){_ASIDE}", "", content), "The file")


def _parse(content: str, where: str) -> Any:
    try:
        return from_json(content)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise _too_deep() from None
        raise InvalidInput(f"{where} is not valid JSON: {error}.", code="invalid_json") from None


def _rows(document: Any) -> Sequence[Any]:
    """The rows of a list, of an object that wraps one, or of the forms that pandas writes."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise InvalidInput(f"The JSON is not a table. {_SHAPES}", code="not_a_table")
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [
            dict(zip(map(str, document["columns"]), _cells(row, len(document["columns"])), strict=True))
            for row in document["data"]
        ]
    values = list(document.values())
    tables = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict)]
    if len(tables) == 1:
        return tables[0]
    if all(isinstance(value, list) for value in values):
        if len(set(map(len, values))) > 1:
            raise InvalidInput("The JSON's columns are of unequal length.", code="not_a_table")
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if all(isinstance(value, dict) for value in values):
        if all(map(str.isdecimal, document)):
            return values
        index = dict.fromkeys(key for column in values for key in column)
        return [{name: column.get(key) for name, column in document.items()} for key in index]
    return [document]


def _cells(row: Any, width: int) -> list[str]:
    if not isinstance(row, list) or len(row) != width:
        message = f"Each row must be a list of {width:,} values, but one is {json.dumps(row)[:80]}."
        raise InvalidInput(message, code="ragged_row")
    return [cell_text(value) or "" for value in row]


def _flattened(row: Any, prefix: str = "", depth: int = 1) -> dict[str, str | None]:
    """A nested object's fields become columns such as `address.city`. A list stays as its JSON."""
    if not isinstance(row, dict):
        raise InvalidInput(f"The row {json.dumps(row)[:80]} is not an object. {_SHAPES}", code="not_a_table")
    if depth > MAX_JSON_NESTING:
        raise _too_deep()
    flat: dict[str, str | None] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.", depth + 1)
        else:
            flat[usable_name(prefix + name) or "column_1"] = cell_text(value)
    return flat


def _too_deep() -> InvalidInput:
    return InvalidInput(
        f"The JSON is nested more than {MAX_JSON_NESTING} levels deep.", code="nested_too_deep"
    )
