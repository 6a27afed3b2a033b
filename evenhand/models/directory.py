"""Codes and people's names, found in a table however they are written. What is not listed is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from evenhand.solvers.base import Ints

Listing = Literal["codes", "names"]

_OTHERS = r"^ALL(OTHERS?|OTHER[A-Z]*(NAMES|CODES|ZIPS|ZCTAS|AREAS))$|^OTHER(SUR|LAST|FIRST)?NAMES$"
# The US Census Bureau writes ZIP code 00601 as "ZCTA5 00601" and as "860Z200US00601".
_CODE_PREFIX = r"^(\d{3}[0-9A-Z]{4}US|ZCTA5[\s:_]*|(ZCTA|ZIP( ?CODE)?)[\s:_]*)(?<code>\d)"
_SUFFIXES = r"([\s,]+(JR|SR|JNR|SNR|II|III|IV|[23]N?R?D|M\.?D|PH\.?D|ESQ)\.?)+$"
_PARTICLES = r"\b(AL|BIN|DA|DAS|DE|DEL|DELLA|DEN|DER|DI|DOS|DU|EL|LA|LAS|LOS|MAC|MC|SAN|ST|VAN|VON|Y)\s+"
# Letters that Unicode does not decompose into a plain one and an accent.
_LETTERS = {"Æ": "AE", "Œ": "OE", "Ø": "O", "Ł": "L", "Đ": "D", "Ð": "D", "Þ": "TH"}
_ZIP_DIGITS = 5


def keys_of(labels: pl.Series, listing: Listing) -> pl.Series:
    """The spelling in which two ways to write one code, or one name, are equal. Null if nothing is left."""
    text = _folded(labels)
    if listing == "names":
        return _letters(text.str.replace(_SUFFIXES, ""))
    text = text.str.replace(_CODE_PREFIX, "${code}").str.replace(r"^(\d+)\.0$", "${1}")
    text = text.str.replace(r"^(\d{5})\s*[-–+ ]\s*\d{4}$", "${1}")
    return text.str.replace_all(r"[\s'’\-–]", "").replace("", None)


def is_remainder(labels: pl.Series) -> pl.Series:
    """Whether each label stands for everyone who is not listed, as "ALL OTHER NAMES" does."""
    return _letters(_folded(labels)).str.contains(_OTHERS).fill_null(False)


@dataclass(frozen=True, eq=False)
class Directory:
    """A table's entries, and the level of its axis that each is in. A large table has many in one level."""

    listing: Listing
    keys: pl.Series
    levels: Ints
    remainder: int | None
    """The entry for all that is not listed, if the table has one."""

    @classmethod
    def of(cls, listing: Listing, labels: Sequence[str] | pl.Series) -> "Directory":
        """With a level for each label."""
        text = pl.Series(labels, dtype=pl.String)
        others = is_remainder(text).arg_true()
        return cls(listing, keys_of(text, listing), np.arange(len(text)), others[0] if len(others) else None)

    def find(self, labels: pl.Series) -> Ints:
        """Each label's entry: the remainder if it is not listed, and -1 if there is none or it is blank."""
        seen = labels.drop_nulls().unique()
        keys = keys_of(seen, self.listing)
        entries = _look_up(keys, self._by_key)
        if len(left := entries.is_null().arg_true()):
            found = self._find_part(seen[left]) if self.listing == "names" else self._find_digits(keys[left])
            entries = entries.scatter(left, found)
        if self.remainder is not None:
            entries = entries.fill_null(self.remainder).set(keys.is_null(), None)
        return (
            labels.replace_strict(seen, entries, default=-1, return_dtype=pl.Int64).fill_null(-1).to_numpy()
        )

    def levels_of(self, labels: pl.Series) -> Ints:
        """Each label's level, or -1."""
        entries = self.find(labels)
        return np.where(entries < 0, -1, self.levels[entries])

    def to_json(self) -> dict[str, Any]:
        lists = {"keys": self.keys.to_list(), "levels": self.levels.tolist()}
        return {"listing": self.listing, "remainder": self.remainder, **lists}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Directory":
        keys = pl.Series(stored["keys"], dtype=pl.String)
        return cls(stored["listing"], keys, np.array(stored["levels"], dtype=np.int64), stored["remainder"])

    def _find_part(self, names: pl.Series) -> pl.Series:
        """A compound name goes by its first part, or else by its last."""
        text = _folded(names).str.replace(_SUFFIXES, "").str.replace_all(r"['’`.]", "")
        parts = text.str.replace_all(_PARTICLES, "").str.extract_all(r"\p{L}{2,}")
        first, last = (_look_up(part, self._by_key) for part in (parts.list.first(), parts.list.last()))
        return first.zip_with(first.is_not_null(), last)

    def _find_digits(self, keys: pl.Series) -> pl.Series:
        """A spreadsheet drops leading zeros, and ZIP+4 may have lost its hyphen too."""
        found = _look_up(_number(keys), self._by_number)
        if self._has_zip_codes:
            zips = keys.str.extract(r"^(\d{3,5})-?\d{4}$")
            found = found.zip_with(found.is_not_null(), _look_up(_number(zips), self._by_number))
        return found

    @cached_property
    def _by_key(self) -> pl.DataFrame:
        return _index(self.keys)

    @cached_property
    def _by_number(self) -> pl.DataFrame:
        return _index(_number(self.keys))

    @cached_property
    def _has_zip_codes(self) -> bool:
        return self.keys.str.extract(r"^(\d+)$").str.len_bytes().max() in (_ZIP_DIGITS - 1, _ZIP_DIGITS)


def _folded(text: pl.Series) -> pl.Series:
    """In capitals, without accents."""
    plain = text.str.normalize("NFKD").str.replace_all(r"[\x{300}-\x{36f}]", "").str.to_uppercase()
    return plain.str.replace_many(_LETTERS).str.strip_chars()


def _letters(text: pl.Series) -> pl.Series:
    """Unicode counts some apostrophes, such as the Hawaiian ʻokina, as letters."""
    return text.str.replace_all(r"[^\p{L}\p{M}\d]|\p{Lm}", "").replace("", None)


def _number(keys: pl.Series) -> pl.Series:
    return keys.str.extract(r"^0*(\d+)$")


def _index(keys: pl.Series) -> pl.DataFrame:
    """A key that two entries share finds neither."""
    entries = keys.to_frame("key").with_row_index("entry").drop_nulls()
    return entries.filter(pl.col("key").is_unique())


def _look_up(keys: pl.Series, index: pl.DataFrame) -> pl.Series:
    return keys.to_frame("key").join(index, "key", "left", maintain_order="left")["entry"].cast(pl.Int64)
