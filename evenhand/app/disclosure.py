"""What a warning or a job's error may say to a key that may not read rows.

A message is free text, and whoever writes one may quote a cell in it. So none is trusted. While an auditor's
request is served, each is rebuilt, as it is made or loaded, from an allow-list:

- a quotation stays only if it is a name in a request or result that the auditor is being given;
- any other word stays only if it is in such a name, or in Evenhand's own source;
- a number stays only if it is a percentage, could be a count of the rows, or is among the result's figures.

The first two rules leave no way out for a cell's text. A small number cannot be told from a count, so a
message that gives a cell's number puts it in quotation marks.
"""

import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from evenhand.models.errors import redaction

WITHHELD = "[withheld]"

_WORD = re.compile(r"\w+")
_NUMBER = r"\d+(?:,\d{3})*(?:\.(?P<decimals>\d+))?(?:e[-+]?\d+)?"
# A quotation that was cut short runs on to the next closing mark, or to the end.
_PIECE = re.compile(
    r"""(?<![\w`])(?P<mark>['"])(?P<quoted>(?:\\.|.)*?)(?:(?P=mark)(?!\w)|\Z)"""
    r"|“(?P<cited>.*?)(?:”(?!\w)|\Z)"
    r"|(?P<date>\d+(?:[-/:]\d+){2,}\w*)"
    rf"|(?P<number>{_NUMBER})(?P<percent>%)?(?!\w)"
    r"|\w+",
    re.DOTALL,
)
_RUN = re.compile(rf"{re.escape(WITHHELD)}(?:[-, ]*{re.escape(WITHHELD)})+")
_LONGEST_QUOTED = 80
_SMALL_NUMBER = 100


class Disclosed:
    """The requests and results that one request's caller is being given."""

    def __init__(self) -> None:
        self._unread: list[Any] = []
        self._names: set[str] = set()
        self._words: set[str] = set()
        self._numbers: set[float] = set()
        self._most_rows = float(_SMALL_NUMBER)

    def add(self, document: Any) -> None:
        self._unread.append(document)

    def __call__(self, message: str) -> str:
        """The message, less whatever is not allowed."""
        while self._unread:
            self._read(self._unread.pop())
        kept = _PIECE.sub(lambda piece: piece[0] if self._allows(piece) else WITHHELD, message)
        return _RUN.sub(WITHHELD, kept)

    def _read(self, document: Any) -> None:
        for key, leaf in _leaves(json.loads(document) if isinstance(document, bytes | str) else document):
            if isinstance(leaf, str):
                name = leaf.casefold()
                self._names |= {name, name[:_LONGEST_QUOTED], repr(name)[1:-1]}
                self._words.update(_WORD.findall(name))
            elif isinstance(leaf, int | float):
                self._numbers.add(abs(leaf))
                if key == "row_count":
                    self._most_rows = max(self._most_rows, leaf)

    def _allows(self, piece: re.Match[str]) -> bool:
        if (quotation := piece["cited"] if piece["quoted"] is None else piece["quoted"]) is not None:
            # Our own advice has JSON in it, such as "unknown". Cells come in Python's quotation marks.
            is_ours = piece["mark"] == '"' and quotation in _own_words()
            return is_ours or quotation.casefold() in self._names
        if piece["date"]:
            return any(name.startswith(piece[0]) for name in self._names)
        if piece["number"]:
            value, places = float(piece["number"].replace(",", "")), len(piece["decimals"] or "")
            return (
                bool(piece["percent"])
                or value <= self._most_rows
                or piece[0].replace(",", "_") in _own_words()
                or any(round(number, places) == value for number in self._numbers)
            )
        word = piece[0].casefold()
        return word in self._words or not _own_words().isdisjoint((word, word.removesuffix("s")))


def begin_request(may_read_rows: bool) -> None:
    """Called once for each request, in the process that serves it, as soon as its caller is known."""
    redaction.set(None if may_read_rows else Disclosed())


def disclose(*documents: Any) -> None:
    """Let messages name what these hold, since the caller is given them. Each is JSON, parsed or not."""
    if isinstance(disclosed := redaction.get(), Disclosed):
        for document in documents:
            disclosed.add(document)


def _leaves(value: Any, key: str | None = None) -> Iterator[tuple[str | None, Any]]:
    """Every key, and every plain value with the key that it is under. Warnings vouch for nothing."""
    if isinstance(value, dict):
        for name, inner in value.items():
            if name != "warnings":
                yield None, name
                yield from _leaves(inner, name)
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, key)
    else:
        yield key, value


@cache
def _own_words() -> frozenset[str]:
    sources = Path(__file__).parents[1].rglob("*.py")
    text = " ".join(source.read_text("utf-8") for source in sources).casefold()
    words = set(_WORD.findall(text))
    return frozenset(words | {part for word in words for part in word.split("_")})
