"""Any supported file as typed frames. It is read twice, so that types fit every row in bounded memory."""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import polars as pl

from evenhand.app.errors import InvalidInput, UnsupportedFormat
from evenhand.app.tables.names import POSITION, match_name
from evenhand.app.tables.reading.formats.delimited import DelimitedFile
from evenhand.app.tables.reading.formats.encodings import open_text
from evenhand.app.tables.reading.formats.parquet import parquet_frames
from evenhand.app.tables.reading.formats.records import json_frames
from evenhand.app.tables.reading.formats.workbooks import Sheet
from evenhand.app.tables.reading.layout import data_rows
from evenhand.app.tables.reading.options import Findings, ReadOptions, check_size, split_names
from evenhand.app.tables.reading.typing.inference import Plan, plan_columns
from evenhand.app.tables.reading.typing.profile import Profile

_REFUSED = {
    b"\x1f\x8b": "The file is compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "The file is an old xls workbook, or has a password. Save it as xlsx without one.",
    b"%PDF": "The file is a PDF. Export the table as CSV or xlsx.",
    b"<!DOCTYPE": "The file is a web page. Export the table as CSV or xlsx.",
}
# JSON that was copied from somewhere may start with a code fence or a comment.
_JSON_START = re.compile(r'(?:\s*(?:```|//).*\n){0,9}\s*(?:\{\s*["}]|\[\s*[\[{\]])')


@contextmanager
def read_file(
    file: IO[bytes], options: ReadOptions, scratch_dir: Path
) -> Iterator[tuple[Iterator[pl.DataFrame], Findings]]:
    """One frame or more, all of one schema, and what was worked out about the file."""
    findings = Findings()
    profiles: dict[str, Profile] = defaultdict(Profile)
    dtypes: dict[str, pl.DataType] = {}
    sizes, rows = [], 0
    with tempfile.TemporaryFile(dir=scratch_dir) as spool:
        with ExitStack() as stack:
            frames, unnamed = _open(file, options, findings, stack)
            for frame in frames:
                dtypes |= frame.schema
                rows += frame.height
                check_size(len(dtypes), rows)
                for series in frame:
                    if series.dtype == pl.String:
                        profiles[series.name].see(series)
                buffer = io.BytesIO()
                frame.write_ipc(buffer, compression="lz4")
                sizes.append(spool.write(buffer.getbuffer()))
        if rows == 0:
            raise InvalidInput("The file has no rows of data.", code="empty_file")

        # A separator at the end of every line makes a column with neither a name nor a value.
        names = [name for name in dtypes if name not in unnamed or profiles[name].has_values]
        verbatim = {match_name(name, names, "column", "text") for name in split_names(options.text)}
        if findings.inferred["format"] == "parquet":
            for profile in profiles.values():
                profile.readings &= {"day-first", "month-first"}
                profile.stray = None
        typed = {name: profiles[name] for name in names if name in profiles and name not in verbatim}
        plans = plan_columns(typed, options, findings)
        spool.seek(0)
        yield (_typed(pl.read_ipc(spool.read(size)), names, plans) for size in sizes), findings


def _open(
    file: IO[bytes], options: ReadOptions, findings: Findings, stack: ExitStack
) -> tuple[Iterator[pl.DataFrame], list[str]]:
    """The frames as the file has them, and the columns that it gave no name."""
    file.seek(0)
    head = file.read(16)
    if not head:
        raise InvalidInput("The file is empty. With curl, send it as --data-binary @FILE.", code="empty_file")
    for mark, message in _REFUSED.items():
        if head.startswith(mark):
            raise UnsupportedFormat(message)
    if head.startswith(b"PAR1\x15"):
        findings.inferred["format"] = "parquet"
        return parquet_frames(file), []
    grid: Sheet | DelimitedFile
    if head.startswith(b"PK\x03\x04"):
        grid = Sheet(file, options, findings)
    else:
        text = stack.enter_context(open_text(file, options.encoding, findings))
        is_json = _JSON_START.match(text.read(4096))
        text.seek(0)
        if is_json:
            return (frame for frame in json_frames(text, options, findings) if frame.width), []
        grid = DelimitedFile(text, options, findings)
    placed = (frame.with_columns(pl.int_range(pl.len()).alias(POSITION)) for frame in grid.frames())
    return (frame.drop(POSITION) for frame in data_rows(placed, grid.layout, findings)), grid.layout.unnamed


def _typed(frame: pl.DataFrame, names: list[str], plans: dict[str, Plan]) -> pl.DataFrame:
    columns = {series.name: series for series in frame}
    typed = []
    for name in names:
        series = columns[name] if name in columns else pl.Series(name, [None] * frame.height, pl.String)
        if name in plans:
            series = plans[name].apply(series)
        elif series.dtype == pl.String:
            series = series.set(series == "", None)
        typed.append(series)
    return pl.DataFrame(typed)
