"""Finding the table in a grid of cells: the titles above it, its header, and the notes below it."""

from evenhand.app.tables.reading.layout.body import data_rows
from evenhand.app.tables.reading.layout.cells import HEAD_ROWS, Row, filled
from evenhand.app.tables.reading.layout.header import Layout, find_layout
from evenhand.app.tables.reading.layout.sheets import choose_sheet

__all__ = ["HEAD_ROWS", "Layout", "Row", "choose_sheet", "data_rows", "filled", "find_layout"]
