"""JSON and JSON Lines."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

import polars as pl
from pydantic_core import from_json, to_json

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.frames import BATCH_BYTES
from evenhand.app.tables.reading.formats.encodings import read_line
from evenhand.app.tables.reading.formats.json_stat import cube_rows
from evenhand.app.tables.reading.formats.sheets import Contents, Sheet, batched, head_of, with_positions
from evenhand.app.tables.reading.options import (
    BATCH_CELLS,
    MAX_DOCUMENT_MB,
    MAX_JSON_NESTING,
    MAX_JSON_VALUES,
    MAX_LINE_CHARACTERS,
    ReadOptions,
    check_size,
    swollen,
)
from evenhand.app.tables.source import Placement
from evenhand.models.tables.names import usable_name
from evenhand.models.tables.typing.findings import Findings

Key = str | int

# JSON that was copied from somewhere may have a code fence or comments around it.
_ASIDE = r"(?:```|//)[^\r\n]*"
START = re.compile(rf'(?:\s*{_ASIDE}[\r\n]){{0,9}}\s*(?:\{{\s*["}}]|\[\s*[\[{{\]])')
_GAP = re.compile(rf"(?:\s+|{_ASIDE})*+")
_BLOCK = 1 << 20
_SHAPES = 'Give a list of objects, one a row, such as [{"age": 31}, {"age": 47}].'
_DECODER = json.JSONDecoder()


class Record(NamedTuple):
    before: str
    """What lies between it and the one before."""
    text: str
    """Empty for what follows the last record."""
    value: Any


@dataclass(frozen=True)
class Document:
    """A table in one JSON object."""

    rows: Iterable[Any]
    path: Callable[[int, str], tuple[Key, ...]]
    """The way to a cell, from its row's position and its column."""
    names: list[str] | None = None
    """Where they are listed apart from the rows, under `columns`."""


def cell_text(value: Any) -> str | None:
    return value if value is None or isinstance(value, str) else to_json(value).decode()


def read_json(text: TextIO, options: ReadOptions, findings: Findings) -> Contents:
    is_lines = _is_lines(text)
    findings.inferred["format"] = "jsonl" if is_lines else "json"
    if (found := records(text, is_lines)) is None:
        whole = _parsed(whole_text(text))
        rows = cube_rows(whole, findings) or iter(_document(whole).rows)
    else:
        rows = (record.value for record in found if record.text)
    first = list(itertools.islice(rows, 1))
    rows = itertools.chain(first, rows)
    if not first or not isinstance(first[0], list):
        placement = Placement()
        return Contents(_frames(rows, placement), placement, has_nulls=True)
    placed = ((at, _cells(row, len(first[0]))) for at, row in enumerate(rows))
    sheet = Sheet(head_of(placed), options, findings)
    return sheet.contents(
        sheet.frames(placed), lambda position, _: f"Row {position + 1:,} has too many values."
    )


def records(text: TextIO, is_lines: bool) -> Iterator[Record] | None:
    """The lines, or the items of a list, one at a time. None for an object, which has to be read whole."""
    text.seek(0)
    if is_lines:
        return _lines(text)
    start = text.read(_BLOCK)
    opening = past_gap(start, start.startswith("\ufeff"))
    return _items(text, start, opening + 1) if start.startswith("[", opening) else None


def whole_text(text: TextIO) -> str:
    text.seek(0)
    content = text.read(MAX_DOCUMENT_MB * MEGABYTE + 1)
    if len(content) > MAX_DOCUMENT_MB * MEGABYTE:
        raise TooLarge(
            f"A table in one JSON object may be {MAX_DOCUMENT_MB} MB at most. "
            "Save it as a plain list of rows, JSON Lines, CSV or Parquet."
        )
    return content


def document(content: str) -> Document:
    """The rows of an object that wraps a list, or of the forms that pandas writes."""
    return _document(_parsed(content))


def _parsed(content: str) -> Any:
    return _parse(re.sub(rf"(?m)^[ \t\ufeff]*{_ASIDE}", "", content).removeprefix("\ufeff"), "The file")


def _document(whole: Any) -> Document:
    if not isinstance(whole, dict):
        raise InvalidInput(f"The JSON is not a table. {_SHAPES}", code="not_a_table")
    if isinstance(whole.get("columns"), list) and isinstance(whole.get("data"), list):
        names = [str(name) for name in whole["columns"]]
        rows = (dict(zip(names, _cells(row, len(names)), strict=True)) for row in whole["data"])
        return Document(rows, lambda row, name: ("data", row, names.index(name)), names)
    tables = [
        key
        for key, value in whole.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    if len(tables) == 1:
        return Document(whole[tables[0]], lambda row, name: (tables[0], row, name))
    values = list(whole.values())
    are_objects = all(isinstance(value, dict) for value in values)
    if are_objects and all(map(str.isdecimal, whole)):
        keys = list(whole)
        return Document(values, lambda row, name: (keys[row], name))
    check_size(len(whole))
    if are_objects:
        keys = list(dict.fromkeys(key for column in values for key in column))
        rows = ({name: column.get(key) for name, column in whole.items()} for key in keys)
        return Document(rows, lambda row, name: (name, keys[row]))
    if all(isinstance(value, list) for value in values):
        if len(set(map(len, values))) > 1:
            raise InvalidInput("The JSON's columns are of unequal length.", code="not_a_table")
        rows = (dict(zip(whole, row, strict=True)) for row in zip(*values, strict=True))
        return Document(rows, lambda row, name: (name, row))
    return Document([whole], lambda _, name: (name,))


def past_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _has_json(line: str) -> bool:
    return past_gap(line, line.startswith("\ufeff")) < len(line)


def _is_lines(text: TextIO) -> bool:
    """Whether the first line is a whole value and more follows."""
    lines = filter(_has_json, iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""))
    first = next(lines, "")
    if next(lines, None) is None:
        return False
    try:
        _parse(first, "")
    except (InvalidInput, TooLarge):
        return False
    return True


