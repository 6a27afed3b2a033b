"""The rows below a table's header, without those that are no data."""

from collections.abc import Iterator

import polars as pl

from evenhand.app.tables.reading.locating.cells import (
    FIGURE,
    LONGEST_FIGURE,
    Row,
    filled,
    is_figure,
    is_prose,
    starts_notes,
)
from evenhand.app.tables.reading.locating.filling import Filler
from evenhand.app.tables.reading.locating.header import Bounds
from evenhand.app.tables.reading.locating.stacks import Stack, row_at
from evenhand.models.tables.names import POSITION, quoted
from evenhand.models.tables.typing.findings import Findings

_TOTAL = r"(?i)^\s*(?:grand )?(?:totals?|sum|summe|gesamt)\s*:?\s*$"
_MOST_NOTES = 300
_FIRST_BYTES = 1 << 21


def data_rows(frames: Iterator[pl.DataFrame], bounds: Bounds, findings: Findings) -> Iterator[pl.DataFrame]:
    """Frames of text with a last column POSITION, which each row keeps. All that come out have one schema."""
    stack, filler, held, totals = Stack(bounds, findings), None, None, 0
    for chunk, is_last in _chunks(frames):
        frame = _without_empty(chunk if held is None else pl.concat([held, chunk]))
        odd = _without_figures(frame, bounds)
        joined = stack.join(frame, odd)
        if joined.height < frame.height:
            frame, odd = joined, _without_figures(joined, bounds)
        if is_last or stack.has_ended:
            frame = _without_notes(frame, odd, bounds, findings)
        else:
            # Only the end of the file shows whether these are notes.
            frame, held = frame.head(-_MOST_NOTES), frame.tail(_MOST_NOTES)
        frame = _without_units(frame, odd, bounds, findings)
        totals += int(_words(frame.to_series()).str.contains(_TOTAL).sum())
        ends_in_total = is_last and frame.height > 1 and frame.to_series().tail(1).str.contains(_TOTAL)[0]
        # Where the word is there more than once, it is a label like any other.
        if ends_in_total and totals == 1 and len(bounds.names) > 1:
            findings.inferred["total_row"] = cells = row_at(frame, frame.height - 1)
            findings.warn("totals_skipped", f"The last row was taken for totals: {quoted(cells)}.")
            frame = frame.head(-1)
        filler = filler or (Filler(frame, bounds, findings) if frame.height else None)
        yield _split_key(stack.label(filler.fill(frame) if filler else frame), bounds)
        if stack.has_ended:
            break
    stack.report()


def _chunks(frames: Iterator[pl.DataFrame]) -> Iterator[tuple[pl.DataFrame, bool]]:
    """Each with whether it is the last. Small frames are joined, so that a published table is seen whole."""
    held = next(frames, None)
    for frame in frames if held is not None else ():
        if held is not None and held.estimated_size() >= _FIRST_BYTES and frame.height:
            yield held, False
            held = None
        held = frame if held is None else pl.concat([held, frame])
    if held is not None:
        yield held, True


def _words(cells: pl.Series) -> pl.Series:
    """Those that start with no digit. Comparing is several times quicker than matching or stripping."""
    return cells.filter(~cells.is_between(pl.lit("0"), pl.lit(":"), "left").fill_null(False))


def _without_empty(frame: pl.DataFrame) -> pl.DataFrame:
    if not (_words(frame.to_series()).str.strip_chars().fill_null("") == "").any():
        return frame
    return frame.filter(~pl.all_horizontal(pl.col(pl.String).str.strip_chars().fill_null("") == ""))


