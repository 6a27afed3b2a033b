"""What every format gives, and how rows of cells become it."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.frames import BATCH_BYTES
from evenhand.app.tables.reading.locating import HEAD_ROWS, Row, choose_sheet, data_rows, filled, find_bounds
from evenhand.app.tables.reading.locating.cells import is_figure, is_prose, starts_notes
from evenhand.app.tables.reading.options import BATCH_CELLS, ReadOptions, check_size
from evenhand.app.tables.source import Placement
from evenhand.models.tables.names import POSITION, match_name, quoted
from evenhand.models.tables.typing.findings import Findings

T = TypeVar("T")
Placed = tuple[int, Row]
"""A row, after its position among all the rows of the file or sheet, from 0."""

_MOST_SHEETS, _MOST_NOTES = 20, 10
# Of memory, a cell costs about this much beyond its text.
_CELL_BYTES = BATCH_BYTES // BATCH_CELLS


@dataclass
class Contents:
    """A file's table before it is typed. The sets and the placement are final once the frames have ended."""

    frames: Iterator[pl.DataFrame]
    """Each has the column POSITION, and may have written text. Later ones may have further columns."""
    placement: Placement = field(default_factory=Placement)
    unnamed: Sequence[str] = ()
    """The columns that the file gave no name."""
    has_nulls: bool = False
    """Whether the format has a blank of its own."""
    has_types: bool = False
    """Whether the format has numbers of its own, so that its text is no number."""
    labelled: set[str] = field(default_factory=set)
    """The columns of codes whose written text, their labels, takes their place."""


def batched(items: Iterable[T], size: Callable[[T], int]) -> Iterator[list[T]]:
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += size(item)
        if total >= BATCH_BYTES:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def row_bytes(placed: Placed) -> int:
    return len("".join(placed[1])) + _CELL_BYTES * (len(placed[1]) + 4)


def head_of(rows: Iterator[Placed]) -> list[Placed]:
    return next(batched(itertools.islice(rows, HEAD_ROWS), row_bytes), [])


def with_positions(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first, first + frame.height, eager=True).alias(POSITION))


class Sheet:
    """Rows of cells, among which a table is found."""

    def __init__(self, head: Sequence[Placed], options: ReadOptions, findings: Findings) -> None:
        self._head = head
        self._findings = findings
        self.bounds = find_bounds([row for _, row in head], options, findings)
        self._width = len(self.bounds.names)
        self._misfits: deque[tuple[int, int]] = deque()
        """The position and cell count of each row that is too long or too short, and may yet be a note."""
        self.short_rows = 0
        self.first_short_row = 0

    def frames(self, rows: Iterable[Placed]) -> Iterator[pl.DataFrame]:
        for batch in batched(map(self._fitted, rows), row_bytes):
            positions, cells = zip(*batch, strict=True)
            columns = zip(self.bounds.names, zip(*cells, strict=True), strict=True)
            yield pl.DataFrame(
                [
                    *(pl.Series(name, column, pl.String) for name, column in columns),
                    pl.Series(POSITION, positions),
                ]
            )

    def contents(self, rest: Iterable[pl.DataFrame], overlong: Callable[[int, int], str]) -> Contents:
        """`rest` follows the head. `overlong` words the refusal of a row, from its position and length."""
        bounds = self.bounds
        frames = itertools.chain(self.frames(self._head[bounds.start :]), rest)
        placement = Placement(
            cells={name: at for at, name in enumerate(bounds.names)},
            width=self._width,
            header=None if bounds.header is None else self._head[bounds.header][0],
        )
        return Contents(
            self._checked(data_rows(frames, bounds, self._findings), overlong), placement, bounds.unnamed
        )

    def _fitted(self, placed: Placed) -> Placed:
        position, row = placed
        if len(row) == self._width:
            return placed
        is_long = filled(row[self._width :]) > 0
        if is_long or len(row) < self._width - len(self.bounds.unnamed):
            self._misfits.append((position, len(row)))
        if is_long and (starts_notes(row[:1]) or is_prose(row[0])) and not any(map(is_figure, row)):
            # A sentence that its commas cut up.
            return position, [",".join(row), *[""] * (self._width - 1)]
        if is_long:
            return position, [*row[: self._width - 1], ",".join(row[self._width - 1 :])]
        return position, [*row[: self._width], *[""] * (self._width - len(row))]

    def _checked(
        self, frames: Iterator[pl.DataFrame], overlong: Callable[[int, int], str]
    ) -> Iterator[pl.DataFrame]:
        """A few lines of one cell that end the file are notes, even if they were taken for rows."""
        held = None
        for frame in frames:
            frame, held = frame if held is None else pl.concat([held, frame]), None
            if self._misfits and frame.height:
                lone = {position for position, cells in self._misfits.copy() if cells == 1}
                count = len(
                    [*itertools.takewhile(lone.__contains__, frame[POSITION].tail(_MOST_NOTES + 1).reverse())]
                )
                if 0 < count <= _MOST_NOTES and count < frame.height:
                    frame, held = frame.head(-count), frame.tail(count)
                self._count_misfits(frame[POSITION], overlong)
            yield frame
        if held is not None:
            notes = quoted(held.to_series().to_list())
            self._findings.warn("notes_skipped", f"The lines below the table were left out: {notes}.")

    def _count_misfits(self, positions: pl.Series, overlong: Callable[[int, int], str]) -> None:
        kept, last = set(positions.to_list()), positions[-1]
        while self._misfits and self._misfits[0][0] <= last:
            position, cells = self._misfits.popleft()
            if position in kept and cells > self._width:
                raise InvalidInput(overlong(position, cells), code="ragged_row")
            if position in kept:
                self.first_short_row = self.first_short_row if self.short_rows else position
                self.short_rows += 1


