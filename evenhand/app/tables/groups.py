"""Which group each row belongs to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Table
from evenhand.app.tables.tally import Tally
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.labels import SEPARATOR, Labels, encode_labels, same_number
from evenhand.models.tables.names import match_name, quoted
from evenhand.solvers.base import Bools, Ints

# Spellings and blanks make more combinations than groups, but not many times more. Where a few groups are
# picked out, the others may be as many as can be matched by name within a second.
_COMBINATIONS_FOR_A_GROUP = 20
_FEWEST_COMBINATIONS, _MOST_COMBINATIONS = 2_000, 100_000

GroupBy = Annotated[
    list[str],
    Field(
        min_length=1,
        max_length=8,
        description='The columns that define the groups. Several make intersections, named as in "a / b".',
    ),
]
GroupNames = Annotated[
    list[str | bool | int | float],
    Field(min_length=1, max_length=1000, description="Use only these groups. Rows of others are counted."),
]


@dataclass(frozen=True)
class Groups:
    names: list[str]
    """In the order asked for, or else sorted."""
    columns: list[str]
    unknown_rows: int
    """Rows with a blank in a group column."""
    other_rows: int
    """Rows of groups that were not asked for."""
    warnings: list[Notice]


@dataclass(frozen=True)
class Grouping(Groups):
    codes: Ints
    """For each row, an index into `names`, or -1 for a row that is unknown or not asked for."""
    is_unknown: Bools


@dataclass(frozen=True)
class GroupIndex(Groups):
    """A table's groups, in memory that does not grow with its rows."""

    tally: Tally
    tally_codes: Ints
    """For each combination in the tally, an index into `names`, or -1."""
    labels: list[Labels]
    """Each column alone, with a code for each combination in the tally."""

    def batches(self) -> Iterator[Ints]:
        """Each row's index into `names`, or -1, in step with `Table.batches`."""
        return (self.tally_codes[positions] for positions in self.tally.positions())


def assign_groups(
    table: Table,
    group_by: Sequence[str],
    groups: Sequence[object] | None = None,
    *,
    max_groups: int,
    min_groups: int = 2,
    prefix: str = "",
) -> Grouping:
    """As `index_groups`, with a code for every row at once."""
    index = index_groups(table, group_by, groups, max_groups=max_groups, min_groups=min_groups, prefix=prefix)
    positions = np.concatenate(list(index.tally.positions()))
    is_unknown = np.any([labels.codes < 0 for labels in index.labels], axis=0)
    found = index.names, index.columns, index.unknown_rows, index.other_rows, index.warnings
    return Grouping(*found, index.tally_codes[positions], is_unknown[positions])


def index_groups(
    table: Table,
    group_by: Sequence[str],
    groups: Sequence[object] | None = None,
    *,
    max_groups: int,
    min_groups: int = 2,
    prefix: str = "",
    is_unknown: Callable[[str], bool] | None = None,
) -> GroupIndex:
    """Find a table's groups. `prefix` is the path to the request's `group_by`, such as "population.".

    `is_unknown` tells the labels that count as blanks.
    """
    field = f"{prefix}group_by"
    tally = tally_labels(table, group_by, field, max_groups, "groups", are_picked=groups is not None)
    labels = [_without(encode_labels(series, tally.rows), is_unknown) for series in tally.values]
    found = _group(labels, tally.values.columns, tally.rows, groups, (min_groups, max_groups), prefix)
    return GroupIndex(
        found.names,
        found.columns,
        found.unknown_rows,
        found.other_rows,
        found.warnings,
        tally,
        found.codes,
        labels,
    )


def name_groups(
    values: Sequence[pl.Series],
    rows: Ints,
    groups: Sequence[object] | None = None,
    *,
    max_groups: int,
    min_groups: int = 2,
    prefix: str = "",
) -> Grouping:
    """As `assign_groups`, from columns already read. Each entry stands for so many `rows`."""
    labels, columns = [encode_labels(series, rows) for series in values], [series.name for series in values]
    return _group(labels, columns, rows, groups, (min_groups, max_groups), prefix)


