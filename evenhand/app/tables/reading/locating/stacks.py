"""Tables one below another, each with its own titles and header."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.tables.reading.locating.cells import Row, cell_at, filled, is_figure, is_prose, is_word
from evenhand.app.tables.reading.locating.header import Bounds
from evenhand.models.tables.names import POSITION, quoted, usable_name
from evenhand.models.tables.typing.findings import Findings

_MOST_TITLES = 40
_MOST_TABLES = 2000


class Stack:
    """Joins tables with the same header, adding what their titles say. Any other ends the reading."""

    def __init__(self, bounds: Bounds, findings: Findings) -> None:
        self._bounds, self._findings = bounds, findings
        self._header = [] if bounds.header is None else bounds.above[bounds.header]
        self._starts = [-1]
        self._titles = [_facts(bounds.above[: bounds.header], self._header)]
        self._known = {cell_at(row, 0) for row in bounds.above} - {""}
        self._added: dict[str, str] | None = None
        self.has_ended = False

    def join(self, frame: pl.DataFrame, odd: Sequence[int]) -> pl.DataFrame:
        """The frame without later titles and headers. `odd` is its rows that have no figure."""
        if not self._header or frame.width < 3:
            return frame
        figures = self._bounds.shape.figures or [0]
        column = next((at for at in figures if cell_at(self._header, at)), 0)
        suspects = set((frame.to_series(column) == self._header[column]).arg_true().head(_MOST_TABLES))
        if corner := self._header[0]:
            suspects |= set((frame.to_series() == corner).arg_true().head(_MOST_TABLES))
        is_kept = np.ones(frame.height, dtype=bool)
        for at in sorted(suspects.union(odd[:_MOST_TABLES])):
            if not is_kept[at]:
                continue
            row = row_at(frame, at)
            if self._is_same_header(row):
                first, end = self._titles_start(frame, at), self._header_end(frame, at)
                self._starts.append(frame[POSITION][at])
                self._titles.append(_facts([row_at(frame, title) for title in range(first, at)], row))
                is_kept[first:end] = False
            elif self._is_other_header(frame, at, row):
                is_kept[self._titles_start(frame, at) :] = False
                self.has_ended = True
                self._findings.warn(
                    "other_tables",
                    f"Another table starts at {quoted([cell for cell in row if cell.strip()])}, and only "
                    "the one above it was read. To read that one, upload the file again with `skip_rows`.",
                )
                break
        return frame if is_kept.all() else frame.filter(is_kept)

    def label(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Adds the columns that tell the tables apart. The first frame settles which those are."""
        if self._added is None:
            self._added = self._differences()
        for name, key in self._added.items():
            table = np.searchsorted(self._starts, frame[POSITION].to_numpy(), side="right") - 1
            values = pl.Series(name, [titles.get(key) for titles in self._titles], pl.String)
            frame = frame.clone().insert_column(frame.width - 1, values.gather(table))
        return frame

    def report(self) -> None:
        if len(self._starts) > 1:
            added = f" What their titles say is in {quoted([*self._added])}." if self._added else ""
            message = f"{len(self._starts):,} tables with the same header were joined into one.{added}"
            self._findings.warn("tables_joined", message)

    def _differences(self) -> dict[str, str]:
        """By the name for its column, each fact that differs. One line of the titles is enough."""
        varied = [
            key for key in self._titles[0] if len({titles.get(key) for titles in self._titles} - {None}) > 1
        ]
        settings = [key for key in varied if not key.startswith("\n")]
        added = {usable_name(key): key for key in settings} or dict.fromkeys(
            ["section"] * bool(varied), *varied[:1]
        )
        taken = {*self._bounds.names, *self._bounds.key}
        return {f"{name} (title)" if name in taken else name: key for name, key in added.items()}

    def _is_same_header(self, row: Row) -> bool:
        """Only the corner may differ. Years could also be a record's, so that has to have a word there."""
        cells = range(1, max(len(row), len(self._header)))
        if any(cell_at(row, at) != cell_at(self._header, at) for at in cells):
            return False
        is_worded = any(is_word(row, at) for at in self._bounds.shape.figures)
        return (
            cell_at(row, 0) == cell_at(self._header, 0)
            or is_worded
            or (len(row) > 2 and is_word(row, 0) and bool(self._bounds.shape.figures))
        )

    def _is_other_header(self, frame: pl.DataFrame, at: int, row: Row) -> bool:
        shape, positions = self._bounds.shape, frame[POSITION]
        if (
            not 1 < at < frame.height - 1
            or filled(row) < 2
            or not any(map(is_figure, row_at(frame, at + 1)[1:]))
        ):
            return False
        if not shape.is_heading(row, may_be_years=cell_at(row, 0) == cell_at(self._header, 0)):
            return False
        first = self._titles_start(frame, at)
        is_apart = (
            first > 1
            and positions[first] - positions[first - 1] > positions[first - 1] - positions[first - 2]
        )
        is_full = len({cell.strip() for cell in row} - {""}) >= filled(row_at(frame, at + 1)) - 1
        return is_apart and is_full and not any(map(is_prose, row[1:])) and not self._is_below(frame, at)

    def _is_below(self, frame: pl.DataFrame, at: int) -> bool:
        """Whether the same header comes just after, which makes this row one of its titles."""
        rows = range(at + 1, min(at + _MOST_TITLES, frame.height))
        same = next((other for other in rows if self._is_same_header(row_at(frame, other))), None)
        return same is not None and self._titles_start(frame, same) <= at

    def _titles_start(self, frame: pl.DataFrame, header: int) -> int:
        first = header
        while first and header - first < _MOST_TITLES:
            row = row_at(frame, first - 1)
            is_line = filled(row) == 1 and not any(map(is_figure, row))
            is_known = cell_at(row, 0) in self._known and cell_at(row, 0) != cell_at(self._header, 0)
            if not (is_line or is_known or self._bounds.shape.is_heading(row)):
                break
            first -= 1
        return first

    def _header_end(self, frame: pl.DataFrame, header: int) -> int:
        end = header + 1
        most = min(frame.height, end + self._bounds.start - 1 - (self._bounds.header or 0))
        while end < most and self._bounds.shape.is_heading(row_at(frame, end)):
            end += 1
        return end


def row_at(frame: pl.DataFrame, at: int) -> list[str]:
    return [cell or "" for cell in frame.row(at)[:-1]]


def _facts(titles: Sequence[Row], header: Row) -> dict[str, str]:
    """Settings by their names, and other lines by how far above the header they are."""
    facts, lines = {}, []
    for row in titles:
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(cells) == 2 and (name := cells[0].rstrip(" :")):
            facts[name] = cells[1]
        else:
            lines.append(" ".join(cells))
    lines = [*reversed(lines)]
    return facts | {f"\n{at}": line for at, line in enumerate(lines)} | {"\ncorner": cell_at(header, 0)}
