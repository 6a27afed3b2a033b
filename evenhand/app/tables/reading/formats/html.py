"""A web page's tables, which many systems export under the name of a workbook."""

import re
from collections.abc import Iterator
from typing import TextIO

from lxml import etree, html

from evenhand.app.errors import TooLarge, UnsupportedFormat
from evenhand.app.settings import MEGABYTE
from evenhand.app.tables.reading.formats.sheets import Contents, Placed, read_sheet
from evenhand.app.tables.reading.options import MAX_DOCUMENT_MB, MAX_HTML_TAGS, ReadOptions, check_size
from evenhand.models.tables.typing.findings import Findings

_SPACES = re.compile(r"[ \t\r\n]+")


def read_html(text: TextIO, options: ReadOptions, findings: Findings) -> Contents:
    tables = tables_of(parse_page(text))
    if not tables:
        raise UnsupportedFormat(
            "The file is a web page with no table in it. Export the table as CSV or xlsx."
        )
    return read_sheet(list(tables), lambda name: _rows(tables[name]), options, findings)


def parse_page(text: TextIO) -> html.HtmlElement:
    content = text.read(MAX_DOCUMENT_MB * MEGABYTE + 1)
    if len(content) > MAX_DOCUMENT_MB * MEGABYTE or content.count("<") > MAX_HTML_TAGS:
        message = (
            f"HTML may be {MAX_DOCUMENT_MB} MB and {MAX_HTML_TAGS:,} tags at most. Save it as CSV or xlsx."
        )
        raise TooLarge(message)
    return html.document_fromstring(
        content.encode(), html.HTMLParser(encoding="utf-8", default_doctype=False, huge_tree=True)
    )


def tables_of(page: html.HtmlElement) -> dict[str, html.HtmlElement]:
    """By number, as they have no names. A table that holds another only lays the page out."""
    inner = (table for table in page.iter("table") if table.find(".//table") is None)
    return {str(number): table for number, table in enumerate(inner, 1)}


def placed_cells(table: html.HtmlElement) -> Iterator[tuple[html.HtmlElement, dict[int, html.HtmlElement]]]:
    """Each row, with its cells by their first column. Those that reach down from above are among them."""
    spanning: dict[int, tuple[int, html.HtmlElement]] = {}
    for position, row in enumerate(table.iter("tr")):
        spanning = {column: span for column, span in spanning.items() if span[0] > position}
        cells, column = {at: cell for at, (_, cell) in spanning.items()}, 0
        for cell in row.iterchildren("td", "th"):
            while column in cells:
                column += span(cells[column], "colspan")
            check_size(column + 1)
            cells[column] = cell
            if (rows := span(cell, "rowspan")) > 1:
                spanning[column] = position + rows, cell
        yield row, cells


def span(cell: html.HtmlElement, attribute: str) -> int:
    given = cell.get(attribute, "").strip()
    return max(1, int(given)) if given.isdecimal() and len(given) < 9 else 1


def _rows(table: html.HtmlElement) -> Iterator[Placed]:
    etree.strip_elements(table, "script", "style", with_tail=False)
    for line_break in table.iter("br"):
        line_break.text = " "
    for position, (_, cells) in enumerate(placed_cells(table)):
        row = [""] * (1 + max(cells, default=0))
        for column, cell in cells.items():
            row[column] = _SPACES.sub(" ", cell.text_content() if len(cell) else cell.text or "").strip()
        yield position, row
