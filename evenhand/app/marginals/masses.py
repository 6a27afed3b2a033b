"""Marginals as users have them: probabilities, percentages or counts, plain or cumulative."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.listed_support import listed_mass, require_distinct, support_columns
from evenhand.app.marginals.population import GroupRows
from evenhand.app.marginals.published.cells import (
    HEADINGS,
    Cells,
    combined,
    dense,
    in_order,
    require_figures,
)
from evenhand.app.marginals.published.doubts import row_percentages
from evenhand.app.marginals.published.guess.dropping_totals import keep_counts
from evenhand.app.marginals.published.stages import read_published
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.words import own_parts
from evenhand.app.marginals.request import FeatureSpec, Marginals
from evenhand.app.marginals.weighted_rows import check_numbers
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import SEPARATOR, encode_labels
from evenhand.app.tables.table import Table, Tables
from evenhand.models.axis import is_whole
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import match_name, normalise, quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by


def read_marginals(
    marginals: Marginals, features: Sequence[FeatureSpec], tables: Tables, prefix: str = ""
) -> GroupRows:
    is_used: Bools | None
    if marginals.data is None:
        cells, is_used = _listed(marginals, features)
    else:
        cells, is_used = _tabled(marginals, features, tables.open(marginals.data, f"{prefix}marginals.data"))
    names, group = _groups(cells)
    if marginals.layout is not None and marginals.groups and len(marginals.groups) != len(names):
        message = f"The layout's groups were used, {quoted(names)}, and not those in `marginals.groups`."
        cells.choices.warn("groups_from_layout", message)
    point, first = in_order(combined([dense(column) for column in cells.features], len(group)))
    columns = [column.gather(first) for column in cells.features]
    mass = totals_by(group * len(first) + point, np.nan_to_num(cells.figures), len(names) * len(first))
    rows = zip(names, mass.reshape(len(names), -1), strict=True)
    mass = np.array([listed_mass(row, len(first), f"marginals.groups.{name}") for name, row in rows])
    if cells.others:
        cells.choices.warn_of_sums("marginals")

    warnings = cells.choices.notices("marginals")
    if marginals.cumulative:
        mass = _differences(mass, columns, names)
    else:
        warnings += _check_not_cumulative(mass, is_stated="cumulative" in marginals.model_fields_set)
    totals = mass.sum(axis=1)
    is_counts = (is_whole(mass) or cells.choices.has_base) and not is_unit(totals).all()
    warnings += _check_totals(totals, names, is_counts)
    shares, unstated = _shares(_given_shares(marginals, cells, names), totals, names)
    weights = mass / totals[:, None] * (shares / shares.sum())[:, None]
    return GroupRows(
        names=names,
        columns=[pl.concat([column] * len(names)) for column in columns],
        group=np.repeat(np.arange(len(names)), mass.shape[1]),
        weights=weights.ravel(),
        sizes=totals if is_counts else None,
        warnings=warnings + unstated,
        totals=totals,
        choices=cells.choices,
        is_used=is_used,
    )


def _listed(marginals: Marginals, features: Sequence[FeatureSpec]) -> tuple[Cells, Bools]:
    """The cells that are counts, and which of the listed points they are at."""
    if marginals.where or marginals.columns or marginals.across or marginals.percent_of:
        message = (
            "`where`, `columns`, `across` and `percent_of` are about a table, so they need `data` and not "
            "`support`."
        )
        raise InvalidInput(message, field="marginals")
    support, listed = marginals.support or [], marginals.groups if isinstance(marginals.groups, dict) else {}
    columns = support_columns(support, features, "marginals.support", may_mix=True)
    _check_names(list(listed), 4 * MAX_GROUPS)
    mass = [listed_mass(row, len(support), f"marginals.groups.{name}") for name, row in listed.items()]
    cells = Cells(
        [pl.concat([column] * len(listed)) for column in columns],
        [pl.Series(HEADINGS, list(listed)).gather(np.repeat(np.arange(len(listed)), len(support)))],
        [],
        np.concatenate(mass),
    )
    cells, is_kept = keep_counts(cells, features, marginals, "marginals", is_cumulative=marginals.cumulative)
    for code, message in row_percentages(cells) if cells.choices.left_out else ():
        cells.choices.warn(code, message)
    is_used = np.asarray(is_kept.reshape(-1, len(support)).any(axis=0))
    used = [point for point, is_in in zip(support, is_used, strict=True) if is_in]
    if any(column.dtype == pl.String for column in cells.features):
        support_columns(used, features, "marginals.support")
    require_distinct([column.head(len(used)) for column in cells.features], "marginals.support")
    return cells, is_used


def _tabled(
    marginals: Marginals, features: Sequence[FeatureSpec], table: Table
) -> tuple[Cells, Bools | None]:
    cells = read_published(table, features, marginals)
    assert cells is not None
    if not cells.groups:
        _check_names([])
    for feature, column in zip(features, cells.features, strict=True):
        check_numbers(feature, column, table.field)
        if column.has_nulls() and cells.places:
            rows = quoted((np.unique(cells.places[0][column.is_null().to_numpy()]) + 1).tolist())
            message = (
                f"A row with figures has a blank in {column.name!r}: row {rows}. Give it a value, or "
                "remove it."
            )
            raise InvalidInput(message, field=table.field)
    _require_single(cells, table.field)
    require_figures(cells, marginals, "marginals", table.field)
    return cells, None if cells.others else cells.listed


def _require_single(cells: Cells, field: str) -> None:
    series = [*cells.features, *cells.groups, *cells.others]
    codes = [encode_labels(part).codes if part.dtype == pl.String else dense(part) for part in series]
    cell = combined([code + 1 for code in codes], len(cells.figures))
    if cell.max() + 1 < len(cell):
        at = int(np.argmax(np.bincount(cell)[cell] > 1))
        assert cells.places is not None
        rows, columns = (np.unique(places[cell == cell[at]] + 1).tolist() for places in cells.places)
        places = f"rows {quoted(rows)}" if len(rows) > 1 else f"columns {quoted(columns)}"
        message = (
            f"The support point {quoted([column[at] for column in cells.features])} is repeated, in "
            f"{places}. "
            "Choose rows with `marginals.where`, or give the table as a `population` to have them "
            "added together."
        )
        if cells.choices.is_given:
            cells.choices.warn(
                "rows_added_together",
                f"The layout gives {places} the same value and group, so they were added together.",
            )
            return
        raise InvalidInput(message, field=field, code="repeated_point")


def _groups(cells: Cells) -> tuple[list[str], Ints]:
    """In the table's order. A heading that is not its column's name loses what all the headings have."""
    group, first = in_order(combined([dense(series) for series in cells.groups], len(cells.figures)))
    labels = [to_labels(series.gather(first[:MAX_POINTS])).fill_null("(blank)") for series in cells.groups]
    names = [SEPARATOR.join(parts) for parts in zip(*labels, strict=True)]
    _check_names(names)
    if any(cells.aliases.get(name, name) != name for name in names):
        paths = own_parts(names)
        short = [path[-1].rstrip(":") for path in paths]
        names = short if len({*map(normalise, short)}) == len(names) else names
    return names, group


def _check_names(names: Sequence[str], most: int = MAX_GROUPS) -> None:
    if not 2 <= len(names) <= most:
        advice = (
            "Name those to compare in `marginals.groups`."
            if len(names) > most
            else "If a column names each row's group, give the table as a `population`, with `group_by`."
        )
        message = (
            f"Repair needs at least two groups and at most {MAX_GROUPS}, but there is "
            f"{quoted(names) or 'none'}. {advice}"
        )
        raise InvalidInput(message, field="marginals.groups", code="group_count")
    if len({normalise(name) for name in names}) < len(names):
        raise InvalidInput("Two group names differ only in case or spaces.", field="marginals.groups")


def _given_shares(marginals: Marginals, cells: Cells, names: Sequence[str]) -> dict[str, float] | None:
    """By the groups' names, although they were given by their columns' or for a total too."""
    if marginals.shares is None:
        return None
    headings = cells.groups[0].unique(maintain_order=True).to_list() if len(cells.groups) == 1 else names
    renamed = {
        cells.aliases.get(heading, heading): name for heading, name in zip(headings, names, strict=True)
    }
    gone = {normalise(entry.label) for entry in cells.choices.left_out} - {*map(normalise, names)}
    shares = {renamed.get(name, name): share for name, share in marginals.shares.items()}
    return {name: share for name, share in shares.items() if normalise(name) not in gone}


def _differences(running: Floats, columns: Sequence[pl.Series], names: Sequence[str]) -> Floats:
    """Totals may run along the support as it is listed, or along its ascending values."""
    if len(columns) > 1:
        raise InvalidInput("Cumulative figures need a single feature.", field="marginals.cumulative")
    order = np.arange(running.shape[1])
    if (np.diff(running) < 0).any() and columns[0].dtype.is_numeric():
        order = columns[0].arg_sort().to_numpy()
    mass = np.empty_like(running)
    mass[:, order] = np.diff(running[:, order], prepend=0)
    if (mass < 0).any():
        group, point = np.argwhere(mass < 0)[0].tolist()
        message = f"Cumulative figures cannot decrease, but this one does at the value {columns[0][point]}."
        raise InvalidInput(message, field=f"marginals.groups.{names[group]}", code="not_cumulative")
    return mass


def _check_not_cumulative(mass: Floats, *, is_stated: bool) -> list[Notice]:
    if mass.shape[1] < 3 or (np.diff(mass) < 0).any() or is_unit(mass.sum(axis=1)).all():
        return []
    advice = 'If these are running totals, set "cumulative": true.'
    ends_at_unit = is_unit(mass[:, -1]).all() and (mass[:, 0] < mass[:, -1]).all()
    if ends_at_unit and not is_stated:
        raise InvalidInput(
            f"Every group rises to 1 or 100, like a cumulative table. {advice} If they are not, set it to "
            "false.",
            field="marginals.cumulative",
            code="looks_cumulative",
        )
    if ends_at_unit or (mass.shape[1] >= 5 and (mass[:, 0] < mass[:, -1]).all()):
        return [
            Notice(code="looks_cumulative", message=f"No group's mass ever falls along the support. {advice}")
        ]
    return []


def _check_totals(totals: Floats, names: Sequence[str], is_counts: bool) -> list[Notice]:
    """Warn of totals that are near 1 or 100 but not at it, as when a row of the table has been lost."""
    if is_counts or is_unit(totals.sum(keepdims=True))[0]:
        return []
    is_suspect = ~is_unit(totals) & ((totals < 2) | is_unit(totals).any())
    found = ", ".join(f"{names[at]!r} sums to {totals[at]:.4g}" for at in np.flatnonzero(is_suspect)[:5])
    message = f"{found}, which is neither 1 nor 100. Each group was rescaled; check that no point is missing."
    return [Notice(code="mass_rescaled", message=message)] if found else []


def _shares(
    given: dict[str, float] | None, totals: Floats, names: Sequence[str]
) -> tuple[Floats, list[Notice]]:
    if given is not None:
        shares = {
            match_name(name, names, "group", "marginals.shares"): share for name, share in given.items()
        }
        if lacking := [name for name in names if name not in shares]:
            raise InvalidInput(f"There is no share for {quoted(lacking)}.", field="marginals.shares")
        relative = np.array([shares[name] for name in names]) / max(shares.values())
        return np.maximum(relative, 1e-100), []
    is_joint = is_unit(totals.sum(keepdims=True))[0]
    is_counts = totals.min() >= 2 and not is_unit(totals).all()
    if is_joint or is_counts:
        return np.maximum(totals / totals.max(), 1e-100), []
    message = (
        "The groups' sizes cannot be told from probabilities or percentages, so they were taken as equal. "
        "Parity holds regardless, but the repaired rows match the target only if you give marginals.shares."
    )
    return np.ones(len(names)), [Notice(code="equal_shares", message=message)]
