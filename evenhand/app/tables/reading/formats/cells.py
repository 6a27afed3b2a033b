"""A spreadsheet's cell as text."""

import re
from datetime import date


def sheet_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def digit_pattern(number_format: str) -> str | None:
    """A format that shows a whole number as a code, such as 00000 or 000-00-0000, without its escapes."""
    pattern = re.sub(r'[\\"]', "", number_format.partition(";")[0])
    return pattern if re.fullmatch(r"0[0 -]{0,40}0", pattern) else None


def with_digits(cell: object, pattern: str) -> str:
    """The cell as a sheet shows it under a `digit_pattern`."""
    text = sheet_text(cell)
    if isinstance(cell, str) or not text.isdecimal():
        return text
    places = pattern.count("0")
    digits = iter(text.zfill(places)[-places:])
    return text[:-places] + "".join(next(digits) if mark == "0" else mark for mark in pattern)
