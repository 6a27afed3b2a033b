"""What a user can say about a file, what we say back, and the limits on its size."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from evenhand.app.errors import TooLarge
from evenhand.app.schema import Notice, RequestModel

MAX_COLUMNS = 2000
MAX_CELLS = 2_000_000_000
MAX_LINE_CHARACTERS = 1 << 24
MAX_JSON_MB = 256
MAX_JSON_NESTING = 32
MAX_WORKBOOK_MB = 512
MAX_SHEET_CELLS = 20_000_000

BATCH_CELLS = 1 << 20

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]


class ReadOptions(RequestModel):
    """Each is worked out from the file unless it is given."""

    columns: str | None = Field(None, description="Names, separated by commas, for a file with no header.")
    header: bool | None = Field(None, description="Whether the table's first row names its columns.")
    skip_rows: int | None = Field(
        None, ge=0, le=100, description="How many rows above the table to skip, not counting empty ones."
    )
    separator: Literal["comma", "semicolon", "tab", "pipe"] | None = None
    encoding: str | None = Field(None, max_length=40, description="Such as `utf-8`, `cp1252` or `cp932`.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark, which settles what 1,234 means.")
    date_order: DateOrder | None = Field(None, description="Settles what 01/02/2024 means.")
    text: str | None = Field(
        None,
        description="Columns, separated by commas, to keep as they are written: only a blank is missing.",
    )
    sheet: str | None = Field(None, description="The workbook's sheet. Default: the first that has a table.")


@dataclass
class Findings:
    """What reading a file worked out, and what it had to guess or leave out."""

    inferred: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))


def check_size(columns: int, rows: int = 0) -> None:
    if columns > MAX_COLUMNS:
        message = f"The table has {columns:,} columns, past the limit of {MAX_COLUMNS:,}."
        raise TooLarge(message, code="too_many_columns")
    if columns * rows > MAX_CELLS:
        raise TooLarge(f"The table has more than {MAX_CELLS:,} cells, which is the limit.")


def split_names(names: str | None) -> list[str]:
    return [name.strip() for name in names.split(",")] if names else []
