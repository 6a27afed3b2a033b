"""OpenDocument spreadsheets, a cell at a time: one element can stand for millions of rows."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

from lxml import etree

from evenhand.app.tables.reading.formats.cells import duration_text, indented, sheet_text
from evenhand.app.tables.reading.formats.packing import check_archive
from evenhand.app.tables.reading.formats.sheets import Contents, MergedCells, Placed, read_sheet
from evenhand.app.tables.reading.options import ReadOptions, check_size
from evenhand.models.tables.typing.findings import Findings

TABLE, OFFICE, TEXT, STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text", "style")
)
ROW, CELLS = f"{TABLE}table-row", (f"{TABLE}table-cell", f"{TABLE}covered-table-cell")
ROWS_REPEATED, COLUMNS_REPEATED = f"{TABLE}number-rows-repeated", f"{TABLE}number-columns-repeated"

_PADDED_CODE = re.compile(r"0[0-9 -]+")
_MOST_SPACES, _DEEPEST = 1000, 15
_MARGIN = "{urn:oasis:names:tc:opendocument:xmlns:xsl-fo-compatible:1.0}margin-left"
# An error's cell has the value 0, and only its text or LibreOffice's own type says what it is.
_ERROR = re.compile(r"#(?:N/A|[A-Z/0]{3,8}[!?])|Err:\d{3}")
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_DURATION = re.compile(r"(-?)P(?:(\d{1,9})D)?T(?:(\d{1,9})H)?(?:(\d{1,9})M)?(?:(\d{1,9}(?:\.\d+)?)S)?")


def read_ods(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    archive = zipfile.ZipFile(file)
    check_archive(archive)
    names = [
        element.get(f"{TABLE}name", "")
        for event, element in _elements(archive)
        if _starts_sheet(event, element)
    ]
    levels = {} if options.text else _indent_levels(archive)
    return read_sheet(names, lambda name: _rows(archive, name, levels), options, findings)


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


def _indent_levels(archive: zipfile.ZipFile) -> dict[str, int]:
    """For each style with a left margin, the rank of that margin. The styles come before the sheets."""
    margins = {}
    with archive.open("content.xml") as content:
        tags = (f"{STYLE}paragraph-properties", f"{OFFICE}body")
        for _, element in etree.iterparse(content, ("start",), tag=tags, resolve_entities=False):
            if element.tag == tags[1]:
                break
            if (size := re.match(r"\d+(?:\.\d+)?", element.get(_MARGIN, ""))) and float(size[0]):
                margins[element.getparent().get(f"{STYLE}name")] = float(size[0])
    ranks = {margin: at for at, margin in enumerate(sorted(set(margins.values()))[:_DEEPEST], 1)}
    return {name: ranks.get(margin, _DEEPEST) for name, margin in margins.items() if name}


def _starts_sheet(event: str, element: etree._Element) -> bool:
    return (
        event == "start"
        and element.tag == f"{TABLE}table"
        and element.getparent().tag == f"{OFFICE}spreadsheet"
    )


def _rows(archive: zipfile.ZipFile, name: str, levels: dict[str, int]) -> Iterator[Placed]:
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
                if element.get(f"{OFFICE}value-type") == "string":
                    text = indented(text, levels.get(element.get(f"{TABLE}style-name", ""), 0))
                row += [""] * (column - len(row)) + [text] * count
                merged.add(column, position + repeats(element, f"{TABLE}number-rows-spanned") - 1, text)
            column += count


def _text(cell: etree._Element) -> str:
    shown = "\n".join(_words(paragraph) for paragraph in cell.iterchildren(f"{TEXT}p"))
    if (_ERROR.fullmatch(shown) and cell.get(f"{OFFICE}value-type") != "string") or cell.get(
        _CALC_TYPE
    ) == "error":
        return shown if shown.startswith("#") else "#VALUE!"
    if (number := cell.get(f"{OFFICE}value")) is not None:
        text = sheet_text(float(number))
        is_code = _PADDED_CODE.fullmatch(shown) and re.sub(r"\D", "", shown).lstrip("0") == text.lstrip("0")
        return shown if is_code else text
    if span := _DURATION.fullmatch(cell.get(f"{OFFICE}time-value", "")):
        parts = zip(span.groups()[1:], (86_400, 3600, 60, 1), strict=True)
        return duration_text((-1 if span[1] else 1) * sum(float(part or 0) * unit for part, unit in parts))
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
