"""Which sheet of a workbook has the table."""

import re
from collections.abc import Iterable, Sequence

from evenhand.app.tables.reading.locating.cells import Row, filled, is_figure, is_prose, is_setting

_NOTES = re.compile(r"(?i)\W*(?:cover|(?:table of )?contents|(?:foot)?notes|meta ?data|structure)(?:[\W_]|$)")
_PERHAPS_NOTES = re.compile(
    r"(?i)info|about|read ?me|summary|index|intro|definition|guid|terms|related|correct"
)


def choose_sheet(heads: Iterable[tuple[str, Sequence[Row]]]) -> str | None:
    """The first that is a table and not notes, or else the fullest. No more are read than need be."""
    best, chosen = (False, 0), None
    for name, head in heads:
        wide = [row for row in head if filled(row) > 1]
        if len(wide) > 1 and not _is_notes(name, head, wide):
            return name
        if (size := (len(wide) > 1, sum(map(filled, head)))) > best:
            best, chosen = size, name
    return chosen


def _is_notes(name: str, head: Sequence[Row], wide: Sequence[Row]) -> bool:
    if _NOTES.match(name):
        return True
    if 3 * sum(any(map(is_figure, row[1:])) and not is_setting(row) for row in wide) > len(wide):
        return False
    remarks = sum(filled(row) == 1 or is_setting(row) or any(map(is_prose, row)) for row in head)
    return _PERHAPS_NOTES.search(name) is not None or 2 * remarks > len(head)
