"""New cells put into a web page's table."""

from collections.abc import Iterator
from typing import IO

from lxml import etree

from evenhand.app.tables.reading.formats.html import parse_page, placed_cells, span, tables_of
from evenhand.app.tables.writing.revisions import CannotRewrite, Revision, row_changes
from evenhand.app.tables.writing.upload import Upload


def rewrite(upload: Upload, revisions: Iterator[Revision], out: IO[bytes]) -> None:
    with upload.as_text(out) as (source, target):
        if source.read(1) == "\ufeff":
            target.write("\ufeff")
        else:
            source.seek(0)
        page = parse_page(source)
        rows = enumerate(placed_cells(tables_of(page)[upload.inferred["sheet"]]))
        for position, changed in row_changes(revisions):
            row, cells = next(placed for at, placed in rows if at == position)
            width = max(column + span(cell, "colspan") for column, cell in cells.items())
            for column in range(width, max(changed) + 1):
                cells[column] = etree.SubElement(row, "th" if position == upload.placement.header else "td")
            for column, new in changed.items():
                if column not in cells or span(cells[column], "rowspan") > 1:
                    raise CannotRewrite("a changed cell is merged with others")
                del cells[column][:]
                try:
                    cells[column].text = new.text
                except ValueError:
                    raise CannotRewrite("a new value has a control character") from None
        # A letter that the page gave as an entity may be outside its encoding.
        written = etree.tostring(page.getroottree(), method="html", encoding="unicode")
        target.write(written.encode(target.encoding, "xmlcharrefreplace").decode(target.encoding))
