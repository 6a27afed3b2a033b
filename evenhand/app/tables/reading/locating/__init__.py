"""Finding the table in a sheet of cells: the titles above it, its header, and the notes below it."""

from evenhand.app.tables.reading.locating.body import data_rows
from evenhand.app.tables.reading.locating.cells import HEAD_ROWS, Row, filled
from evenhand.app.tables.reading.locating.header import Bounds, find_bounds
from evenhand.app.tables.reading.locating.sheets import choose_sheet

__all__ = ["HEAD_ROWS", "Bounds", "Row", "choose_sheet", "data_rows", "filled", "find_bounds"]