def _group(
    labels: Sequence[Labels],
    columns: list[str],
    rows: Ints,
    groups: Sequence[object] | None,
    limits: tuple[int, int],
    prefix: str,
) -> Grouping:
    field, (min_groups, max_groups) = f"{prefix}group_by", limits
    names, codes = intersect(labels, field)
    is_unknown = codes < 0
    unknown_rows = int(rows[is_unknown].sum())
    if groups is not None:
        field = f"{prefix}groups"
        names, codes = _select(names, codes, groups, field)
    other_rows = int(rows[codes < 0].sum()) - unknown_rows

    if len(names) < min_groups:
        found = f"there is only {quoted(names)}" if names else f"every row has a blank in {quoted(columns)}"
        message = f"At least {min_groups} group{'s are' if min_groups > 1 else ' is'} needed, but {found}."
        raise InvalidInput(message, field=field, code="too_few_groups")
    if len(names) > max_groups:
        raise too_many(f"{len(names):,}", max_groups, "groups", field)
    warnings = [
        Notice(
            code="labels_merged",
            message=f"In {column!r}, labels that differ only in case or spaces are one group: "
            + "; ".join(quoted(spellings) for spellings in found.merged[:5])
            + ".",
        )
        for column, found in zip(columns, labels, strict=True)
        if found.merged
    ]
    if unknown_rows:
        lacking = " or ".join(
            repr(column) for column, found in zip(columns, labels, strict=True) if (found.codes < 0).any()
        )
        message = (
            f"{unknown_rows:,} of {rows.sum():,} rows have a blank in {lacking}, so their group is "
            f"unknown. They are counted, and are in no {'intersection' if len(columns) > 1 else 'group'}'s "
            "figures."
        )
        warnings.append(Notice(code="unknown_group", message=message))
    return Grouping(names, columns, unknown_rows, other_rows, warnings, codes, is_unknown)


def tally_labels(
    table: Table, names: Sequence[str], field: str, limit: int, noun: str, *, are_picked: bool = False
) -> Tally:
    """The combinations of some columns' labels. Far more than `limit` are refused without reading on."""
    columns = [table.resolve(name, field) for name in names]
    if len(set(columns)) < len(columns):
        raise InvalidInput(f"A column is named twice in {quoted(columns)}.", field=field)
    most = max(limit * _COMBINATIONS_FOR_A_GROUP, _MOST_COMBINATIONS if are_picked else _FEWEST_COMBINATIONS)
    tally = Tally.of(lambda: table.batches(columns, labels=columns), most)
    if tally is None:
        raise too_many(f"over {most:,}", most if are_picked else limit, noun, field)
    return tally


def too_many(count: str, limit: int, noun: str, field: str) -> InvalidInput:
    return InvalidInput(
        f"There are {count} {noun}, past the limit of {limit:,}. Use fewer or coarser columns, and no "
        "identifier.",
        field=field,
        code=f"too_many_{noun}",
    )


def match_group(asked: object, names: Sequence[str], field: str) -> str:
    """The one of `names` that a request means."""
    return match_name(same_number(to_label(asked), names), names, "group", field)


def _without(labels: Labels, is_unknown: Callable[[str], bool] | None) -> Labels:
    if is_unknown is None:
        return labels
    kept = [code for code, name in enumerate(labels.names) if not is_unknown(name)]
    renumbered = np.full(len(labels.names) + 1, -1)
    renumbered[kept] = np.arange(len(kept))
    return Labels([labels.names[code] for code in kept], renumbered[labels.codes], labels.merged)


def intersect(labels: Sequence[Labels], field: str) -> tuple[list[str], Ints]:
    """The names of the combinations that occur, and a code for each entry: -1 where any part is blank."""
    names, codes = labels[0].names, labels[0].codes
    for other in labels[1:]:
        is_known = (codes >= 0) & (other.codes >= 0)
        width = len(other.names)
        pairs, inverse = np.unique(codes[is_known] * width + other.codes[is_known], return_inverse=True)
        names = [f"{names[pair // width]}{SEPARATOR}{other.names[pair % width]}" for pair in pairs.tolist()]
        codes = np.full(len(codes), -1)
        codes[is_known] = inverse
    if len(set(names)) < len(names):
        message = (
            f"Two intersections get the same name, since labels hold {SEPARATOR!r}. Rename those labels."
        )
        raise InvalidInput(message, field=field)
    return names, codes


def _select(names: list[str], codes: Ints, groups: Sequence[object], field: str) -> tuple[list[str], Ints]:
    chosen = list(dict.fromkeys(match_group(group, names, field) for group in groups))
    # One slot more than there are names, which the code -1 lands on.
    renumbered = np.full(len(names) + 1, -1)
    renumbered[[names.index(name) for name in chosen]] = np.arange(len(chosen))
    return chosen, renumbered[codes]
