"""Frames as a new file of JSON, CSV, Parquet or xlsx."""

import io
import itertools
import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import IO, Any

import polars as pl
from polars.io.plugins import register_io_source
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from evenhand.app.errors import TooLarge
from evenhand.app.tables.frames import bounded

# A spreadsheet runs a cell that starts so as a formula, unless the whole cell is a number.
_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-][$€£]?\.?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+| ?[%€])?$"
_TIMESTAMP = "%Y-%m-%dT%H:%M:%S%.f"
_CHUNK_BYTES = 1 << 20
_SHEET_ROWS, _CELL_CHARACTERS, _WORKBOOK_CELLS = 1 << 20, 32_767, 8_000_000


def json_rows(frames: Iterator[pl.DataFrame]) -> Iterator[bytes]:
    """The contents of a JSON array of rows, without its brackets."""
    separator = b""
    for whole in frames:
        for frame in bounded(whole, sum(map(len, whole.columns))) if whole.height else ():
            buffer = io.BytesIO()
            frame.with_columns(pl.col(pl.Datetime).dt.to_string(_TIMESTAMP)).write_json(buffer)
            yield separator + buffer.getbuffer()[1:-1]
            separator = b","


def csv_rows(
    frames: Iterator[pl.DataFrame], separator: str = ",", decimal_comma: bool = False
) -> Iterator[bytes]:
    """UTF-8 CSV in which text that a spreadsheet would run has an apostrophe put before it."""
    for number, frame in enumerate(frames):
        buffer = io.BytesIO()
        if number == 0:
            header = pl.DataFrame([frame.columns], orient="row")
            header.with_columns(map(defused, header)).write_csv(
                buffer, include_header=False, separator=separator
            )
        frame.with_columns(defused(series) for series in frame if series.dtype == pl.String).write_csv(
            buffer,
            include_header=False,
            separator=separator,
            datetime_format=_TIMESTAMP,
            decimal_comma=decimal_comma,
        )
        yield buffer.getvalue()


def parquet_rows(frames: Iterator[pl.DataFrame], scratch_dir: Path) -> Iterator[bytes]:
    """Parquet ends with its index, so it is written to an unnamed file and sent from there."""
    first = next(frames)
    source = register_io_source(lambda *_: itertools.chain([first], frames), schema=first.schema)
    with tempfile.TemporaryFile(dir=scratch_dir) as file:
        source.sink_parquet(file, row_group_size=max(first.height, 1 << 10))
        yield from file_chunks(file)


def xlsx_rows(frames: Iterator[pl.DataFrame], scratch_dir: Path) -> Iterator[bytes]:
    """Text is stored as text, so that none of it can run."""
    with (
        tempfile.TemporaryFile(dir=scratch_dir) as file,
        tempfile.TemporaryDirectory(dir=scratch_dir) as folder,
    ):
        book = Workbook(file, {"constant_memory": True, "tmpdir": folder, "nan_inf_to_errors": True})
        sheet, row = book.add_worksheet("Rows"), 0
        styles = {pl.Date: "yyyy-mm-dd", pl.Datetime: "yyyy-mm-dd hh:mm:ss"}
        formats = {dtype: book.add_format({"num_format": style}) for dtype, style in styles.items()}
        for frame in frames:
            if row + frame.height >= _SHEET_ROWS or (row + frame.height) * frame.width > _WORKBOOK_CELLS:
                raise TooLarge(
                    f"A sheet takes {_SHEET_ROWS:,} rows and {_WORKBOOK_CELLS:,} cells at most. Ask for CSV."
                )
            shown = [formats.get(dtype.base_type()) for dtype in frame.dtypes]
            for at, style in enumerate(shown if row == 0 else ()):
                sheet.set_column(at, at, 19 if style else 12)
            for cells in itertools.chain([frame.columns] if row == 0 else [], frame.iter_rows()):
                for at, cell in enumerate(cells):
                    _write_cell(sheet, row, at, cell, shown[at])
                row += 1
        sheet.freeze_panes(1, 0)
        book.close()
        yield from file_chunks(file)


def file_chunks(file: IO[bytes]) -> Iterator[bytes]:
    """From its start. It is closed at the end."""
    with closing(file):
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk


def defused(text: pl.Series) -> pl.Series:
    # Every such start sorts before "A", and comparing is several times quicker than matching.
    if not (text < "A").any():
        return text
    return (
        ("'" + text)
        .zip_with(text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER), text)
        .rename(text.name)
    )


def _write_cell(sheet: Worksheet, row: int, column: int, cell: Any, style: Any) -> None:
    # A sheet has no dates before 1900, and rounds numbers to 15 digits.
    if (isinstance(cell, date) and cell.year <= 1900) or (isinstance(cell, int) and abs(cell) >= 10**15):
        cell = str(cell)
    if not isinstance(cell, str):
        sheet.write(row, column, cell, style)
    elif len(cell) > _CELL_CHARACTERS:
        raise TooLarge(
            f"Row {row:,} has a cell past a sheet's limit of {_CELL_CHARACTERS:,} characters. Ask for CSV."
        )
    elif cell.startswith("<r>"):
        # XlsxWriter would take it for markup of its own, and not escape it.
        sheet.write_rich_string(row, column, "<", "r", cell[2:])
    else:
        sheet.write_string(row, column, cell)
