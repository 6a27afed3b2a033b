"""Who is in which group, as weighted rows: the form that both marginals and populations take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS
from evenhand.app.marginals.published.cells import (
    Cells,
    Choices,
    combined,
    dense,
    require_figures,
)
from evenhand.app.marginals.published.guess.dropping_totals import keep_counts
from evenhand.app.marginals.published.stages import in_table, read_published
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.where import Where, chosen_values
from evenhand.app.marginals.request import FeatureSpec, Population
from evenhand.app.marginals.result import RowCounts
from evenhand.app.marginals.weighted_rows import WeightedRows, check_numbers, check_weights, read_rows
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import name_groups, tally_labels, too_many
from evenhand.app.tables.table import Table, Tables
from evenhand.models.axis import is_whole
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by

_MOST_LABELS = 100_000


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
    """Each group's sum, in the table's own units."""
    choices: Choices
    rows: RowCounts | None = None
    """None for marginals, whose rows are the support once for each group."""
    group_by: list[str] | None = None
    is_used: Bools | None = None
    """For marginals, which of the listed points are left once totals are out."""

    @property
    def shares(self) -> Floats:
        return totals_by(self.group, self.weights, len(self.names))


def read_population(
    population: Population, features: Sequence[FeatureSpec], tables: Tables, prefix: str = ""
) -> GroupRows:
    table = tables.open(population.data, f"{prefix}population.data")
    cells, rows = _read(table, population, features)
    for feature, column in zip(features, rows.columns, strict=True):
        check_numbers(feature, column, table.field)
    if not rows.is_complete.any():
        names = [column.name for column in rows.columns]
        raise InvalidInput(f"No row has a value in every one of {quoted(names)}.", field=table.field)
    for key in rows.keys:
        if key.n_unique() > _MOST_LABELS:
            raise too_many(f"over {_MOST_LABELS:,}", MAX_GROUPS, "groups", "population.group_by")
    grouping = name_groups(
        rows.keys, rows.rows, population.groups, max_groups=MAX_GROUPS, prefix="population."
    )
    is_grouped, is_complete = grouping.codes >= 0, rows.is_complete
    counts = RowCounts(
        used=int(rows.rows[is_grouped & is_complete].sum()),
        unknown_group=grouping.unknown_rows,
        other_group=grouping.other_rows,
        missing_feature=int(rows.rows[is_grouped & ~is_complete].sum()),
    )
    if cells.is_tabulated:
        require_figures(cells.filter(is_grouped & is_complete), population, "population", "population.weight")
    is_kept = is_grouped & is_complete & (rows.weights > 0)
    rows, group = rows.filter(is_kept), grouping.codes[is_kept]
    require_people(grouping.names, group, "population.group_by")

    totals = totals_by(group, rows.weights)
    sizes = _sizes(rows, group, cells)
    if sizes is None and (is_unit(totals).all() or _adds_percentages(cells)):
        message = (
            "The figures are percentages, which do not give the groups' sizes, so those were taken as equal. "
            "Parity holds regardless, but the repaired rows match the target only if you give their source."
        )
        cells.choices.warn("equal_shares", message)
    if cells.others:
        cells.choices.warn_of_sums("population")
    warnings = (
        grouping.warnings + cells.choices.notices("population") + left_out(counts.missing_feature, table)
    )
    return GroupRows(
        names=grouping.names,
        columns=rows.columns,
        group=group,
        weights=rows.weights / rows.weights.sum(),
        sizes=sizes,
        warnings=warnings,
        totals=totals,
        choices=cells.choices,
        rows=counts,
        group_by=grouping.columns,
    )


def _read(
    table: Table, population: Population, features: Sequence[FeatureSpec]
) -> tuple[Cells, WeightedRows]:
    if (cells := read_published(table, features, population)) is None:
        return _read_people(table, population, in_table(features, population), population.group_by)
    weights = np.nan_to_num(cells.figures)
    if population.weight and cells.places and not cells.is_tabulated:
        by_row = totals_by(cells.places[0], weights if population.blanks else cells.figures)
        check_weights(by_row, population.weight, "population.weight")
    return cells, WeightedRows(cells.groups, cells.features, weights, weights**2, np.ones(len(weights), int))


def _read_people(
    table: Table, population: Population, features: Sequence[FeatureSpec], keys: Sequence[str]
) -> tuple[Cells, WeightedRows]:
    """Rows with no weight, or too many for a published table's other columns to be looked into."""
    keys = [table.resolve(key, "population.group_by") for key in keys]
    where = Where(table, population, "population", has_sections=False)
    tally_labels(table, keys, "population.group_by", MAX_GROUPS, "groups", are_picked=True)
    rows = read_rows(table, features, keys, population.weight, "population.weight", where)
    choices = Choices(chosen=chosen_values(population))
    are_named = population.groups is not None
    cells = Cells(rows.columns, rows.keys, [], rows.weights, choices, False, are_named)
    has_text = any(column.dtype == pl.String for column in rows.columns)
    if population.weight is None and not has_text and not population.leave_out:
        return cells, rows
    cells, is_kept = keep_counts(
        cells, features, population, "population", is_counted=bool(population.weight)
    )
    return cells, replace(rows.filter(is_kept), columns=cells.features)


def _sizes(rows: WeightedRows, group: Ints, cells: Cells) -> Floats | None:
    """The people behind each group. Whole figures in a table with one row for each cell are counts."""
    totals = totals_by(group, rows.weights)
    if rows.weights.max() > 1 and is_whole(rows.weights) and rows.rows.max() == 1:
        if cells.is_tabulated or _is_tabulation(rows.columns, group):
            return None if _adds_percentages(cells) else totals
    elif cells.is_tabulated and any(column.dtype == pl.String for column in rows.columns):
        return None
    unit = rows.weights.max()
    return (totals / unit) ** 2 / totals_by(group, rows.squares / unit / unit)


def _is_tabulation(columns: Sequence[pl.Series], group: Ints) -> bool:
    frame = pl.DataFrame([group, *(column.rename(str(at)) for at, column in enumerate(columns))])
    return frame[:, 1:].n_unique() <= 0.75 * len(group) and frame.is_unique().all()


def _adds_percentages(cells: Cells) -> bool:
    """Whether each level of the other dimensions has its own 100%, so that they are weighed alike."""
    if not cells.others:
        return False
    key = combined([dense(series) for series in (*cells.groups, *cells.others)], len(cells.figures))
    return bool(is_unit(totals_by(key, np.nan_to_num(cells.figures))).all())


def require_people(names: Sequence[str], group: Ints, field: str) -> None:
    if empty := [
        name for name, rows in zip(names, np.bincount(group, minlength=len(names)), strict=True) if not rows
    ]:
        message = f"No usable row with a weight above 0 is in {quoted(empty)}. Name the others in groups."
        raise InvalidInput(message, field=field, code="empty_group")


def left_out(rows: int, table: Table) -> list[Notice]:
    message = (
        f"{rows:,} of the {table.row_count:,} rows in {table.field} lack a usable feature and are left out."
    )
    return [Notice(code="rows_left_out", message=message)] if rows else []
