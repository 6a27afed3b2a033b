"""Numbers as people write them."""

import polars as pl

from evenhand.app.tables.reading.options import DecimalMark

MISSING = ("", "?", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat")
"""In any column, in any case."""
NOT_FINITE = (
    "inf",
    "-inf",
    "+inf",
    "infinity",
    "-infinity",
    "#div/0!",
    "#value!",
    "#ref!",
    "#num!",
    "#name?",
)
NO_NUMBER = frozenset((*MISSING, *NOT_FINITE, "none", "-", "--", "–", "—", ".", "..", "\\n"))
"""Missing too among numbers, dates or booleans, but labels like any other among text."""

SYMBOL = r"[$€£¥₹%]"
# A leading zero, a telephone's plus or more digits than a number holds marks an identifier.
IDENTIFIER = r"^(?:[+-]?0[0-9]+|\+[0-9]{8,}|[+-]?[0-9]{19,})$"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def plain_numbers(text: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    """Null where a value is not a number as a program would write it."""
    numbers = text.cast(dtype, strict=False)
    return numbers.set(~numbers.is_finite(), None) if dtype == pl.Float64 else numbers


def written_numbers(text: pl.Series, decimal: DecimalMark, dtype: type[pl.DataType]) -> pl.Series:
    """Also reads thousands marks, currency and per cent signs, and the accountant's minus."""
    point, thousands = _MARKS[decimal]
    text = text.str.normalize("NFKC").str.replace_all("[−–]", "-").str.replace(rf"\s*{SYMBOL}\s*", "")
    text = text.str.replace(r"^\((.+)\)$", "-${1}").str.replace(r"^(.+)-$", "-${1}")
    gap = f"[{thousands} '’]"
    # The second form is South Asia's, as in 12,34,567.
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+{gap}[0-9]{{3}})"
    is_number = text.str.contains(rf"^[+-]?{whole}(?:[{point}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    digits = text.str.replace_all(gap, "").str.replace(point, ".", literal=True)
    return plain_numbers(digits.set(~is_number, None), dtype)
