"""What is remembered of the file that a dataset came from."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
from pydantic import BaseModel

from evenhand.app.schema import Notice
from evenhand.models.tables.typing.findings import Remark
from evenhand.models.tables.typing.profile import PADDING


class Placement(BaseModel):
    """Where the table lies among the rows and cells of its file."""

    cells: dict[str, int | str] = {}
    """For each column that the file has as such: its cell's index in a row, or its name there."""
    width: int | None = None
    """The index of the first cell that is free for an added column. None where cells have names."""
    header: int | None = None
    """The position of the row that names the columns."""


class Source(BaseModel):
    guesses: list[Remark] = []
    """To be repeated on whatever is made from their columns."""
    respelled: list[str] = []
    """The columns whose text cannot be had back from their values."""
    codes: list[str] = []
    """Of those, the columns of numbers in which a value, and not just a blank, is spelled its own way."""
    placement: Placement | None = None
    """None if no file is kept."""
    indents: dict[str, list[int]] = {}
    """For each column whose labels are indented, the spaces that each row's began with."""


def indents(text: pl.Series) -> list[int]:
    """The spaces before each label. There are none unless they differ, as padding alone does not."""
    labels = text.str.strip_chars_start(PADDING)
    depths = (text.str.len_chars() - labels.str.len_chars()).fill_null(0)
    is_label = labels.str.contains(r"\pL").fill_null(value=False)
    return (
        depths.to_list() if depths.filter(is_label).n_unique() > 1 and 2 * is_label.sum() > len(text) else []
    )


def first_format_guesses(
    types: Mapping[str, str], inferred: Mapping[str, Any], warnings: Sequence[Notice]
) -> list[Remark]:
    """Format 1 did not store which columns a guess was about, but did store how each was read."""
    facts = inferred.get("columns", {})
    has_doubtful_points = inferred.get("separator") in ("semicolon", "tab", "pipe")
    columns = {
        "ambiguous_date": [name for name in types if "date_order" in facts.get(name, {})],
        "ambiguous_number": [
            name
            for name, kind in types.items()
            if "decimal" in facts.get(name, {}) or (kind == "number" and has_doubtful_points)
        ],
    }
    return [
        Remark(columns=columns[notice.code], notice=Notice(code=notice.code, message=_QUOTING[notice.code]))
        for notice in warnings
        if notice.code in columns
    ]


_QUOTING = {
    "ambiguous_date": "Some dates could have their day or their month first, and the order was guessed. "
    "To settle it, upload the file with `date_order=day-first` or `date_order=month-first`.",
    "ambiguous_number": "Some numbers could have a decimal or a thousands mark, and the mark was guessed. "
    "To settle it, upload the file with `decimal=point` or `decimal=comma`.",
    "mixed_column": "A column is mostly numbers, but is read as text since some of its values are not.",
}
"""The warnings that quoted a cell on results of format 1, worded without it."""


def without_cells(warnings: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A result's warnings, for an auditor's key."""
    return [{**warning, "message": _QUOTING.get(warning["code"], warning["message"])} for warning in warnings]


def withheld(notice: Notice) -> Notice:
    """A dataset's warning, for an auditor's key. Any of them may quote the file, so none keeps its words."""
    subject = notice.code.replace("_", " ").capitalize()
    general = f"{subject}. The details may quote the file, so only a writer's key shows them."
    return Notice(code=notice.code, message=_QUOTING.get(notice.code, general))
