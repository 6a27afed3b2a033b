"""Where a table starts, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from evenhand.app.errors import InvalidInput
from evenhand.app.tables.reading.locating.cells import (
    Row,
    Shape,
    cell_at,
    filled,
    is_figure,
    is_setting,
    is_word,
    is_year,
    used_width,
)
from evenhand.app.tables.reading.options import ReadOptions, check_size
from evenhand.models.tables.names import normalise, quoted, usable_name
from evenhand.models.tables.typing.findings import Findings, split_names
from evenhand.models.tables.typing.profile import PADDING

_MOST_TITLE_ROWS = 30
_MOST_HEADER_ROWS = 6


@dataclass(frozen=True)
class Bounds:
    names: list[str]
    """One for each cell of a row."""
    start: int
    """The index of the first row of data."""
    unnamed: list[str]
    """The columns that the file gave no name."""
    header: int | None
    """The index of the row of names."""
    shape: Shape
    above: Sequence[Row] = ()
    """The titles and the header: every row before `start`."""
    key: list[str] = field(default_factory=list)
    """The columns that the first one is split into."""
    fill_down: bool | None = None

    @property
    def is_published(self) -> bool:
        """Whether it was laid out for people to read, with more above it than a row of names."""
        return len(self.above) > 1


def find_bounds(head: Sequence[Row], options: ReadOptions, findings: Findings) -> Bounds:
    """`head` is the first rows of a sheet, without the empty ones."""
    if len(head) <= (options.skip_rows or 0):
        raise InvalidInput("The file has no rows.", code="empty_file")
    check_size(max(map(len, head)))
    shape = Shape.of(head[options.skip_rows :])
    start = _first_row(head, shape) if options.skip_rows is None else options.skip_rows
    given, first, rest = split_names(options.columns), head[start], head[start + 1 :]
    has_header = options.header
    if has_header is None:
        has_header = _is_header(first, rest, shape, given, is_titled=start > 0)
    findings.inferred["header"] = has_header
    block = range(start, start + has_header)
    if has_header and options.skip_rows is None:
        block = _header_rows(head, start, shape)
    width = max(*(len(head[at]) for at in block or [start]), max(map(used_width, rest[:1]), default=0))
    if given and not used_width(first) <= len(given) <= width:
        message = f"It has {len(given):,} names, but the file has {width:,} columns."
        raise InvalidInput(message, field="columns", code="column_count")
    if not has_header and not given and options.header is None:
        findings.warn(
            "no_header",
            "The first row looks like data, so the columns are numbered. Name them with `columns=a,b,c`, "
            "or give `header=true` if that row does name them.",
        )
    header = _Header(given or [""] * width, [], [start] if has_header else [], start if has_header else None)
    if has_header and not given:
        header = _read_header(head, block, start, shape)
    _report(head, header, block, findings)
    names = _unique_names(header.names, findings)
    labels = {
        name: label for name, label in zip(names, header.labels, strict=False) if label not in ("", name)
    }
    if block.start and (marked := re.fullmatch(r"(\D+?)(?: \d{1,2})+", names[0])):
        labels.setdefault(names[0], marked[1])
    if labels:
        findings.inferred["labels"] = labels
    unnamed = [name for name, cell in zip(names, header.names, strict=True) if not cell.strip()]
    key = _key_columns(names, head[block.stop :], findings)
    return Bounds(names, block.stop, unnamed, header.main, shape, head[: block.stop], key, options.fill_down)


@dataclass(frozen=True)
class _Header:
    names: Sequence[str]
    labels: Sequence[str]
    """What further rows call each column."""
    used: Sequence[int]
    """The rows that gave names or labels."""
    main: int | None


def _report(head: Sequence[Row], header: _Header, block: range, findings: Findings) -> None:
    if first := min(header.used, default=block.start):
        findings.inferred["skipped_rows"] = first
        titles = [" ".join(row).strip() for row in head[:first]]
        findings.inferred["titles"] = [title[:300] for title in titles[:10]]
        findings.warn(
            "title_skipped",
            f"The table was taken to start below {quoted(titles)}. "
            "If that is wrong, upload it again with `skip_rows`.",
        )
    if len(header.used) > 1:
        findings.inferred["header_rows"] = len(header.used)
        findings.warn(
            "header_rows",
            f"{len(header.used)} rows were taken to name the columns. If only one does, upload the file "
            "again with `skip_rows`, as the number of rows above that one.",
        )
    for at in block:
        if at > first and at not in header.used:
            cells = [cell for cell in head[at] if cell.strip()]
            findings.warn("units_skipped", f"A row under the header was taken for units: {quoted(cells)}.")


def _first_row(head: Sequence[Row], shape: Shape) -> int:
    candidates, usual = head[:_MOST_TITLE_ROWS], shape.usual
    if shape.is_single:
        # With one column, only the words above its figures can be told apart.
        figure = next((at for at, row in enumerate(candidates) if is_figure(row[0])), 0)
        return max(0, figure - 1) if shape.figures else 0
    start = next(
        (
            at
            for at, row in enumerate(candidates)
            if 2 * filled(row) > usual or _lacks_corner(row, shape)
            if not is_setting(row)
        ),
        0,
    )
    # Export details, or group names over the column names, can be nearly as full as the header.
    for at, row in enumerate(candidates[start + 1 : start + 12], start + 1):
        above = [cell for cell in head[start] if cell.strip()]
        is_better = filled(row) > len(above) or len({*row} - {""}) > len(set(above))
        is_named = shape.figures and all(shape.heads(row, column) for column in shape.figures)
        if is_better and filled(row) >= usual and is_named:
            start = at
        elif filled(row) >= usual:
            break
    return start


def _lacks_corner(row: Row, shape: Shape) -> bool:
    """A header with nothing above the labels."""
    return not cell_at(row, 0) and len(shape.figures) > 1 and all(cell_at(row, at) for at in shape.figures)


def _is_header(
    first: Row, rest: Sequence[Row], shape: Shape, given: Sequence[str], *, is_titled: bool
) -> bool:
    figures = shape.figures
    if given:
        return [*map(normalise, first)][: len(given)] == [*map(normalise, given)] or shape.names_figures(
            first
        )
    if not rest:
        return not all(map(is_figure, first))
    is_heading = shape.is_heading(first, may_be_years=True)
    if shape.names_figures(first) or (is_heading and len(figures) > 1 and shape.names_figures(rest[0])):
        return True
    words = [at for at in range(len(first)) if at not in figures and is_word(first, at)]
    recurring = sum(any(at < len(row) and row[at] == first[at] for row in rest) for at in words)
    if not figures:
        return recurring < max(len(words), 1)
    # A wide table names its columns by year or by number, in order.
    named = [cell for at in figures if is_figure(cell := cell_at(first, at))]
    numbers = [int(cell) for cell in named if cell.isdecimal()]
    is_sorted = len(numbers) == len(named) and sorted(set(numbers)) in (numbers, numbers[::-1])
    is_counting = (
        is_sorted and len(numbers) > 3 and numbers[-1] - numbers[0] == len(numbers) - 1 and bool(words)
    )
    is_years = bool(named) and all(map(is_year, named))
    # One year alone, or years in no order, might be a first record.
    is_likely = is_heading and (is_titled or _is_corner(first, rest))
    is_years = is_years and (is_likely or (is_sorted and len(named) > 1))
    return is_likely or (
        not recurring and (is_years or is_counting or any(is_word(first, at) for at in figures))
    )


def _is_corner(first: Row, rest: Sequence[Row]) -> bool:
    """Whether the first cell is unlike the labels below it, as "Age" is above bands."""
    numbered = sum(bool(re.search(r"\d", cell_at(row, 0))) for row in rest)
    return "\\" in first[0] or not first[0] or (2 * numbered > len(rest) and not re.search(r"\d", first[0]))


def _header_rows(head: Sequence[Row], start: int, shape: Shape) -> range:
    """The rows around `start` that have headings above the figures."""
    first, end = start, start + 1
    while first and start - first < _MOST_HEADER_ROWS and not is_setting(head[first - 1]):
        if not shape.is_heading(head[first - 1], may_be_years=True):
            break
        first -= 1
    while end + 1 < len(head) and end - start < _MOST_HEADER_ROWS:
        row, following = head[end], head[end + 1]
        is_open = not any(_tells_apart(above, shape) for above in head[first:end])
        has_units = not cell_at(following, 0) and shape.is_heading(following)
        if not shape.is_heading(row, may_be_years=is_open or has_units) or len(row) == 1:
            break
        # A record may have a word where a figure belongs.
        labels = [cell for at, cell in enumerate(row) if at not in shape.figures and cell.strip()]
        words = sum(shape.heads(row, at) for at in shape.figures)
        is_sure = is_open or has_units or "!!" in "".join(row)
        if any(map(is_figure, labels)) or not (is_sure or (words > bool(labels) and len(head) > end + 2)):
            break
        end += 1
    return range(first, end)


def _tells_apart(row: Row, shape: Shape) -> bool:
    return len({cell_at(row, at) for at in shape.figures} - {""}) == len(shape.figures)


def _read_header(head: Sequence[Row], block: range, start: int, shape: Shape) -> _Header:
    if len(block) == 1:
        return _Header(_header_cells(head[start], head[start + 1 :]), [], [start], start)
    width = max(max(len(head[at]) for at in block), shape.figures[-1] + 1)
    columns = [c for c in range(width) if c in shape.figures or any(cell_at(head[at], c) for at in block)]
    spans = dict(zip(block, _spanned([head[at] for at in block], columns, width, shape), strict=True))
    varied = [at for at in block if len({spans[at][column] for column in shape.figures} - {""}) > 1]
    complete = [at for at in block if at >= start and _tells_apart(head[at], shape)]
    if len(shape.figures) == 1 and complete and "!!" not in "".join(head[block[-1]]):
        complete = [at for at in complete if cell_at(head[at], 0)][-1:] or complete

    def joined(rows: Sequence[int], column: int) -> str:
        return " / ".join(dict.fromkeys(filter(None, (spans[at][column] for at in rows))))

    def lowest(column: int) -> str:
        return next(filter(None, (cell_at(head[at], column) for at in reversed(block))), "")

    if not complete:
        rows = varied or [start]
        names = [(c >= shape.figures[0] and joined(rows, c)) or lowest(c) for c in range(width)]
        return _Header(names, [], rows, rows[-1])
    main = complete[0]
    names = [cell_at(head[main], c) or (lowest(c) if c < shape.figures[0] else "") for c in range(width)]
    below = [at for at in block if at > main and filled(head[at]) >= filled(head[main])]
    if below and _tells_apart(head[below[0]], shape):
        return _Header(names, [cell_at(head[below[0]], c) for c in range(width)], [main, below[0]], main)
    rows = [*(at for at in varied if at < main), main]
    return _Header(names, [joined(rows, c) if c in shape.figures else "" for c in range(width)], rows, main)


def _spanned(rows: Sequence[Row], columns: Sequence[int], width: int, shape: Shape) -> list[list[str]]:
    """A heading stands for the blank cells to its right, until a row above it has a new one."""
    spans: list[list[str]] = []
    breaks = {shape.figures[0]}
    for row in rows:
        spans.append([cell_at(row, column) for column in range(width)])
        current = ""
        for column in columns:
            if spans[-1][column] or (column in breaks and filled(row) > 1) or column <= shape.figures[0]:
                current = spans[-1][column]
            spans[-1][column] = current
        breaks |= {column for column in columns if cell_at(row, column)}
    return spans


def _header_cells(header: Row, rest: Sequence[Row]) -> list[str]:
    """R writes row names under no heading at all, so that its header is one cell short."""
    is_short = (
        bool(rest) and all(len(row) == len(header) + 1 for row in rest) and any(row[-1] for row in rest)
    )
    return ["", *header] if is_short and len({row[0] for row in rest}) == len(rest) > 1 else list(header)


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


def _key_columns(names: Sequence[str], body: Sequence[Row], findings: Findings) -> list[str]:
    """A corner such as "sex,age,geo\\\\time" names the parts of each row's key, and then what runs across."""
    down, mark, _ = names[0].rpartition("\\")
    key = [usable_name(part.strip()) for part in down.split(",")]
    if not mark or len(key) < 2 or "" in key or len({*key, *names}) < len(key) + len(names):
        return []
    if 2 * sum(row[0].count(",") + 1 == len(key) for row in body) <= len(body):
        return []
    findings.warn("key_split", f"The first column holds several, and was split into {quoted(key)}.")
    return key
