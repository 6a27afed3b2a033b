"""A file's bytes as text, whatever it was saved in."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TextIO

from charset_normalizer import from_bytes

from evenhand.app.errors import InvalidInput, TooLarge, UnsupportedFormat
from evenhand.app.tables.reading.options import MAX_LINE_CHARACTERS
from evenhand.models.tables.typing.findings import Findings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_NOT_FOR_FILES = ("idna", "punycode", "utf-7", "unicode-escape", "raw-unicode-escape", "undefined")
_BLOCK = 1 << 22
_SAMPLE_WORDS = 2000
_HIGH_WORD = re.compile(rb"[^\t\r\n,;\"]{0,60}[\x80-\xff][^\t\r\n,;\"]{0,60}")
_COMMON_SYLLABLES = (
    "이다의는에을하가고지기로사한서리자대도시인정수아전부일어나성상구원제주해장국동보소스적공경여남"
    "김박최강조윤임민영현진준우연화산천광울북학교회업계명년월별세합무유신문중개미관과용위치등급번호"
)
_STRAY_BYTES = "evenhand-stray-bytes"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


@contextmanager
def open_text(file: IO[bytes], given: str | None, findings: Findings) -> Iterator[TextIO]:
    """The text, without a byte-order mark but with its own line ends."""
    encoding, errors = (given, "strict") if given else _detect(file, findings)
    file.seek(0)
    try:
        encoding = codecs.lookup(encoding).name
        if encoding in _NOT_FOR_FILES:
            raise LookupError
        text = io.TextIOWrapper(file, "utf-8-sig" if encoding == "utf-8" else encoding, errors, "")
    except (LookupError, ValueError):
        message = f"{given!r} is not a known encoding. Try utf-8, utf-16 or a code page such as cp1252."
        raise InvalidInput(message, field="encoding") from None
    findings.inferred["encoding"] = encoding
    try:
        yield text
    finally:
        text.detach()


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, if a mark says so."""
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def read_line(text: TextIO) -> str:
    line = text.readline(MAX_LINE_CHARACTERS)
    if len(line) == MAX_LINE_CHARACTERS:
        raise TooLarge(
            f"A line is past the limit of {MAX_LINE_CHARACTERS:,} characters.", code="line_too_long"
        )
    return line


def _detect(file: IO[bytes], findings: Findings) -> tuple[str, str]:
    file.seek(0)
    head = file.read(4096)
    if marked := marked_encoding(head):
        return marked.rpartition("-")[0], "strict"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", "strict"
    if (
        len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 3 + len(head) / 50
        or head.rstrip(b"\0").count(0) > 3 + len(head) / 10
    ):
        raise UnsupportedFormat(
            "The file is binary: not CSV, JSON, Parquet, Arrow, a workbook, or from Stata, SPSS or SAS."
        )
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
            if not (block.isascii() and previous[-1:].isascii()):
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
    if best is None:
        return "cp1252"
    # Nearly all Chinese is also valid Korean, but of syllables that Korean seldom uses.
    syllables = re.findall("[가-힣\u4e00-\u9fff]", str(best)) if best.encoding == "cp949" else []
    if 5 * sum(syllable in _COMMON_SYLLABLES for syllable in syllables) < len(syllables):
        return "gbk" if "\ufffd" not in sample.decode("gbk", "replace") else "cp949"
    return best.encoding