def read_sheet(
    names: Sequence[str],
    rows_of: Callable[[str], Iterator[Placed]],
    options: ReadOptions,
    findings: Findings,
    hidden: Sequence[str] = (),
) -> Contents:
    """The table on one of a workbook's sheets."""

    def filled_rows(name: str) -> Iterator[Placed]:
        return (placed for placed in rows_of(name) if any(map(str.strip, placed[1])))

    def squared(head: list[Placed]) -> list[Placed]:
        width = max((len(row) for _, row in head), default=0)
        check_size(width)
        return [(position, [*row, *[""] * (width - len(row))]) for position, row in head]

    shown = [name for name in names if name not in hidden] or list(names)
    chosen: str | None
    if options.sheet is not None:
        chosen = match_name(options.sheet, names, "sheet", "sheet")
    elif len(shown) == 1:
        chosen = shown[0]
    else:
        heads = (
            (name, [row for _, row in squared(head_of(filled_rows(name)))]) for name in shown[:_MOST_SHEETS]
        )
        chosen = choose_sheet(heads)
        message = f"Of the sheets {quoted(shown)}, only {chosen!r} was read. Choose another with `sheet`."
        findings.warn("other_sheets", message)
    if chosen is None:
        raise InvalidInput("The workbook has no rows.", code="empty_file")
    findings.inferred["sheet"] = chosen
    rows = filled_rows(chosen)
    sheet = Sheet(squared(head_of(rows)), options, findings)
    return sheet.contents(
        sheet.frames(rows),
        lambda position, cells: (
            f"Row {position + 1:,} has {cells:,} cells, but the table has "
            f"{len(sheet.bounds.names):,} columns. Clear the cells beside the table."
        ),
    )


class MergedCells:
    """Repeats the value of a cell that is merged downwards. It is shown the rows in order."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[int, str]] = {}

    def add(self, column: int, last_row: int, value: str) -> None:
        self._open[column] = last_row, value

    def at(self, position: int, column: int) -> str | None:
        last_row, value = self._open.get(column, (-1, ""))
        return value if position <= last_row else None

    def fill(
        self, rows: Iterator[tuple[int, list[str]]], ranges: Iterable[tuple[int, int, int]]
    ) -> Iterator[Placed]:
        """`ranges` are the first row, last row and column of each."""
        waiting = sorted((merged for merged in ranges if merged[1] > merged[0]), reverse=True)
        for position, row in rows:
            while waiting and waiting[-1][0] <= position:
                _, last_row, column = waiting.pop()
                if column < len(row):
                    self.add(column, last_row, row[column])
            if self._open and any(row):
                for column in self._open:
                    row[column] = row[column] or self.at(position, column) or ""
            yield position, row
