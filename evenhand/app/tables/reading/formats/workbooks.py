"""A workbook's sheet, as frames of text."""

import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date
from typing import IO

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from evenhand.app.errors import InvalidInput, TooLarge, UnsupportedFormat
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.names import match_name, quoted
from evenhand.app.tables.reading.layout import HEAD_ROWS, Layout, Row, filled, find_layout, text_frame
from evenhand.app.tables.reading.options import (
    BATCH_CELLS,
    MAX_SHEET_CELLS,
    MAX_WORKBOOK_MB,
    Findings,
    ReadOptions,
)

# Cells that are only formatted close themselves, and take no room when read.
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")


class Sheet:
    def __init__(self, file: IO[bytes], options: ReadOptions, findings: Findings) -> None:
        try:
            _check_archive(file)
            file.seek(0)
            sheet = _choose(CalamineWorkbook.from_filelike(file), options.sheet, findings)
        except (
            CalamineError,
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            message = f"The workbook cannot be opened ({error}). Save it again, or as CSV."
            raise InvalidInput(message, code="damaged_file") from None
        findings.inferred |= {"format": "xlsx", "sheet": sheet.name}
        rows = ([_text(cell) for cell in row] for row in sheet.iter_rows())
        self._rows: Iterator[Row] = (row for row in rows if filled(row))
        self._head = list(itertools.islice(self._rows, HEAD_ROWS))
        self.layout: Layout = find_layout(self._head, options, findings)

    def frames(self) -> Iterator[pl.DataFrame]:
        names = self.layout.names
        rows = (row[: len(names)] for row in itertools.chain(self._head[self.layout.start :], self._rows))
        while True:
            batch = list(itertools.islice(rows, BATCH_CELLS // len(names)))
            yield text_frame(batch, names)
            if not batch:
                return


def _choose(workbook: CalamineWorkbook, wanted: str | None, findings: Findings) -> CalamineSheet:
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        names = [match_name(wanted, names, "sheet", "sheet")]
    # A cover sheet has a few lines in one column.
    sheets = (workbook.get_sheet_by_name(name) for name in names)
    chosen = None
    for sheet in sheets:
        if sheet.height > (chosen.height if chosen else 0) or (sheet.height > 1 and sheet.width > 1):
            chosen = sheet
        if sheet.height > 1 and sheet.width > 1:
            break
    if chosen is None:
        raise InvalidInput("The workbook has no rows.", code="empty_file")
    if len(names) > 1:
        message = (
            f"Of the sheets {quoted(names)}, only {chosen.name!r} was read. Choose another with `sheet`."
        )
        findings.warn("other_sheets", message)
    return chosen


def _check_archive(file: IO[bytes]) -> None:
    """A small file can unpack to a huge one, and the reader holds a sheet's whole rectangle in memory."""
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise UnsupportedFormat("The file is a zip archive, but not an xlsx workbook. Unpack it first.")
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_MB * MEGABYTE:
            raise TooLarge(
                f"The workbook unpacks to more than the limit of {MAX_WORKBOOK_MB} MB. Save it as CSV."
            )
        for member in archive.infolist():
            letters, last_row, tail = {b""}, 0, b""
            # Reading to the end also checks that the declared size was true.
            with archive.open(member) as content:
                while block := content.read(MEGABYTE):
                    for column, row in _CELL.findall(tail + block):
                        letters.add(column)
                        last_row = max(last_row, int(row))
                    tail = block[-200:]
            width = max(sum((code - 64) * 26**at for at, code in enumerate(name[::-1])) for name in letters)
            if width * last_row > MAX_SHEET_CELLS:
                raise TooLarge(
                    f"A sheet spans {last_row:,} rows by {width:,} columns, past the limit of "
                    f"{MAX_SHEET_CELLS:,} cells. Clear any stray cells, or save it as CSV."
                )


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)
