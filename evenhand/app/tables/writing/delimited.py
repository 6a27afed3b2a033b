"""New cells spliced into CSV and its kin. All else is copied byte for byte."""

import re
from collections.abc import Iterator, Mapping
from typing import IO, TextIO

from evenhand.app.tables.reading.formats.delimited import SEPARATORS, split_records
from evenhand.app.tables.writing.revisions import Cell, Revision, row_changes
from evenhand.app.tables.writing.upload import Upload


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    separator, placement = SEPARATORS[upload.inferred["separator"]], upload.placement
    splice = _Splicer(separator)
    with upload.as_text(out) as (source, target):
        if source.read(1) == "\ufeff":
            target.write("\ufeff")
        else:
            source.seek(0)
        records, current, record, end = _records(source, separator), -1, "", "\n"
        for position, cells in row_changes(revisions, is_csv=True):
            if position == current and not record.endswith(("\r", "\n")):
                target.write(end)
            while current < position:
                end = record[len(record.rstrip("\r\n")) :] or end
                current, record = current + 1, next(records)
                if current < position:
                    target.write(record)
            # R leaves the heading of its row names out altogether.
            lacks_first = position == placement.header and placement.cells.get("column_1") == 0
            if lacks_first and len(splice.cells(record)) + 1 == placement.width:
                cells = {at - 1: cell for at, cell in cells.items()}
            target.write(splice.changed(record, cells))
        target.writelines(source)


def _records(source: TextIO, separator: str) -> Iterator[str]:
    """The text of each, with its line end. No line is read ahead."""
    for line in source:
        if '"' in line:
            lines = [line]
            next(split_records(_remembered(lines, source), separator))
            line = "".join(lines)
        yield line


def _remembered(lines: list[str], source: TextIO) -> Iterator[str]:
    yield lines[0]
    for line in source:
        lines.append(line)
        yield line


class _Splicer:
    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._cell = re.compile(rf'(?:^|[{separator}])((?: *"(?:[^"]++|"")*+")?[^{separator}]*)')
        self._needs_quotes = re.compile(rf'["\r\n{separator}]')

    def cells(self, line: str) -> list[str]:
        return self._cell.findall(line) if '"' in line else line.split(self._separator)

    def changed(self, record: str, new: Mapping[int, Cell]) -> str:
        line = record.rstrip("\r\n")
        cells = self.cells(line)
        for at, (_, text) in new.items():
            cells += [""] * (at + 1 - len(cells))
            old, text = cells[at], text or ""
            core = old.strip(" ")
            if core.startswith('"') or self._needs_quotes.search(text):
                text = '"' + text.replace('"', '""') + '"'
            cells[at] = old.replace(core, text, 1) if core else old + text
        return self._separator.join(cells) + record[len(line) :]
