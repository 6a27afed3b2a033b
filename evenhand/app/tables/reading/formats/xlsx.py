"""Excel's workbooks. Calamine reads them, but holds a whole sheet and gives no number formats."""

import itertools
import posixpath
import re
import zipfile
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree

import polars as pl
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from evenhand.app.errors import TooLarge
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.cells import digit_pattern, indented, sheet_text, with_digits
from evenhand.app.tables.reading.formats.packing import check_archive
from evenhand.app.tables.reading.formats.sheets import Contents, MergedCells, Placed, read_sheet
from evenhand.app.tables.reading.options import MAX_SHEET_CELLS, MAX_SHEET_TEXT_MB, ReadOptions
from evenhand.models.tables.typing.findings import Findings

# Cells that are only formatted close themselves, and take no room when read.
_CELL = r"<(?:[a-zA-Z0-9]+:)?c(?:\s[^<>]*[^/<>])?>(?:\s*<(?:[a-zA-Z0-9]+:)?v>[0-9]+<)?"
_STRING_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si\s*/>")
_STRING_TAGS = len("si><t></t>")
_CELL_TAGS = 100
_MOST_INDEX_MB = 16
_DEEPEST = 15


def read_xlsx(file: IO[bytes], options: ReadOptions, findings: Findings) -> Contents:
    archive = zipfile.ZipFile(file)
    check_archive(archive)
    paths, lengths = sheet_paths(archive), _string_lengths(archive)
    patterns, levels = _styles(archive)
    levels = {} if options.text else levels
    file.seek(0)
    workbook = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]

    @lru_cache(maxsize=1)
    def load(name: str) -> tuple[CalamineSheet, pl.DataFrame]:
        load.cache_clear()
        padded = _scan(archive, paths[name], lengths, [*patterns, *levels])
        return workbook.get_sheet_by_name(name), padded

    def rows_of(name: str) -> Iterator[Placed]:
        sheet, padded = load(name)
        ranges = (
            (top, bottom, left - _left(sheet)) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()
        )
        return MergedCells().fill(
            _rows(sheet, padded, patterns, levels), (merged for merged in ranges if merged[2] >= 0)
        )

    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    contents = read_sheet([sheet.name for sheet in sheets], rows_of, options, findings, hidden)
    left, placement = _left(load(findings.inferred["sheet"])[0]), contents.placement
    placement.cells = {name: left + int(at) for name, at in placement.cells.items()}
    placement.width = left + (placement.width or 0)
    return contents


def sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """The archive's member for each sheet."""
    targets = {link.get("Id"): link.get("Target", "") for link in _xml(archive, "xl/_rels/workbook.xml.rels")}
    return {
        sheet.get("name", ""): posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
        for sheet in _xml(archive, "xl/workbook.xml").iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def column_number(letters: str) -> int:
    """From 0."""
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def _xml(archive: zipfile.ZipFile, path: str) -> ElementTree.Element:
    if archive.getinfo(path).file_size > _MOST_INDEX_MB * MEGABYTE:
        raise TooLarge(f"The workbook's {path} is past the limit of {_MOST_INDEX_MB} MB. Save it as CSV.")
    return ElementTree.fromstring(archive.read(path))


def _left(sheet: CalamineSheet) -> int:
    return sheet.start[1] if sheet.start else 0


def _rows(
    sheet: CalamineSheet, padded: pl.DataFrame, patterns: dict[int, str], levels: dict[int, int]
) -> Iterator[tuple[int, list[str]]]:
    if sheet.start is None:
        return
    by_row = itertools.groupby(padded.iter_rows(), key=lambda cell: cell[0])
    next_row, cells = next(by_row, (-1, iter(())))
    for position, row in enumerate(sheet.iter_rows()):
        text = [sheet_text(cell) for cell in row]
        if position == next_row:
            for _, column, style in cells:
                if 0 <= (at := column - _left(sheet)) < len(row):
                    if isinstance(row[at], str):
                        text[at] = indented(text[at], levels.get(style, 0))
                    elif style in patterns:
                        text[at] = with_digits(row[at], patterns[style])
            next_row, cells = next(by_row, (-1, iter(())))
        yield position, text


def _styles(archive: zipfile.ZipFile) -> tuple[dict[int, str], dict[int, int]]:
    """By their numbers, the pattern of each style that shows a code, and the level of each that indents."""
    if "xl/styles.xml" not in archive.namelist():
        return {}, {}
    styles = _xml(archive, "xl/styles.xml")
    formats = {
        form.get("numFmtId"): digit_pattern(form.get("formatCode", ""))
        for form in styles.iterfind("{*}numFmts/*")
    }
    patterns = {}
    levels: dict[int, int] = {}
    for at, style in enumerate(styles.iterfind("{*}cellXfs/*")):
        if pattern := formats.get(style.get("numFmtId")):
            patterns[at] = pattern
        for alignment in style.iterfind("{*}alignment"):
            if (level := alignment.get("indent", "0")).isdecimal() and alignment.get("horizontal") != "right":
                levels |= {at: min(int(level), _DEEPEST)} if int(level) else {}
    return patterns, levels


def _string_lengths(archive: zipfile.ZipFile) -> pl.Series:
    """Of the texts that cells share, and one more that is empty."""
    lengths, rest = array("q"), b""
    for member in archive.infolist():
        if member.filename.lower() == "xl/sharedstrings.xml":
            if member.file_size > MAX_SHEET_TEXT_MB * MEGABYTE:
                raise _too_much_text()
            with archive.open(member) as content:
                while block := content.read(max(MEGABYTE, len(rest))):
                    *strings, rest = _STRING_END.split(rest + block)
                    # The first comes after the document's own opening.
                    lengths.extend(max(0, len(one) - one.find(b"si>") - _STRING_TAGS) for one in strings)
                    if len(lengths) > MAX_SHEET_CELLS:
                        raise _too_much_text()
    return pl.Series([*lengths, 0], dtype=pl.Int64)


def _scan(archive: zipfile.ZipFile, path: str, lengths: pl.Series, styles: list[int]) -> pl.DataFrame:
    """Refuses a sheet too large for memory, and gives the row, column and style of cells in `styles`."""
    cell = pl.col("cell").str
    padded, count, text, height, width, rest = [], 0, 0, 0, 0, b""
    with archive.open(path) as content:
        while block := content.read(4 * MEGABYTE):
            block = rest + block
            end = max(block.rfind(b"c>") + 2, len(block) - 4096)
            block, rest = block[:end], block[end:]
            found = pl.Series("cell", [block.decode(errors="replace")]).str.extract_all(_CELL)[0]
            cells = found.to_frame("cell").select(
                row=cell.extract(r"""\sr=["'][A-Za-z]{1,9}([0-9]{1,18})""").cast(pl.Int64) - 1,
                column=cell.extract(r"""\sr=["']([A-Za-z]{1,9})""").str.to_uppercase(),
                style=cell.extract(r"""\ss=["']([0-9]{1,9})""").cast(pl.Int64) if styles else pl.lit(-1),
                string=cell.extract(r"""(?s)\st=["']s["'].*>([0-9]{1,9})<""").cast(pl.Int64),
            )
            numbers = {letters: column_number(letters) for letters in cells["column"].drop_nulls().unique()}
            count += cells.height
            text += int(lengths.gather(cells["string"].drop_nulls().clip(0, len(lengths) - 1)).sum())
            height = max(height, cells.select(pl.col("row").max().fill_null(0) + 1).item())
            width = max(width, 1 + max(numbers.values(), default=0))
            if max(count, height * width) > MAX_SHEET_CELLS:
                raise TooLarge(
                    f"A sheet spans at least {height:,} rows by {width:,} columns, past the limit of "
                    f"{MAX_SHEET_CELLS:,} cells. Clear any stray cells, or save it as CSV."
                )
            if text > MAX_SHEET_TEXT_MB * MEGABYTE:
                raise _too_much_text()
            cells = cells.filter(pl.col("style").is_in(styles)).drop("string").drop_nulls()
            padded.append(cells.with_columns(pl.col("column").replace_strict(numbers, return_dtype=pl.Int64)))
    # Text may also stand in the cells themselves.
    if text + archive.getinfo(path).file_size - _CELL_TAGS * count > MAX_SHEET_TEXT_MB * MEGABYTE:
        raise _too_much_text()
    return pl.concat(padded).sort("row") if padded else pl.DataFrame()


def _too_much_text() -> TooLarge:
    return TooLarge(f"A sheet's text is past the limit of {MAX_SHEET_TEXT_MB} MB. Save it as CSV.")
