"""What a user can say about a file, what we say back, and the limits on its size."""

from typing import Literal

from pydantic import Field

from evenhand.app.errors import TooLarge
from evenhand.app.schema import RequestModel
from evenhand.app.settings import MEGABYTE, to_fit_memory
from evenhand.models.tables.typing.findings import DateOrder, DecimalMark

MAX_COLUMNS = 2000
MAX_CELLS = 2_000_000_000
MAX_LINE_CHARACTERS = 1 << 24
MAX_DOCUMENT_MB = to_fit_memory(64)
"""Of JSON that is not a list of rows, or of HTML: these are parsed whole."""
MAX_JSON_VALUES = to_fit_memory(4_000_000)
MAX_HTML_TAGS = to_fit_memory(2_000_000)
MAX_JSON_NESTING = 32
MAX_WORKBOOK_MB = 512
MAX_SHEET_CELLS = to_fit_memory(8_000_000)
MAX_SHEET_TEXT_MB = to_fit_memory(128)
FREELY_UNPACKED_MB = 512
MAX_UNPACKED_RATIO = 200
"""Past `FREELY_UNPACKED_MB`, a file may unpack to this many times its size."""

BATCH_CELLS = 1 << 19


class ReadOptions(RequestModel):
    """Each is worked out from the file unless it is given."""

    columns: str | None = Field(None, description="Names, separated by commas, for a file with no header.")
    header: bool | None = Field(None, description="Whether the table's first row names its columns.")
    skip_rows: int | None = Field(
        None, ge=0, le=100, description="How many rows above the table to skip, not counting empty ones."
    )
    fill_down: bool | None = Field(
        None, description="Whether a label written once is meant for the blank cells below it."
    )
    separator: Literal["comma", "semicolon", "tab", "pipe"] | None = None
    encoding: str | None = Field(None, max_length=40, description="Such as `utf-8`, `cp1252` or `cp932`.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark, which settles what 1,234 means.")
    date_order: DateOrder | None = Field(None, description="Settles what 01/02/2024 means.")
    text: str | None = Field(
        None,
        description="Columns, separated by commas, to keep as they are written: only a blank is missing.",
    )
    latest_year: int | None = Field(
        None, ge=100, le=9999, description="The last year that two digits can mean: with 2030, 31 is 1931."
    )
    missing: str | None = Field(
        None, description="Further spellings of a missing value, separated by commas, such as `NA,-999`."
    )
    value_labels: bool = Field(True, description="Read a Stata or SPSS file's codes as their labels.")
    member: str | None = Field(None, description="The file to read in a zip archive. Default: the largest.")
    sheet: str | None = Field(None, description="The workbook's sheet. Default: the first that has a table.")


def check_size(columns: int, rows: int = 0) -> None:
    if columns > MAX_COLUMNS:
        message = f"The table has {columns:,} columns, past the limit of {MAX_COLUMNS:,}."
        raise TooLarge(message, code="too_many_columns")
    if columns * rows > MAX_CELLS:
        raise TooLarge(f"The table has more than {MAX_CELLS:,} cells, which is the limit.")


def most_unpacked(size: int) -> int:
    return max(FREELY_UNPACKED_MB * MEGABYTE, MAX_UNPACKED_RATIO * size)


def swollen() -> TooLarge:
    return TooLarge(
        f"The file unpacks to more than {FREELY_UNPACKED_MB} MB and {MAX_UNPACKED_RATIO} times its own size, "
        "which is the limit. Leave out long repeated text and empty columns, or send it as plain CSV.",
        code="unpacks_too_far",
    )
