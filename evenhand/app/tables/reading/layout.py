"""Finding the table in a grid of cells: the title above it, its header, and the totals below it."""

import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.names import loose, quoted, usable_name
from evenhand.app.tables.reading.options import Findings, ReadOptions, check_size, split_names
from evenhand.app.tables.reading.typing.numbers import NO_NUMBER
from evenhand.app.tables.reading.typing.profile import PADDING

Row = Sequence[str]

HEAD_ROWS = 200
_MOST_TITLE_ROWS = 30
_FIGURE = re.compile(r"[-+(−$€£¥\s]*[.,]?\d[\d\s.,:/'’TZ+\-]*(?:[eE][-+]?\d+)?[\s%$€£)]*")
_TOTAL = r"(?i)^\s*(?:grand )?(?:totals?|sum|summe|gesamt)\s*:?\s*$"


@dataclass(frozen=True)
class Layout:
    names: list[str]
    start: int
    """The index of the first row of data."""
    unnamed: list[str]
    """The columns that the file gave no name."""
    header: int | None = None
    """The index of the row that names the columns, where the name of an added column goes."""


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_layout(head: Sequence[Row], options: ReadOptions, findings: Findings) -> Layout:
    """`head` is the first rows of a grid, without the empty ones."""
    if len(head) <= (options.skip_rows or 0):
        raise InvalidInput("The file has no rows.", code="empty_file")
    check_size(max(map(len, head)))
    figures = _figure_columns(head[len(head) // 2 :])
    start = _first_row(head, figures) if options.skip_rows is None else options.skip_rows
    if start:
        findings.inferred["skipped_rows"] = start
        findings.warn(
            "title_skipped",
            f"The table was taken to start below {quoted([' '.join(row).strip() for row in head[:start]])}. "
            "If that is wrong, upload it again with `skip_rows`.",
        )
    given, first, rest = split_names(options.columns), head[start], head[start + 1 :]
    has_header = options.header
    if has_header is None:
        has_header = _is_header(first, rest, figures, given)
    findings.inferred["header"] = has_header
    width = max(len(first), max((_used_width(row) for row in rest[:1]), default=0))
    if given and not _used_width(first) <= len(given) <= width:
        message = f"It has {len(given):,} names, but the file has {width:,} columns."
        raise InvalidInput(message, field="columns", code="column_count")
    if not has_header and not given and options.header is None:
        findings.warn(
            "no_header",
            "The first row looks like data, so the columns are numbered. Name them with `columns=a,b,c`, "
            "or give `header=true` if that row does name them.",
        )
    written = given or (_header_cells(first, rest) if has_header else [""] * width)
    header = start if has_header else None
    start += has_header
    if has_header and options.skip_rows is None and len(rest) > 2 and _is_units(rest[0], figures):
        findings.warn("units_skipped", f"The row under the header was taken for units: {quoted(rest[0])}.")
        start += 1
    names = _unique_names(written, findings)
    return Layout(
        names, start, [name for name, cell in zip(names, written, strict=True) if not cell.strip()], header
    )


def _unique_names(written: Row, findings: Findings) -> list[str]:
    names = [usable_name(cell.strip(PADDING)) or f"column_{at}" for at, cell in enumerate(written, 1)]
    taken, seen, renamed = set(names), Counter[str](), []
    for at, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            names[at] = f"{name}_{seen[name]}"
            taken.add(names[at])
            renamed.append(names[at])
    if renamed:
        findings.warn("columns_renamed", f"Repeated column names were numbered: {quoted(renamed)}.")
    return names


def text_frame(rows: Sequence[Row], names: Sequence[str]) -> pl.DataFrame:
    """Rows that each have one cell for each name."""
    columns = zip(*rows, strict=True) if rows else [()] * len(names)
    return pl.DataFrame(
        [pl.Series(n, cells, dtype=pl.String) for n, cells in zip(names, columns, strict=True)]
    )


def data_rows(frames: Iterator[pl.DataFrame], layout: Layout, findings: Findings) -> Iterator[pl.DataFrame]:
    """The frames without their empty rows, and without a last row of totals."""
    held, totals = None, 0
    for frame in frames:
        is_empty = pl.col(pl.String).str.strip_chars().fill_null("") == ""
        if (frame.to_series().str.strip_chars().fill_null("") == "").any():
            frame = frame.filter(~pl.all_horizontal(is_empty))
        if held is None or frame.height:
            if held is not None:
                yield held
            held = frame
            totals += int(frame.to_series().str.contains(_TOTAL).sum())
    if held is not None:
        # Where the word is there more than once, it is a label like any other.
        if (
            totals == 1
            and len(layout.names) > 1
            and held.height > 1
            and held.to_series().str.contains(_TOTAL)[-1]
        ):
            findings.warn(
                "totals_skipped", f"The last row was taken for totals: {quoted(held.row(-1)[:-1])}."
            )
            held = held.head(-1)
        yield held


def _is_figure(cell: str) -> bool:
    return len(cell) < 60 and _FIGURE.fullmatch(cell) is not None


def _is_word(row: Row, at: int) -> bool:
    return at < len(row) and row[at].strip().lower() not in NO_NUMBER and not _is_figure(row[at])


def _used_width(row: Row) -> int:
    return max((at for at, cell in enumerate(row, 1) if cell.strip()), default=0)


def _figure_columns(body: Sequence[Row]) -> list[int]:
    """The columns that hold numbers or dates."""
    figures = []
    for at in range(max(map(len, body))):
        count = sum(at < len(row) and _is_figure(row[at]) for row in body)
        if count and count >= 4 * sum(_is_word(row, at) for row in body):
            figures.append(at)
    return figures


def _names_figures(row: Row, figures: Sequence[int]) -> bool:
    return 2 * sum(_is_word(row, at) for at in figures) > len(figures)


def _first_row(head: Sequence[Row], figures: Sequence[int]) -> int:
    usual = statistics.median_high(map(filled, head[len(head) // 2 :]))
    candidates = head[:_MOST_TITLE_ROWS]
    if len(head[len(head) // 2]) == 1:
        # With one column, only the words above its figures can be told apart.
        return max(0, next((at for at, row in enumerate(candidates) if _is_figure(row[0])), 0) - 1) * bool(
            figures
        )
    start = next((at for at, row in enumerate(candidates) if 2 * filled(row) > usual), 0)
    # Export details, or group names over the column names, can be nearly as full as the header.
    for at, row in enumerate(candidates[start + 1 : start + 12], start + 1):
        above = [cell for cell in head[start] if cell.strip()]
        is_better = filled(row) > len(above) or len({*row} - {""}) > len(set(above))
        if is_better and filled(row) >= usual and figures and all(_is_word(row, at) for at in figures):
            start = at
        elif filled(row) >= usual:
            break
    return start


def _is_header(first: Row, rest: Sequence[Row], figures: Sequence[int], given: Sequence[str]) -> bool:
    if given:
        return [*map(loose, first)][: len(given)] == [*map(loose, given)] or _names_figures(first, figures)
    if not rest or _names_figures(first, figures):
        return not all(map(_is_figure, first))
    words = [at for at in range(len(first)) if at not in figures and _is_word(first, at)]
    recurring = sum(any(at < len(row) and row[at] == first[at] for row in rest) for at in words)
    if not figures:
        return recurring < max(len(words), 1)
    # A wide table names its columns by year or by number, in order.
    named = [first[at].strip() for at in figures if at < len(first) and _is_figure(first[at])]
    is_run = len(named) > 1 and all(map(str.isdecimal, named)) and named == sorted(set(named), key=int)
    is_years = is_run and all(1800 <= int(name) <= 2200 for name in named)
    return not recurring and (is_years or any(_is_word(first, at) for at in figures))


def _header_cells(header: Row, rest: Sequence[Row]) -> list[str]:
    """R writes row names under no heading at all, so that its header is one cell short."""
    is_short = (
        bool(rest) and all(len(row) == len(header) + 1 for row in rest) and any(row[-1] for row in rest)
    )
    return ["", *header] if is_short and len({row[0] for row in rest}) == len(rest) > 1 else list(header)


def _is_units(row: Row, figures: Sequence[int]) -> bool:
    words = sum(_is_word(row, at) for at in figures)
    has_labels = filled([cell for at, cell in enumerate(row) if at not in figures]) > 0
    return len(row) > 1 and not any(map(_is_figure, row)) and words > has_labels
