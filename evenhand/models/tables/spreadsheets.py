"""Keeping text from being run by the spreadsheet that opens a CSV file."""

import polars as pl

# A spreadsheet runs a cell that starts so as a formula, unless the whole cell is a number.
_FORMULA = r"^(?:\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-][$€£]?\.?[0-9][0-9.,]*(?:[eE][+-]?[0-9]+| ?[%€])?$"


def defused(text: pl.Series) -> pl.Series:
    # Every such start sorts before "A", and comparing is several times quicker than matching.
    if not (text < "A").any():
        return text
    return (
        ("'" + text)
        .zip_with(text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER), text)
        .rename(text.name)
    )
