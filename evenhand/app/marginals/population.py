"""Who is in which group, as weighted rows: the form that both marginals and populations take."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.axis_choice import is_categorical
from evenhand.app.marginals.bands import read_label
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.request import FeatureSpec, Population
from evenhand.app.marginals.result import LeftOut, RowCounts
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import read_weights, to_numbers
from evenhand.app.tables.groups import assign_groups
from evenhand.app.tables.names import quoted
from evenhand.app.tables.table import Table, Tables
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.transport.sampling_noise import effective_size


@dataclass
class Choices:
    left_out: list[LeftOut] = field(default_factory=list)
    chosen: dict[str, str] = field(default_factory=dict)
    summed_over: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class GroupRows:
    names: list[str]
    columns: list[pl.Series]
    """One for each feature, with no missing value."""
    group: Ints
    weights: Floats
    """They sum to each group's share."""
    sizes: Floats | None
    """The number of people behind each group, where that is known."""
    warnings: list[Notice]
    totals: Floats
    choices: Choices
    rows: RowCounts | None = None
    """None for marginals, whose rows are the support once for each group."""
    group_by: list[str] | None = None
    is_used: Bools | None = None

    @property
    def shares(self) -> Floats:
        return totals_by(self.group, self.weights, len(self.names))


def read_features(table: Table, features: Sequence[FeatureSpec]) -> tuple[list[pl.Series], Bools]:
    """The features' columns, and which rows have a value in all of them."""
    names = [table.resolve(feature.name, f"features[{at}].name") for at, feature in enumerate(features)]
    for name, feature in zip(names, features, strict=True):
        if feature.kind in ("categorical", "ordinal"):
            table.keep_verbatim(name)
    columns = table.read(names).get_columns()
    for column, feature in zip(columns, features, strict=True):
        if not is_categorical(feature, column) and not _has_bands(column):
            # Checked before any row is left out, so that the error counts rows as the user does.
            try:
                to_numbers(column, table.field)
            except InvalidInput as error:
                advice = "Mend it" if feature.kind else 'Mend it, or give the feature "kind": "categorical"'
                raise InvalidInput(f"{error.message} {advice}.", field=table.field, code=error.code) from None
    is_complete = np.all([column.is_not_null().to_numpy() for column in columns], axis=0)
    if not is_complete.any():
        raise InvalidInput(f"No row has a value in every one of {quoted(names)}.", field=table.field)
    return columns, is_complete


def _has_bands(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return False
    words = column.filter(column.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique()
    return any((band := read_label(word)) and band.low < band.high for word in words.head(MAX_POINTS))


def read_population(
    population: Population, features: Sequence[FeatureSpec], tables: Tables, prefix: str = ""
) -> GroupRows:
    table = tables.open(population.data, f"{prefix}population.data")
    grouping = assign_groups(
        table, population.group_by, population.groups, max_groups=MAX_GROUPS, prefix="population."
    )
    columns, is_complete = read_features(table, features)
    if both := [column.name for column in columns if column.name in grouping.columns]:
        raise InvalidInput(
            f"{quoted(both)} defines the groups, so it cannot be repaired too.", field="features"
        )
    weights = read_weights(table, population.weight, "population.weight")
    is_grouped = grouping.codes >= 0
    is_kept = is_grouped & is_complete & (weights > 0)
    columns, group, weights = (
        [column.filter(is_kept) for column in columns],
        grouping.codes[is_kept],
        weights[is_kept],
    )
    require_people(grouping.names, group, "population.group_by")

    rows = RowCounts(
        used=int((is_grouped & is_complete).sum()),
        unknown_group=grouping.unknown_rows,
        other_group=grouping.other_rows,
        missing_feature=int((is_grouped & ~is_complete).sum()),
    )
    warnings = grouping.warnings + left_out(rows.missing_feature, table)
    sizes = group_sizes(columns, group, weights)
    return GroupRows(
        grouping.names,
        columns,
        group,
        weights / weights.sum(),
        sizes,
        warnings,
        totals_by(group, weights),
        Choices(),
        rows,
        grouping.columns,
    )


def require_people(names: Sequence[str], group: Ints, field: str) -> None:
    if empty := [
        name for name, rows in zip(names, np.bincount(group, minlength=len(names)), strict=True) if not rows
    ]:
        message = f"No usable row with a weight above 0 is in {quoted(empty)}. Name the others in groups."
        raise InvalidInput(message, field=field, code="empty_group")


def group_sizes(columns: Sequence[pl.Series], group: Ints, weights: Floats) -> Floats:
    """The people behind each group. Whole weights on a table with one row a group and value are counts."""
    if weights.max() > 1 and (weights == np.round(weights)).all():
        frame = pl.DataFrame([group, *(column.rename(str(at)) for at, column in enumerate(columns))])
        # Continuous values are all distinct too, but only a tabulation lists the same ones for each group.
        if frame.is_unique().all() and frame[:, 1:].n_unique() <= 0.75 * len(group):
            return totals_by(group, weights)
    return np.array([effective_size(weights[group == code]) for code in range(group.max() + 1)])


def left_out(rows: int, table: Table) -> list[Notice]:
    message = (
        f"{rows:,} of the {table.row_count:,} rows in {table.field} lack a usable feature and are left out."
    )
    return [Notice(code="rows_left_out", message=message)] if rows else []
