"""CSV and its kin, as frames of text."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import TextIO

import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.tables.names import quoted
from evenhand.app.tables.reading.layout import HEAD_ROWS, Layout, Row, filled, find_layout, text_frame
from evenhand.app.tables.reading.options import MAX_LINE_CHARACTERS, Findings, ReadOptions

_SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|"}
_BLOCK = 1 << 23
_SNIFFED = 1 << 16
_MOST_NOTES = 10

csv.field_size_limit(MAX_LINE_CHARACTERS)


def read_line(text: TextIO) -> str:
    line = text.readline(MAX_LINE_CHARACTERS)
    if len(line) == MAX_LINE_CHARACTERS:
        raise TooLarge(
            f"A line is past the limit of {MAX_LINE_CHARACTERS:,} characters.", code="line_too_long"
        )
    return line


class DelimitedFile:
    def __init__(self, text: TextIO, options: ReadOptions, findings: Findings) -> None:
        self._text = text
        self._findings = findings
        self._lines_read = 0
        self._short_rows: list[int] = []
        self._notes: list[tuple[int, Row]] = []
        """Lines of one cell, which are footnotes if no fuller row follows them."""

        sample = text.read(_SNIFFED) + read_line(text)
        text.seek(0)
        declared = next(
            (name for name, mark in _SEPARATORS.items() if sample.startswith(f"sep={mark}\n")), None
        )
        if declared:
            read_line(text)
            self._lines_read = 1
        name = options.separator or declared or _sniff(sample)
        self._separator = _SEPARATORS[name]
        findings.inferred |= {"format": "tsv" if name == "tab" else "csv", "separator": name}
        self._head = list(itertools.islice(self._records(""), HEAD_ROWS))
        self.layout: Layout = find_layout([row for _, row in self._head], options, findings)

    def frames(self) -> Iterator[pl.DataFrame]:
        yield self._frame(iter(self._head[self.layout.start :]))
        while block := self._text.read(_BLOCK):
            block += read_line(self._text)
            plain = None if self._notes else self._plain_frame(block)
            yield self._frame(self._records(block)) if plain is None else plain
        if self._notes:
            notes = [row[0] for _, row in self._notes]
            self._findings.warn("notes_skipped", f"The lines below the table were left out: {quoted(notes)}.")
        if self._short_rows:
            self._findings.warn(
                "short_rows",
                f"{len(self._short_rows):,} rows have fewer cells than the header, first on line "
                f"{self._short_rows[0]:,}. The cells that they lack are missing; check that the file is "
                "whole.",
            )

    def _plain_frame(self, block: str) -> pl.DataFrame | None:
        """A block with no quotes and no ragged row, which Polars parses many times faster."""
        names, lines = self.layout.names, block.count("\n") + (not block.endswith("\n"))
        if '"' in block or block.count(self._separator) != lines * (len(names) - 1):
            return None
        try:
            frame = pl.read_csv(
                block.encode(),
                has_header=False,
                separator=self._separator,
                quote_char=None,
                infer_schema=False,
            )
        except pl.exceptions.PolarsError:
            return None
        if frame.shape != (lines, len(names)):
            return None
        self._lines_read += lines
        frame.columns = names
        return frame

    def _records(self, block: str) -> Iterator[tuple[int, Row]]:
        """Each row with its line: those that start in `block`, or without one all that are left."""
        lines = block.count("\n") + (not block.endswith("\n"))
        has_ended = False

        def source() -> Iterator[str]:
            nonlocal has_ended
            yield from io.StringIO(block)
            while line := read_line(self._text):
                yield line
            has_ended = True

        before = self._lines_read
        reader = csv.reader(source(), delimiter=self._separator, skipinitialspace=True)
        try:
            for row in reader:
                # The reader looks past the last line only from inside a quoted cell.
                if has_ended:
                    raise csv.Error
                line, self._lines_read = self._lines_read + 1, before + reader.line_num
                if row and (row[0].strip() or filled(row)):
                    yield line, row
                if block and reader.line_num >= lines:
                    return
        except csv.Error:
            message = f"A quote opened on line {self._lines_read + 1:,} is never closed."
            raise InvalidInput(message, code="unclosed_quote") from None

    def _frame(self, records: Iterator[tuple[int, Row]]) -> pl.DataFrame:
        width, rows = len(self.layout.names), []
        for line, row in records:
            if len(row) == 1 < width and len(self._notes) < _MOST_NOTES:
                self._notes.append((line, row))
                continue
            if self._notes:
                rows += [self._fitted(*note) for note in self._notes]
                self._notes.clear()
            rows.append(row if len(row) == width else self._fitted(line, row))
        return text_frame(rows, self.layout.names)

    def _fitted(self, line: int, row: Row) -> Row:
        width = len(self.layout.names)
        if filled(row[width:]):
            raise InvalidInput(
                f"Line {line:,} has {len(row):,} cells, but the table has {width:,} columns. Put quotes "
                "around "
                f"values that hold {self._separator!r}, or give `separator` if that is not the file's.",
                code="ragged_row",
            )
        if len(row) < width - len(self.layout.unnamed):
            self._short_rows.append(line)
        return [*row[:width], *[""] * (width - len(row))]


def _sniff(sample: str) -> str:
    """The separator that cuts most lines into the same number of cells. On a tie the comma comes late,
    since it is also the one that turns up inside numbers."""

    def score(name: str) -> tuple[float, int]:
        reader = csv.reader(io.StringIO(sample), delimiter=_SEPARATORS[name], skipinitialspace=True)
        widths = [len(row) for row in itertools.islice(reader, HEAD_ROWS) if filled(row)]
        cut = Counter(width for width in widths if width > 1).most_common(1)
        if not cut or 3 * cut[0][1] < len(widths):
            return 0, 0
        width, lines = cut[0]
        # One column of decimal commas is cut evenly too, but its header is not.
        if width == 2 and name == "comma" and widths[0] == 1 and _is_decimals(sample):
            return 0, 0
        return lines / len(widths), name in ("tab", "semicolon")

    best = max(_SEPARATORS, key=score)
    return best if score(best)[0] else "semicolon" if "," in sample else "comma"


def _is_decimals(sample: str) -> bool:
    return all(line.strip("-0123456789., ") == "" for line in sample.split("\n")[1:])
