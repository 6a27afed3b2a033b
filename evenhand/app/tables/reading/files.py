"""Any supported file as typed frames. It is read twice, so that types fit every row in bounded memory."""

import errno
import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any

import polars as pl

from evenhand.app.errors import InvalidInput, ServiceError, UnsupportedFormat
from evenhand.app.settings import Settings
from evenhand.app.tables.reading import formats
from evenhand.app.tables.reading.first_pass import TEXT_CELL_BYTES, FirstPass
from evenhand.app.tables.reading.formats.delimited import read_delimited
from evenhand.app.tables.reading.formats.detection import binary_format, text_format
from evenhand.app.tables.reading.formats.encodings import open_text
from evenhand.app.tables.reading.formats.packing import unpack
from evenhand.app.tables.reading.formats.records import read_json
from evenhand.app.tables.reading.formats.sheets import Contents
from evenhand.app.tables.reading.options import ReadOptions, most_unpacked
from evenhand.app.tables.source import Source
from evenhand.models.tables.names import match_name
from evenhand.models.tables.typing.findings import Findings, split_names
from evenhand.models.tables.typing.inference import plan_columns

# Each needs a library that is slow to load, so its module is imported when a file calls for it.
_MODULES = {
    **dict.fromkeys(("parquet", "arrow"), "arrow"),
    **dict.fromkeys(("dta", "sav", "por", "sas7bdat", "xpt"), "statistical"),
    **{name: name for name in ("xlsx", "xls", "ods", "html")},
}
_NOUNS = {
    "parquet": "Parquet file",
    "arrow": "Arrow file",
    "xlsx": "workbook",
    "xls": "workbook",
    "ods": "workbook",
}


@dataclass(frozen=True)
class Reading:
    frames: Iterator[pl.DataFrame]
    """One or more, with the rows' positions, and the written text that values cannot give back."""
    findings: Findings
    source: Source


@contextmanager
def read_file(file: IO[bytes], options: ReadOptions, settings: Settings) -> Iterator[Reading]:
    findings = Findings()
    with tempfile.TemporaryFile(dir=settings.scratch_dir) as spool:
        with ExitStack() as stack, _refusing_damage(findings):
            most_bytes = most_unpacked(file.seek(0, io.SEEK_END))
            inner = stack.enter_context(unpacked(file, options.member, settings, findings))
            most_bytes = max(most_bytes, 2 * TEXT_CELL_BYTES * inner.seek(0, io.SEEK_END))
            contents = _open(inner, options, findings, stack)
            first_pass = FirstPass(contents, options, spool, most_bytes)
        # A separator at the end of every line makes a column with neither a name nor a value.
        names = [
            name
            for name in first_pass.names
            if name not in contents.unnamed or first_pass.profiles[name].has_values
        ]
        if first_pass.rows == 0 or not names:
            raise InvalidInput("The file has no rows of data.", code="empty_file")
        verbatim = {match_name(name, names, "column", "text") for name in split_names(options.text)}
        typed = {name: first_pass.profiles[name] for name in names if name in first_pass.profiles}
        typed = {name: profile for name, profile in typed.items() if name not in verbatim | contents.labelled}
        plans = plan_columns(typed, options, findings, contents.has_nulls)
        frames = first_pass.typed(names, plans)
        source = Source(guesses=findings.guesses, placement=contents.placement, indents=first_pass.indents())
        yield Reading(frames, findings, source)


@contextmanager
def unpacked(
    file: IO[bytes], member: str | None, settings: Settings, findings: Findings
) -> Iterator[IO[bytes]]:
    """The file that has the table: this one, or one inside it."""
    if (packing := binary_format(file)) not in ("gzip", "zip"):
        yield file
        return
    findings.inferred["packed"] = packing
    with tempfile.TemporaryFile(dir=settings.scratch_dir) as inner:
        limits = most_unpacked(file.seek(0, io.SEEK_END)), settings.max_upload_mb
        unpack(file, packing, member, inner, limits, findings)
        yield inner


def _open(file: IO[bytes], options: ReadOptions, findings: Findings, stack: ExitStack) -> Contents:
    source: Any = file
    if (name := binary_format(file)) in ("gzip", "zip"):
        raise UnsupportedFormat("The file is an archive inside an archive. Unpack it first.")
    if name is None:
        source = stack.enter_context(open_text(file, options.encoding, findings))
        name = text_format(source.read(4096))
        source.seek(0)
    if name not in _MODULES:
        return (read_json if name == "json" else read_delimited)(source, options, findings)
    findings.inferred["format"] = name
    module = import_module(f"{formats.__name__}.{_MODULES[name]}")
    contents: Contents = getattr(module, f"read_{_MODULES[name]}")(source, options, findings)
    return contents


@contextmanager
def _refusing_damage(findings: Findings) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every class, and those in Rust with a panic."""
    try:
        yield
    except (ServiceError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        name = findings.inferred.get("format") or findings.inferred.get("packed") or "zip"
        encoding = findings.inferred.get("encoding")
        if encoding and isinstance(error, UnicodeError):
            message = f"The file is not valid {encoding} text. Give its encoding, or save it as UTF-8."
            raise InvalidInput(message, field="encoding", code="bad_encoding") from None
        # A fault in our own readers of text is ours, as is a full disk.
        if (encoding and name != "html") or getattr(error, "errno", None) == errno.ENOSPC:
            raise
        cause = "".join(filter(str.isprintable, str(error)[:200]))
        message = (
            f"The {_NOUNS.get(name, f'{name} file')} cannot be read ({cause}). It may have been cut short."
        )
        raise InvalidInput(message, code="damaged_file") from None
