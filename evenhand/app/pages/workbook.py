"""A result's tables as an xlsx workbook: figures as numbers, and text as text, never as a formula."""

import io
import math
import re
from collections.abc import Iterator, Sequence

from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from evenhand.app.pages.blocks import NOTHING, Figure, Section, Table, number

Cell = str | float | None

_LONGEST_NAME = 31


def write_workbook(summary: Sequence[tuple[str, str]], sections: Sequence[Section]) -> bytes:
    """A first sheet with the summary and each section's words, then a sheet for each table."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        heading, wrapped = (
            book.add_format({"bold": True}),
            book.add_format({"text_wrap": True, "align": "left"}),
        )
        first = book.add_worksheet("Summary")
        first.set_column(0, 0, 30)
        first.set_column(1, 1, 110)
        for row, (name, value) in enumerate([*summary, *_prose(sections)]):
            _write(first, row, 0, name, bold)
            _write(first, row, 1, value, wrapped)

        taken = {"summary", "history"}  # Excel keeps "History" for itself.
        for section in sections:
            for table in [*section.tables, *(c.table for c in section.charts if not section.repeats(c))]:
                sheet = book.add_worksheet(_sheet_name(table.title, taken))
                _write(sheet, 0, 0, f"{section.title}: {table.title}", heading)
                _write(sheet, 1, 0, table.note)
                for at, (label, *cells) in enumerate(_columns(table)):
                    sheet.set_column(at, at, 16 if at else 28)
                    _write(sheet, 2, at, label, bold)
                    for row, cell in enumerate(cells, 3):
                        _write(sheet, row, at, cell)
                sheet.freeze_panes(3, 1)
    return buffer.getvalue()


def _prose(sections: Sequence[Section]) -> Iterator[tuple[str, Cell]]:
    for section in sections:
        for name, figure in section.figures.items():
            has_more = isinstance(figure, Figure) and (figure.failure or figure.interval)
            yield name, f"{figure} {getattr(figure, 'failure', '')}".strip() if has_more else _plain(figure)
        yield from ((section.title, paragraph) for paragraph in section.text)


def _columns(table: Table) -> Iterator[list[Cell]]:
    """An interval's ends and a failure's reason get columns of their own."""
    for at, name in enumerate(table.header):
        cells = [number(row[at]) if at < len(row) else "" for row in table.rows]
        yield [name, *map(_plain, cells)]
        intervals = [getattr(cell, "interval", None) for cell in cells]
        if any(intervals):
            for end, word in enumerate(("lower", "upper")):
                yield [f"{name}, {word}", *(interval[end] if interval else None for interval in intervals)]
        if any(failures := [getattr(cell, "failure", None) for cell in cells]):
            yield [f"{name}, fails", *failures]


def _plain(cell: str) -> Cell:
    if isinstance(cell, Figure) and cell.value is not None:
        return cell.value
    return None if cell == NOTHING else cell


def _write(sheet: Worksheet, row: int, column: int, cell: Cell, style: Format | None = None) -> None:
    if isinstance(cell, str) and cell:
        # The library would take text in this form for markup of its own.
        if cell.startswith("<r>") and cell.endswith("</r>"):
            sheet.write_rich_string(row, column, cell[0], cell[1], cell[2:], *filter(None, [style]))
        else:
            sheet.write_string(row, column, cell, style)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell, style)


def _sheet_name(title: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip() or "Table"
    name, copy = stem[:_LONGEST_NAME].strip(), 1
    while name.lower() in taken:
        copy += 1
        name = f"{stem[: _LONGEST_NAME - 5].strip()} {copy}"
    taken.add(name.lower())
    return name
