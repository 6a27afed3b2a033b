"""A table of figures in long form, whatever its layout, and what was decided in reading it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.request import TableReading
from evenhand.app.marginals.result import REASONS, LeftOut, Reason
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints

HEADINGS = ""
"""The name of a column of labels that headed the table's columns."""

_NOTICES: dict[Reason, str] = {
    "total": "totals_left_out",
    "overlap": "overlaps_left_out",
    "not_a_count": "non_counts_left_out",
    "unknown": "unknown_left_out",
    "outside": "others_left_out",
    "empty": "empty_left_out",
}


@dataclass
class Choices:
    """What was decided in reading a table."""

    left_out: list[LeftOut] = field(default_factory=list)
    chosen: dict[str, str] = field(default_factory=dict)
    summed_over: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    sections: dict[str, str | None] = field(default_factory=dict)
    """For each label of the first feature, the heading that it is under."""
    repeats: dict[str, str] = field(default_factory=dict)
    """The labels that were numbered because they came again, each with what the table says."""
    parents: dict[str, str] = field(default_factory=dict)
    """For a label down the side, the one that it is indented under."""
    titles: list[str] = field(default_factory=list)
    """The sections that `where` could choose."""
    unused: list[str] = field(default_factory=list)
    """The names and headings of the columns that hold no counts."""
    is_given: bool = False
    """Whether the request gave the layout, so that nothing was left out by a guess."""
    has_base: bool = False
    """Whether the figures are counts that were worked out from percentages of each row."""
    captions: list[str] = field(default_factory=list)
    """The headings above the section that was chosen."""
    misfits: list[str] = field(default_factory=list)
    """Labels that are no part of the rows that make up the total."""

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))

    def warn_of_sums(self, field: str) -> None:
        message = (
            f"The table has several rows for each point, which differ in {quoted(self.summed_over)}. They "
            "were "
            f"added together. To use some only, give `{field}.where`."
        )
        self.warn("rows_added_together", message)

    def notices(self, field: str) -> list[Notice]:
        notices = []
        for reason, code in {} if self.is_given else _NOTICES.items():
            if labels := [entry.label for entry in self.left_out if entry.reason == reason]:
                message = f"Left out, as {REASONS[reason]}: {quoted(list(dict.fromkeys(labels)))}."
                advice = f" To use one after all, name it in `{field}.keep`." * (reason != "empty")
                notices.append(Notice(code=code, message=message + advice))
        return notices + self.warnings


@dataclass(frozen=True)
class Cells:
    """Each figure, with its label in every dimension."""

    features: list[pl.Series]
    groups: list[pl.Series]
    others: list[pl.Series]
    figures: Floats
    """NaN is a blank."""
    choices: Choices = field(default_factory=Choices)
    is_tabulated: bool = True
    """False for rows of people, in which a label says nothing of its figure."""
    are_groups_named: bool = False
    aliases: Mapping[str, str] = field(default_factory=dict)
    """For a heading that is a column's label, the column's name."""
    places: tuple[Ints, Ints] | None = None
    """Each cell's row and column in its grid."""
    listed: Bools | None = None
    """Where the table has a row for each point, which of its rows are used."""

    def filter(self, mask: Bools) -> "Cells":
        if mask.all():
            return self
        features, groups, others = (
            [series.filter(mask) for series in part] for part in (self.features, self.groups, self.others)
        )
        places = self.places and (self.places[0][mask], self.places[1][mask])
        figures = self.figures[mask]
        return replace(self, features=features, groups=groups, others=others, figures=figures, places=places)


def combined(codes: Sequence[Ints], length: int) -> Ints:
    """A number from 0 for each combination of codes."""
    key = np.zeros(length, dtype=np.int64)
    for part in codes:
        key = key * (part.max(initial=0) + 1) + part
        if key.max(initial=0) <= 4 * length:
            key = (np.cumsum(np.bincount(key) > 0) - 1)[key]
        else:
            key = np.unique(key, return_inverse=True)[1]
    return key


def dense(series: pl.Series) -> Ints:
    """A number from 0 for each distinct value. A blank is one more."""
    if series.dtype.is_numeric() and not series.has_nulls():
        return np.unique(series.to_numpy(), return_inverse=True)[1]
    return (series.rank("dense").cast(pl.Int64).fill_null(0) - (not series.has_nulls())).to_numpy()


def in_order(codes: Ints) -> tuple[Ints, Ints]:
    """Codes renumbered as they first appear, and where each does."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[inverse], first[order]


def require_figures(cells: Cells, reading: TableReading, field: str, at_fault: str) -> None:
    is_bad = (cells.figures < 0) | (np.isnan(cells.figures) & (reading.blanks is None))
    if not is_bad.any():
        return
    at = int(np.argmax(is_bad))
    cell = quoted([series[at] for series in (*cells.features, *cells.groups, *cells.others)])
    if cells.figures[at] < 0:
        message = f"A count cannot be below 0, but the figure for {cell} is {cells.figures[at]:g}."
    else:
        row = f" in row {cells.places[0][at] + 1:,}" if cells.places else ""
        message = (
            f"The figure for {cell} is blank, suppressed or no number{row} "
            f"({int(is_bad.sum()):,} in all). Give "
            f'`{field}.blanks`: "zero" to count such cells as 0, or name the row or column in '
            f"`{field}.leave_out`."
        )
    raise InvalidInput(message, field=at_fault, code="bad_weight")
