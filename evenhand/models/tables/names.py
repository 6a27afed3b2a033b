"""Matching the names that users type to the names in their data."""

import difflib
import unicodedata
from collections.abc import Sequence

from evenhand.models.errors import InvalidInput

_SHOWN = 8

_OURS = "\x1f"
"""Starts the name of a column that travels with a table and is no part of it."""
POSITION = f"{_OURS}position"
"""The column that gives each row's place in its file."""


def written_name(column: str) -> str:
    """The name under which a typed column's text, as it was written, travels beside it."""
    return f"{_OURS}written {column}"


def is_users(column: str) -> bool:
    return not column.startswith(_OURS)


def usable_name(name: str) -> str:
    """Polars takes `*` and `^...$` for patterns wherever they name a column, so these get a final `_`."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return f"{name}_"
    return name if is_users(name) else f"_{name}"


def normalise(name: str) -> str:
    """Equal for names that differ only in case, spaces, a final dot, or how a letter is encoded."""
    return "".join(unicodedata.normalize("NFKC", name).split()).casefold().removesuffix(".")


def quoted(names: Sequence[object]) -> str:
    """A short list for a message."""
    shown = ", ".join(repr(name)[:80] for name in names[:_SHOWN])
    return shown if len(names) <= _SHOWN else f"{shown} and {len(names) - _SHOWN:,} more"


def match_name(name: str, known: Sequence[str], noun: str, field: str) -> str:
    """The one of `known` that `name` means, or an error that offers the nearest."""
    if name in known:
        return name
    key = normalise(name)
    matches = [candidate for candidate in known if normalise(candidate) == key]
    if len(matches) == 1:
        return matches[0]
    if matches:
        message = f"{name!r} could be {quoted(matches)}. Spell the {noun} exactly."
        raise InvalidInput(message, field=field, code=f"ambiguous_{noun}")
    spellings = {normalise(candidate)[:80]: candidate for candidate in known}
    nearest = [spellings[close] for close in difflib.get_close_matches(key[:80], spellings, cutoff=0.5)]
    advice = f"The nearest: {quoted(nearest)}." if nearest else f"There are: {quoted(known) or 'none'}."
    raise InvalidInput(f"There is no {noun} {name[:80]!r}. {advice}", field=field, code=f"unknown_{noun}")
