"""CSV and its kin."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.frames import ahead
from evenhand.app.tables.reading.formats.encodings import read_line
from evenhand.app.tables.reading.formats.sheets import Contents, Placed, Sheet, head_of, with_positions
from evenhand.app.tables.reading.locating import HEAD_ROWS, filled
from evenhand.app.tables.reading.options import MAX_LINE_CHARACTERS, ReadOptions
from evenhand.models.tables.typing.findings import Findings

SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|"}
_BLOCK = 1 << 23
_SNIFFED = 1 << 16

csv.field_size_limit(MAX_LINE_CHARACTERS)


def read_delimited(text: TextIO, options: ReadOptions, findings: Findings) -> Contents:
    return _File(text, options, findings).contents()


def split_records(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    """A record's position is its index here. The reader takes no more lines than each record has."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _with_spaces(row: list[str], lines: list[str], separator: str) -> list[str]:
    """Spaces before a quote have to be skipped for it to count. Before a bare label they may be its level."""
    if len(lines) > 1 or not (lines[0].startswith(" ") or f"{separator} " in lines[0]):
        return row
    spaced = next(csv.reader(lines, delimiter=separator))
    return spaced if [cell.lstrip(" ") for cell in spaced] == [cell.lstrip(" ") for cell in row] else row


class _File:
    def __init__(self, text: TextIO, options: ReadOptions, findings: Findings) -> None:
        self._text = text
        self._findings = findings
        self._records_read = self._lines_read = 0

        sample = text.read(_SNIFFED) + read_line(text)
        text.seek(0)
        first_line = re.split("[\r\n]", sample, maxsplit=1)[0]
        declared = next((name for name, mark in SEPARATORS.items() if first_line == f"sep={mark}"), None)
        if declared:
            read_line(text)
            self._records_read = self._lines_read = 1
        name = options.separator or declared or _sniff(sample)
        self._separator = SEPARATORS[name]
        findings.inferred |= {"format": "tsv" if name == "tab" else "csv", "separator": name}
        self._sheet = Sheet(head_of(self._rows("")), options, findings)
        self._rest = ahead(self._frames())

    def contents(self) -> Contents:
        contents = self._sheet.contents(self._rest, self._overlong)
        return replace(contents, frames=itertools.chain(contents.frames, self._say_short_rows()))

    def _frames(self) -> Iterator[pl.DataFrame]:
        while block := self._text.read(_BLOCK):
            block += read_line(self._text)
            if (frame := self._regular_frame(block)) is None:
                yield from self._sheet.frames(self._rows(block))
            else:
                yield frame

    def _regular_frame(self, block: str) -> pl.DataFrame | None:
        """A block with no stray quote and no ragged row, which Polars parses many times faster."""
        names, separator, has_quotes = self._sheet.bounds.names, self._separator, '"' in block
        if has_quotes or "\r" in block:
            cell = rf'(?:"(?:[^"]|"")*"|[^"\r\n{separator}]*)'
            if not pl.Series([block]).str.contains(rf"\A{cell}(?:(?:[{separator}]|\r?\n){cell})*\z")[0]:
                return None
        content = block.encode()
        lines, separators = (
            content.count(b"\n") + (not block.endswith("\n")),
            content.count(separator.encode()),
        )
        # Polars would pad every short row, which for a wide header is a great many cells.
        if lines * (len(names) - 1) > 2 * separators:
            return None
        try:
            frame = pl.read_csv(
                content,
                has_header=False,
                separator=separator,
                quote_char='"' if has_quotes else None,
                infer_schema=False,
            )
        except (pl.exceptions.PolarsError, OSError):
            return None

        def accounts_for(mark: str, count: int, between_cells: int) -> bool:
            return count == between_cells or (
                has_quotes
                and count
                == between_cells + sum(cells.str.count_matches(mark, literal=True).sum() for cells in frame)
            )

        if not (
            frame.width == len(names)
            and accounts_for("\n", lines, frame.height)
            and accounts_for(separator, separators, frame.height * (frame.width - 1))
        ):
            return None
        frame.columns = names
        frame = with_positions(frame, self._records_read)
        self._records_read += frame.height
        self._lines_read += lines
        return frame

    def _rows(self, block: str) -> Iterator[Placed]:
        """Those that start in `block`, or without one all that are left, but for empty ones."""
        source, lines, has_ended = io.StringIO(block, newline=""), 0, False
        record: list[str] = []

        def each_line() -> Iterator[str]:
            nonlocal lines, has_ended
            length = 0
            for line in itertools.chain(source, iter(lambda: read_line(self._text), "")):
                length = length + len(line) if lines else len(line)
                if length > MAX_LINE_CHARACTERS:
                    break
                lines += 1
                record.append(line)
                yield line
            has_ended = True

        try:
            for row in split_records(each_line(), self._separator):
                # The reader looks past the last line only from inside a quoted cell.
                if has_ended:
                    raise csv.Error
                self._lines_read, lines = self._lines_read + lines, 0
                self._records_read += 1
                if row and (row[0].strip() or filled(row)):
                    yield self._records_read - 1, _with_spaces(row, record, self._separator)
                record.clear()
                if block and source.tell() == len(block):
                    return
        except csv.Error:
            message = f"A quote opened on line {self._lines_read + 1:,} is never closed."
            raise InvalidInput(message, code="unclosed_quote") from None

    def _line(self, position: int) -> int:
        """Where a record starts. This ends the reading."""
        self._rest.close()
        if self._lines_read == self._records_read:
            return position + 1
        self._text.seek(0)
        count = itertools.count(1)
        lines = (line for line, _ in zip(self._text, count, strict=False))
        for _ in itertools.islice(split_records(lines, self._separator), position):
            pass
        return next(count)

    def _overlong(self, position: int, cells: int) -> str:
        return (
            f"Line {self._line(position):,} has {cells:,} cells, but the table has "
            f"{len(self._sheet.bounds.names):,} columns. Put quotes around values that hold "
            f"{self._separator!r}, or give `separator` if that is not the file's."
        )

    def _say_short_rows(self) -> Iterator[pl.DataFrame]:
        if self._sheet.short_rows:
            self._findings.warn(
                "short_rows",
                f"{self._sheet.short_rows:,} rows have fewer cells than the header, first on line "
                f"{self._line(self._sheet.first_short_row):,}. The cells that they lack are missing; "
                "check that the file is whole.",
            )
        yield from ()


def _sniff(sample: str) -> str:
    """The separator that cuts most lines into the same number of cells. On a tie the comma comes late,
    since it is also the one that turns up inside numbers."""

    def widths_by(name: str) -> list[int]:
        records = split_records(io.StringIO(sample[:MAX_LINE_CHARACTERS], newline=""), SEPARATORS[name])
        return [len(row) for row in itertools.islice(records, HEAD_ROWS) if filled(row)]

    def score(name: str) -> tuple[float, int]:
        widths = widths_by(name)
        cut = Counter(width for width in widths if width > 1).most_common(1)
        if not cut or 3 * cut[0][1] < len(widths):
            return 0, 0
        width, lines = cut[0]
        # One column of decimal commas is cut evenly too, but its header is not.
        if width == 2 and name == "comma" and widths[0] == 1 and _is_decimals(sample):
            return 0, 0
        return lines / len(widths), name in ("tab", "semicolon")

    best = max(SEPARATORS, key=score)
    return best if score(best)[0] else "semicolon" if max(widths_by("comma"), default=1) > 1 else "comma"


def _is_decimals(sample: str) -> bool:
    return all(line.strip("-0123456789., ") == "" for line in sample.splitlines()[1:])