def _lines(text: TextIO) -> Iterator[Record]:
    for number, line in enumerate(iter(lambda: read_line(text), ""), 1):
        if _has_json(line):
            yield Record("", line, _parse(line.removeprefix("\ufeff"), f"Line {number:,}"))
        else:
            yield Record(line, "", None)


def _items(text: TextIO, buffer: str, at: int) -> Iterator[Record]:
    """`buffer` is the start of the text, in which the list's first item may come from `at` on."""
    done, lines, count, has_ended = 0, 1, 0, False
    while True:
        try:
            start = past_gap(buffer, at)
            if count and buffer.startswith(",", start):
                start = past_gap(buffer, start + 1)
            elif buffer.startswith("]", start) and has_ended and past_gap(buffer, start + 1) == len(buffer):
                yield Record(buffer[done:], "", None)
                return
            elif count:
                raise json.JSONDecodeError("Expecting a comma, or the end", buffer, start)
            value, end = _DECODER.raw_decode(buffer, start)
        except RecursionError:
            raise _too_deep() from None
        except ValueError as error:
            # Either the item is faulty, or the buffer ends in the middle of it.
            if has_ended or len(buffer) - done > MAX_LINE_CHARACTERS:
                line = lines + buffer.count("\n", 0, getattr(error, "pos", at))
                cause = getattr(error, "msg", "A number is too long")
                limit = (
                    "" if has_ended else f", or a row is past the limit of {MAX_LINE_CHARACTERS:,} characters"
                )
                raise InvalidInput(
                    f"The file is not valid JSON: {cause} at line {line:,}{limit}.", code="invalid_json"
                ) from None
            more = text.read(max(_BLOCK, len(buffer) - done))
            lines += buffer.count("\n", 0, done)
            buffer, at, done, has_ended = buffer[done:] + more, at - done, 0, not more
            _check_values(buffer)
        else:
            yield Record(buffer[done:start], buffer[start:end], value)
            at = done = end
            count += 1


def _check_values(content: str) -> None:
    if len(content) > MAX_JSON_VALUES and sum(map(content.count, ",[{")) > MAX_JSON_VALUES:
        raise TooLarge(
            f"One JSON object may hold {MAX_JSON_VALUES:,} values at most. "
            "Save the table as a plain list of rows, JSON Lines, CSV or Parquet."
        )


def _parse(content: str, where: str) -> Any:
    _check_values(content)
    try:
        return from_json(content)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise _too_deep() from None
        raise InvalidInput(f"{where} is not valid JSON: {error}.", code="invalid_json") from None


def _frames(rows: Iterator[Any], placement: Placement) -> Iterator[pl.DataFrame]:
    position = 0
    for batch in batched(map(_flattened, rows), _row_bytes):
        keys = dict.fromkeys(key for row in batch for key in row)
        placement.cells |= {usable_name(key) or "column_1": key for key in keys}
        check_size(len(placement.cells))
        if len(keys) * len(batch) > 2 * BATCH_BYTES:
            raise swollen()
        step = BATCH_CELLS // max(1, len(keys))
        for start in range(0, len(batch), step):
            part = batch[start : start + step]
            columns = {usable_name(key) or "column_1": [row.get(key) for row in part] for key in keys}
            if columns:
                yield with_positions(pl.DataFrame(columns, dict.fromkeys(columns, pl.String)), position)
            position += len(part)


def _row_bytes(row: dict[str, str | None]) -> int:
    return 128 + 32 * len(row) + len("".join(row)) + len("".join(filter(None, row.values())))


def _cells(row: Any, width: int) -> list[str]:
    if not isinstance(row, list) or len(row) != width:
        message = f"Each row must be a list of {width:,} values, but one is {_shown(row)}."
        raise InvalidInput(message, code="ragged_row")
    check_size(width)
    return [_text(value) or "" for value in row]


def _flattened(row: Any, prefix: str = "", depth: int = 1) -> dict[str, str | None]:
    """A nested object's fields become columns such as `address.city`. A list stays as its JSON."""
    if not isinstance(row, dict):
        raise InvalidInput(f"The row {_shown(row)} is not an object. {_SHAPES}", code="not_a_table")
    if depth > MAX_JSON_NESTING:
        raise _too_deep()
    if len(prefix) * len(row) > MAX_LINE_CHARACTERS:
        raise TooLarge(f"A row's column names are past the limit of {MAX_LINE_CHARACTERS:,} characters.")
    flat: dict[str, str | None] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.", depth + 1)
        else:
            flat[prefix + name] = value if isinstance(value, str) else _text(value)
    check_size(len(flat))
    return flat


def _text(value: Any) -> str | None:
    try:
        return cell_text(value)
    except ValueError:
        raise _too_deep() from None


def _shown(row: Any) -> str:
    return str(_text(row))[:80]


def _too_deep() -> InvalidInput:
    return InvalidInput(
        f"The JSON is nested more than {MAX_JSON_NESTING} levels deep.", code="nested_too_deep"
    )
