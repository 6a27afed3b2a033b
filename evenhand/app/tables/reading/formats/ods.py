"""OpenDocument spreadsheets, a cell at a time: one element can stand for millions of rows."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

from lxml import etree

from evenhand.app.tables.reading.formats.cells import sheet_text
from evenhand.app.tables.reading.formats.grids import Contents, MergedCells, Placed, read_sheet
from evenhand.app.tables.reading.formats.packing import check_archive
from evenhand.app.tables.reading.options import Findings, ReadOptions, check_size

TABLE, OFFICE, TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
ROW, CELLS = f"{TABLE}table-row", (f"{TABLE}table-cell", f"{TABLE}covered-table-cell")
ROWS_REPEATED, COLUMNS_REPEATED = f"{TABLE}number-rows-repeated", f"{TABLE}number-columns-repeated"

_PADDED_CODE = re.compile(r"0[0-9 -]+")
_MOST_SPACES = 1000


def read_ods(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    archive = zipfile.ZipFile(file)
    check_archive(archive)
    names = [
        element.get(f"{TABLE}name", "")
        for event, element in _elements(archive)
        if _starts_sheet(event, element)
    ]
    return read_sheet(names, lambda name: _rows(archive, name), options, findings)


def repeats(element: etree._Element, attribute: str) -> int:
    return max(1, int(element.get(attribute, "1")))


def _elements(archive: zipfile.ZipFile) -> Iterator[tuple[str, etree._Element]]:
    with archive.open("content.xml") as content:
        tags = (f"{TABLE}table", ROW, *CELLS)
        for event, element in etree.iterparse(content, ("start", "end"), tag=tags, resolve_entities=False):
            yield event, element
            if event == "end":
                element.clear()
                while element.getprevious() is not None:
                    del element.getparent()[0]


def _starts_sheet(event: str, element: etree._Element) -> bool:
    return (
        event == "start"
        and element.tag == f"{TABLE}table"
        and element.getparent().tag == f"{OFFICE}spreadsheet"
    )


def _rows(archive: zipfile.ZipFile, name: str) -> Iterator[Placed]:
    merged, is_inside, position, column = MergedCells(), False, 0, 0
    row: list[str] = []
    for event, element in _elements(archive):
        if _starts_sheet(event, element):
            if is_inside:
                return
            is_inside = element.get(f"{TABLE}name", "") == name
        elif is_inside and event == "end" and element.tag == ROW:
            count = repeats(element, ROWS_REPEATED)
            if any(map(str.strip, row)):
                row = [cell or merged.at(position, at) or "" for at, cell in enumerate(row)]
                yield from ((position + copy, row) for copy in range(count))
            position, column, row = position + count, 0, []
        elif is_inside and event == "end" and element.tag in CELLS:
            count = repeats(element, COLUMNS_REPEATED)
            if text := _text(element):
                check_size(column + count)
                row += [""] * (column - len(row)) + [text] * count
                merged.add(column, position + repeats(element, f"{TABLE}number-rows-spanned") - 1, text)
            column += count


def _text(cell: etree._Element) -> str:
    shown = "\n".join(_words(paragraph) for paragraph in cell.iterchildren(f"{TEXT}p"))
    if (number := cell.get(f"{OFFICE}value")) is not None:
        return shown if _PADDED_CODE.fullmatch(shown) else sheet_text(float(number))
    return (
        cell.get(f"{OFFICE}date-value")
        or cell.get(f"{OFFICE}boolean-value")
        or shown
        or cell.get(f"{OFFICE}string-value", "")
    )


def _words(element: etree._Element) -> str:
    if element.tag == f"{TEXT}s":
        return " " * min(repeats(element, f"{TEXT}c"), _MOST_SPACES)
    own = {f"{TEXT}tab": "\t", f"{TEXT}line-break": "\n"}.get(element.tag) or element.text or ""
    return own + "".join(_words(child) + (child.tail or "") for child in element)
