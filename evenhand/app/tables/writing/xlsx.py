"""New cells spliced into a sheet's XML. Styles, formulas, charts and other sheets are copied."""

import codecs
import re
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO
from xml.sax.saxutils import escape

from xlsxwriter.utility import xl_col_to_name

from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.xlsx import column_number, sheet_paths
from evenhand.app.tables.writing.revisions import (
    CannotRewrite,
    Cell,
    Revision,
    RowChange,
    is_number,
    row_changes,
)
from evenhand.app.tables.writing.upload import MemberWriter, Upload, copy_archive

_ROW = re.compile(r"<(\w+:|)row\b([^<>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_CELL = re.compile(r"<(\w+:|)c\b([^<>]*?)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_REFERENCE = re.compile(r"""\sr=["']([A-Za-z]*)(\d+)""")
_STYLE = re.compile(r"""\ss=["']\d+["']""")
_NOT_IN_XML = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    path = sheet_paths(zipfile.ZipFile(upload.file))[upload.inferred["sheet"]]
    # The chain lists the cells that have formulas, and Excel takes a stale one for damage.
    without_chain = partial(_replaced, rb"<[^<>]*calcChain[^<>]*/>", b"")
    writers: dict[str, MemberWriter | None] = {
        path: partial(_sheet, row_changes(revisions)),
        "xl/calcChain.xml": None,
        "[Content_Types].xml": without_chain,
        "xl/_rels/workbook.xml.rels": without_chain,
        "xl/workbook.xml": partial(
            _replaced, rb"(<(?:\w+:)?calcPr\b)(?![^<>]*fullCalcOnLoad)", rb'\1 fullCalcOnLoad="1"'
        ),
    }
    copy_archive(upload.file, out, writers)


def _replaced(pattern: bytes, replacement: bytes, old: IO[bytes], new: IO[bytes]) -> None:
    new.write(re.sub(pattern, replacement, old.read()))


def _sheet(changes: Iterator[RowChange], old: IO[bytes], new: IO[bytes]) -> None:
    position, (changed, cells) = -1, next(changes, (-1, {}))
    # The first change is the header's, if columns are added.
    last_column = max(cells, default=0)

    def row(found: re.Match[str]) -> str:
        nonlocal position, changed, cells
        prefix, attributes, content = found.groups("")
        position = int(number[2]) - 1 if (number := _REFERENCE.search(attributes)) else position + 1
        if position != changed:
            return found[0]
        attributes = re.sub(r"""\sspans=["'][^"']*["']""", "", attributes)
        content = _cells(content, prefix, position, cells)
        changed, cells = next(changes, (-1, {}))
        return f"<{prefix}row{attributes}>{content}</{prefix}row>"

    def widened(found: re.Match[str]) -> str:
        return found[1] + xl_col_to_name(max(last_column, column_number(found[2])))

    rest, decoder = "", codecs.getincrementaldecoder("utf-8")("surrogateescape")
    while block := old.read(max(MEGABYTE, len(rest))):
        text = rest + decoder.decode(block)
        end = max((found.end() for found in re.finditer(r"</(?:\w+:)?row>", text)), default=0)
        text, rest = text[:end], text[end:]
        if position < 0:
            text = re.sub(r"""(dimension ref=["'][A-Z]+\d+:)([A-Z]{1,3})""", widened, text, count=1)
        new.write(_ROW.sub(row, text).encode(errors="surrogateescape"))
    new.write(rest.encode(errors="surrogateescape"))
    if changed >= 0:
        raise CannotRewrite("its sheet's rows are not stored in order")


def _cells(content: str, prefix: str, position: int, new: Mapping[int, Cell]) -> str:
    cells, column = {}, -1
    for found in _CELL.finditer(content):
        column = column_number(place[1].upper()) if (place := _REFERENCE.search(found[2])) else column + 1
        cells[column] = found[0]
    for column, cell in new.items():
        old = cells.get(column, "")
        if re.search(r"<(?:\w+:)?f\s[^<>]*\bref=", old):
            raise CannotRewrite("a changed cell holds a formula that other cells share")
        style = found_style[0] if (found_style := _STYLE.search(old.partition(">")[0])) else ""
        kind, inner = _content(
            cell, prefix, was_text=bool(re.match(r"""[^>]*\st=["'](?:s|inlineStr)["']""", old))
        )
        cells[column] = (
            f'<{prefix}c r="{xl_col_to_name(column)}{position + 1}"{style}{kind}>{inner}</{prefix}c>'
        )
    return "".join(cells[column] for column in sorted(cells))


def _content(cell: Cell, prefix: str, *, was_text: bool) -> tuple[str, str]:
    """A cell's type attribute, and what is inside it."""
    if cell.value is None:
        return "", ""
    if not was_text and isinstance(cell.value, int | float):
        kind, value = ("", cell.value) if is_number(cell.value) else (' t="b"', int(cell.value))
        return kind, f"<{prefix}v>{value}</{prefix}v>"
    text = _NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(cell.text or ""))
    return ' t="inlineStr"', f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'
