"""A file's bytes as text, whatever it was saved in."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TextIO

from charset_normalizer import from_bytes

from evenhand.app.errors import InvalidInput, UnsupportedFormat
from evenhand.app.tables.reading.options import Findings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_NOT_FOR_FILES = ("idna", "punycode", "utf-7", "unicode-escape", "raw-unicode-escape", "undefined")
_BLOCK = 1 << 22
_SAMPLE_WORDS = 2000
_HIGH_WORD = re.compile(rb"[^\t\r\n,;\"]{0,60}[\x80-\xff][^\t\r\n,;\"]{0,60}")
_STRAY_BYTES = "evenhand-stray-bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


@contextmanager
def open_text(file: IO[bytes], given: str | None, findings: Findings) -> Iterator[TextIO]:
    """The text, without a byte-order mark and with every line end as a line feed."""
    encoding, errors = (given, "strict") if given else _detect(file, findings)
    file.seek(0)
    try:
        encoding = codecs.lookup(encoding).name
        if encoding in _NOT_FOR_FILES:
            raise LookupError
        text = io.TextIOWrapper(file, "utf-8-sig" if encoding == "utf-8" else encoding, errors)
    except (LookupError, ValueError):
        message = f"{given!r} is not a known encoding. Try utf-8, utf-16 or a code page such as cp1252."
        raise InvalidInput(message, field="encoding") from None
    findings.inferred["encoding"] = encoding
    try:
        yield text
    except UnicodeError:
        message = f"The file is not valid {encoding} text. Give its encoding, or save it as UTF-8."
        raise InvalidInput(message, field="encoding", code="bad_encoding") from None
    finally:
        text.detach()


def _detect(file: IO[bytes], findings: Findings) -> tuple[str, str]:
    file.seek(0)
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, "strict"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", "strict"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise UnsupportedFormat("The file is not CSV, TSV, Parquet, JSON, JSON Lines or an xlsx workbook.")
    if not (words := _sample_unless_utf8(file)):
        return "utf-8", "strict"

    sample = b"\n".join(words)
    as_utf8 = sample.decode("utf-8", "replace")
    strays = as_utf8.count("\ufffd")
    if head.startswith(codecs.BOM_UTF8) or sum(not letter.isascii() for letter in as_utf8) >= 3 * strays:
        message = "The file is UTF-8 with some stray bytes, which were read as cp1252. Check accented names."
        findings.warn("encoding_guessed", message)
        return "utf-8", _STRAY_BYTES
    encoding = _code_page(sample)
    findings.warn(
        "encoding_guessed",
        f"The file is not UTF-8, so it was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')!r}. "
        "If that is wrong, upload it again with `encoding`.",
    )
    return encoding, _STRAY_BYTES


def _sample_unless_utf8(file: IO[bytes]) -> list[bytes]:
    """Distinct cells that are not ASCII, from the first block that is not UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    previous = b""
    while True:
        block = file.read(_BLOCK)
        try:
            decoder.decode(block, final=not block)
        except UnicodeDecodeError:
            lines = (line for line in (previous[-4:] + block).splitlines() if not line.isascii())
            words = dict.fromkeys(word for line in lines for word in _HIGH_WORD.findall(line))
            return list(words)[:_SAMPLE_WORDS]
        if not block:
            return []
        previous = block


def _code_page(sample: bytes) -> str:
    # Western text has its accents one or two at a time among ASCII letters, which is too little for
    # statistics to tell from other code pages. Other scripts come in runs.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if sum(runs) < 1.5 * len(runs) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