def _without_figures(frame: pl.DataFrame, bounds: Bounds) -> list[int]:
    """The rows with no figure where figures belong, or with a sentence there."""
    columns = [at for at in bounds.shape.figures if 0 < at < len(bounds.names)] or bounds.shape.figures[:1]
    if not columns or columns[0] >= len(bounds.names):
        return list(range(max(0, frame.height - _MOST_NOTES), frame.height))
    sentences = (frame.to_series(columns[0]).str.len_bytes() >= LONGEST_FIGURE).arg_true()
    rows = pl.int_range(frame.height, eager=True)
    order = sorted(columns, key=lambda at: at not in bounds.shape.numbers)
    # Each step takes twice the columns, so that a wide table needs few, and a long one looks at few cells.
    for step in range(len(order).bit_length()):
        parts = [frame.to_series(at) for at in order[2**step - 1 : 2 ** (step + 1) - 1]]
        cells = pl.concat(part if len(rows) == frame.height else part.gather(rows) for part in parts)
        has_figure = cells.cast(pl.Float64, strict=False).is_not_null().to_numpy().copy()
        has_figure[~has_figure] = cells.filter(~has_figure).str.contains(f"^{FIGURE}$").fill_null(False)
        rows = rows.filter(has_figure.reshape(len(parts), -1).sum(axis=0) == 0)
        if rows.is_empty():
            break
    return sorted({*rows, *sentences})


def _without_notes(frame: pl.DataFrame, odd: list[int], bounds: Bounds, findings: Findings) -> pl.DataFrame:
    """Of the last rows that have no figure, those from the first that reads as a note."""
    first, lacking = frame.height, set(odd[-_MOST_NOTES:])
    while first - 1 in lacking and _may_be_note(row_at(frame, first - 1), bounds):
        first -= 1
    if len(bounds.names) == 1 or not 0 < first < frame.height:
        return frame
    positions = frame[POSITION]
    longest = frame.to_series().head(first).str.len_chars().max() or 0
    usual_step = positions[first - 1] - positions[first - 2] if first > 1 else 1
    for at in range(first, frame.height):
        row = row_at(frame, at)
        text = " ".join(cell.strip() for cell in row if cell.strip())
        is_apart = positions[at] - positions[at - 1] > usual_step and not is_figure(text)
        is_long = text.count(" ") > 1 and len(text) > 2 * int(str(longest))
        is_remark = is_prose(text) and (bounds.is_published or any(map(is_prose, row[1:])))
        if (
            starts_notes(row)
            or (filled(row) == 1 and (is_apart or is_long))
            or (bounds.shape.figures and is_remark)
        ):
            notes = [" ".join(row_at(frame, note)).strip() for note in range(at, frame.height)]
            findings.warn("notes_skipped", f"The lines below the table were left out: {quoted(notes)}.")
            return frame.head(at)
    return frame


def _may_be_note(row: Row, bounds: Bounds) -> bool:
    if not bounds.shape.figures:
        return filled(row) == 1 and bool(row[0].strip())
    return filled(row) <= 2 or any(is_prose(row[at]) for at in bounds.shape.figures if at < len(row))


def _without_units(frame: pl.DataFrame, odd: list[int], bounds: Bounds, findings: Findings) -> pl.DataFrame:
    """A published table says so in a row of its own where its unit changes."""
    if not bounds.is_published or 0 in bounds.shape.figures:
        return frame
    rows = {at: row_at(frame, at) for at in odd[:_MOST_NOTES] if at < frame.height}
    units = {
        at: row
        for at, row in rows.items()
        if bounds.shape.is_heading(row) and not filled(row[: bounds.shape.figures[0]])
    }
    if not units:
        return frame
    found = quoted([" ".join(row).strip() for row in units.values()])
    findings.warn("units_skipped", f"Rows inside the table were taken for units: {found}.")
    return frame.filter(~pl.int_range(pl.len()).is_in(list(units)))


def _split_key(frame: pl.DataFrame, bounds: Bounds) -> pl.DataFrame:
    if not bounds.key:
        return frame
    parts = (
        frame.to_series().str.splitn(",", len(bounds.key)).struct.rename_fields(bounds.key).struct.unnest()
    )
    return parts.hstack(frame.get_columns()[1:])
