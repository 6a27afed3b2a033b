"""Numbers as people write them."""

import polars as pl

from evenhand.models.tables.typing.findings import DecimalMark

MISSING = frozenset(("", "?", "n/a", "N/A", "N/a", "#N/A", "#n/a", "<NA>", "NaN", "NaT"))
"""In any column."""
MISSING_WORDS = frozenset(("NA", "NULL", "null", "nan"))
"""How programs write a blank, but also a region or a name. Null and Nan are only ever names."""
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
_WITHHELD = (":", "...", "…", "[x]", "[c]", "[z]", "[u]", "(x)", "**", "***", "*****")
NO_NUMBER = frozenset(
    (
        *map(str.lower, MISSING | MISSING_WORDS),
        *NOT_FINITE,
        *_WITHHELD,
        "none",
        "-",
        "--",
        "–",
        "—",
        ".",
        "..",
        "\\n",
    )
)
"""In any case: missing among numbers, dates or booleans, but labels like any other among text."""

SUPPRESSED = frozenset(("x", "X", "F", "N"))
"""A statistical office's letter in place of a figure. Beside only a few numbers it is a code like them."""

FLAG_LETTERS, BRACKETED_FLAG = "bcdefnprsuz", r"\s*\[[a-z, ]{1,8}\]"
FLAG = rf"(?:\s+{'?'.join(FLAG_LETTERS)}?|{BRACKETED_FLAG})$"
"""A statistical office's note on a figure: Eurostat's letters, which come in order, or any in brackets."""

SYMBOL = r"[$€£¥₹%]"
# A leading zero, a telephone's plus or more digits than a number holds marks an identifier.
IDENTIFIER = r"^(?:[+-]?0[0-9]+|\+[0-9]{8,}|[+-]?[0-9]{19,})$"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def plain_numbers(text: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    """Null where a value is not a number as a program would write it."""
    numbers = text.cast(dtype, strict=False)
    return numbers.set(~numbers.is_finite(), None) if dtype == pl.Float64 else numbers


def written_numbers(text: pl.Series, decimal: DecimalMark, dtype: type[pl.DataType]) -> pl.Series:
    """Also reads thousands marks, currency and per cent signs, flags, and the accountant's minus."""
    point, thousands = _MARKS[decimal]
    # Normalising would turn a raised footnote mark or a power into one more digit.
    text = text.str.replace(r"\p{No}", "?").str.normalize("NFKC")
    text = text.str.replace_all("[−–]", "-").str.replace(FLAG, "")
    text = text.str.replace(rf"\s*{SYMBOL}\s*", "")
    text = text.str.replace(r"^\((.+)\)$", "-${1}").str.replace(r"^(.+)-$", "-${1}")
    gap = f"[{thousands} '’]"
    # The second form is South Asia's, as in 12,34,567.
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+{gap}[0-9]{{3}})"
    is_number = text.str.contains(rf"^[+-]?{whole}(?:[{point}][0-9]*)?(?:[eE][+-]?[0-9]+)?$")
    digits = text.str.replace_all(gap, "").str.replace(point, ".", literal=True)
    return plain_numbers(digits.set(~is_number, None), dtype)
