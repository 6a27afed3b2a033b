"""A spreadsheet's cell as text."""

import re
from datetime import date, timedelta


def sheet_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    if isinstance(cell, timedelta):
        return duration_text(cell.total_seconds())
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def duration_text(seconds: float) -> str:
    """Hours go on past 24, as in 37:30:00."""
    whole, thousandths = divmod(round(abs(seconds) * 1000), 1000)
    text = f"{'-' * (seconds < 0)}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{thousandths:03}" if thousandths else text


def indented(text: str, level: int) -> str:
    """A cell that its format sets in, as if spaces did."""
    return "  " * level + text if text.strip() else text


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
