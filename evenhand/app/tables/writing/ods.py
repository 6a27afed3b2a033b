"""New cells put into an OpenDocument spreadsheet."""

import copy
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO

from lxml import etree

from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.ods import (
    CELLS,
    COLUMNS_REPEATED,
    OFFICE,
    ROW,
    ROWS_REPEATED,
    TABLE,
    TEXT,
    repeats,
)
from evenhand.app.tables.writing.revisions import CannotRewrite, Cell, Revision, is_number, row_changes
from evenhand.app.tables.writing.upload import Upload, copy_archive

# The content is held as a tree, which takes about ten times its size.
_MOST_MB, _MOST_NEW_CELLS = 32, 200_000


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    if zipfile.ZipFile(upload.file).getinfo("content.xml").file_size > _MOST_MB * MEGABYTE:
        raise CannotRewrite(f"its content is over {_MOST_MB} MB")

    def content(old: IO[bytes], new: IO[bytes]) -> None:
        tree = etree.parse(old, etree.XMLParser(resolve_entities=False))
        sheets = tree.iterfind(f".//{OFFICE}spreadsheet/{TABLE}table")
        sheet = next(sheet for sheet in sheets if sheet.get(f"{TABLE}name", "") == upload.inferred["sheet"])
        rows, count = _Runs(sheet.iter(ROW), ROWS_REPEATED), 0
        for position, changed in row_changes(revisions):
            if (count := count + len(changed)) > _MOST_NEW_CELLS:
                raise CannotRewrite(f"more than {_MOST_NEW_CELLS:,} cells change")
            row = rows.single(position)
            if (
                lacking := max(changed)
                + 1
                - sum(repeats(cell, COLUMNS_REPEATED) for cell in row.iterchildren(*CELLS))
            ) > 0:
                etree.SubElement(row, CELLS[0], {COLUMNS_REPEATED: str(lacking)})
            cells = _Runs(row.iterchildren(*CELLS), COLUMNS_REPEATED)
            for column in sorted(changed):
                _put(cells.single(column), changed[column])
        tree.write(new, encoding="UTF-8", xml_declaration=True)

    copy_archive(upload.file, out, {"content.xml": content})


class _Runs:
    """Elements that each stand for a run of equal rows or cells. It is asked for indices in rising order."""

    def __init__(self, elements: Iterable[etree._Element], attribute: str) -> None:
        self._waiting = list(elements)[::-1]
        self._attribute = attribute
        self._start = 0

    def single(self, index: int) -> etree._Element:
        """The element for this index alone, cut out of its run."""
        while True:
            element = self._waiting.pop()
            count = repeats(element, self._attribute)
            head = min(count, max(1, index - self._start))
            if head < count:
                rest = copy.deepcopy(element)
                element.set(self._attribute, str(head))
                rest.set(self._attribute, str(count - head))
                element.addnext(rest)
                self._waiting.append(rest)
            self._start += head
            if self._start > index:
                return element


def _put(element: etree._Element, cell: Cell) -> None:
    kind = element.get(f"{OFFICE}value-type", "")
    for key in element.keys():  # noqa: SIM118
        if "value" in key.rpartition("}")[2] or key == f"{TABLE}formula":
            del element.attrib[key]
    for paragraph in element.findall(f"{TEXT}p"):
        element.remove(paragraph)
    if cell.value is None:
        return
    if kind != "string" and is_number(cell.value):
        facts = {
            "value-type": kind if kind in ("percentage", "currency") else "float",
            "value": repr(cell.value),
        }
    elif kind != "string" and isinstance(cell.value, bool):
        facts = {"value-type": "boolean", "boolean-value": str(cell.value).lower()}
    else:
        facts = {"value-type": "string"}
    element.attrib.update({OFFICE + key: fact for key, fact in facts.items()})
    try:
        etree.SubElement(element, f"{TEXT}p").text = cell.text
    except ValueError:
        raise CannotRewrite("a new value has a control character") from None
