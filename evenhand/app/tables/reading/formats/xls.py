"""Workbooks of Excel 97 to 2003."""

import io
import re
from collections.abc import Iterator
from typing import IO

import xlrd

from evenhand.app.errors import TooLarge, UnsupportedFormat
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.cells import (
    digit_pattern,
    duration_text,
    indented,
    sheet_text,
    with_digits,
)
from evenhand.app.tables.reading.formats.sheets import Contents, MergedCells, Placed, read_sheet
from evenhand.app.tables.reading.options import MAX_DOCUMENT_MB, ReadOptions
from evenhand.models.tables.typing.findings import Findings

_ELAPSED = re.compile(r"(?i)\[(?:h+|m+|s+)\]")


def read_xls(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    file.seek(0)
    content = file.read(MAX_DOCUMENT_MB * MEGABYTE + 1)
    if len(content) > MAX_DOCUMENT_MB * MEGABYTE:
        raise TooLarge(f"An xls workbook may be {MAX_DOCUMENT_MB} MB at most. Save it as xlsx or CSV.")
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
    except xlrd.XLRDError:
        message = "The file is a workbook with a password, or another Office document. Save it as CSV."
        raise UnsupportedFormat(message) from None
    formats = {key: digit_pattern(form.format_str or "") for key, form in book.format_map.items()}
    patterns = {style.xf_index: formats.get(style.format_key) for style in book.xf_list}

    elapsed = {key for key, form in book.format_map.items() if _ELAPSED.search(form.format_str or "")}

    def text(cell: xlrd.sheet.Cell) -> str:
        style = book.xf_list[cell.xf_index]
        if cell.ctype == xlrd.XL_CELL_TEXT:
            return cell.value if options.text else indented(cell.value, style.alignment.indent_level)
        if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER) and style.format_key in elapsed:
            return duration_text(cell.value * 86_400)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_465:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return sheet_text(
                moment.time() if cell.value < 1 else moment if cell.value % 1 else moment.date()
            )
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        pattern = patterns.get(cell.xf_index)
        return with_digits(cell.value, pattern) if pattern else sheet_text(cell.value)

    def rows_of(name: str) -> Iterator[Placed]:
        sheet = book.sheet_by_name(name)
        book.unload_sheet(name)
        rows = (
            (at, [*map(text, sheet.row(at)), *[""] * (sheet.ncols - sheet.row_len(at))])
            for at in range(sheet.nrows)
        )
        return MergedCells().fill(rows, ((top, end - 1, left) for top, end, left, _ in sheet.merged_cells))

    return read_sheet(book.sheet_names(), rows_of, options, findings)
