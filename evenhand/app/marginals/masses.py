"""Marginals as users have them: probabilities, percentages or counts, plain or cumulative."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.axis import is_whole
from evenhand.app.marginals.limits import MAX_GROUPS
from evenhand.app.marginals.listed_support import listed_mass, require_distinct, support_columns
from evenhand.app.marginals.population import Choices, GroupRows, read_features
from evenhand.app.marginals.request import FeatureSpec, Marginals
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import read_weights
from evenhand.app.tables.names import loose, match_name, quoted
from evenhand.app.tables.table import Tables
from evenhand.solvers.base import Bools, Floats

# Published tables are rounded, so their totals miss 1 or 100 by a little.
_ROUNDING = 0.02


def read_marginals(
    marginals: Marginals, features: Sequence[FeatureSpec], tables: Tables, prefix: str = ""
) -> GroupRows:
    columns, listed = _read(marginals, features, tables, prefix)
    require_distinct(columns, "marginals.support" if marginals.data is None else "marginals.data")
    names = list(listed)
    if not 2 <= len(names) <= MAX_GROUPS:
        message = (
            f"Repair needs at least two groups and at most {MAX_GROUPS}, but there is "
            f"{quoted(names) or 'none'}."
        )
        raise InvalidInput(message, field="marginals.groups", code="group_count")
    if len({loose(name) for name in names}) < len(names):
        raise InvalidInput("Two group names differ only in case or spaces.", field="marginals.groups")
    mass = np.array(
        [listed_mass(listed[name], len(columns[0]), f"marginals.groups.{name}") for name in names]
    )

    warnings = []
    if marginals.cumulative:
        mass = _differences(mass, columns, names)
    else:
        warnings += _check_not_cumulative(mass, is_stated="cumulative" in marginals.model_fields_set)
    totals = mass.sum(axis=1)
    is_counts = is_whole(mass) and not _is_unit(totals).all()
    warnings += _check_totals(totals, names, is_counts)
    shares, unstated = _shares(marginals.shares, totals, names)
    weights = mass / totals[:, None] * (shares / shares.sum())[:, None]
    return GroupRows(
        names=names,
        columns=[pl.concat([column] * len(names)) for column in columns],
        group=np.repeat(np.arange(len(names)), mass.shape[1]),
        weights=weights.ravel(),
        sizes=totals if is_counts else None,
        warnings=warnings + unstated,
        totals=totals,
        choices=Choices(),
    )


def _read(
    marginals: Marginals, features: Sequence[FeatureSpec], tables: Tables, prefix: str
) -> tuple[list[pl.Series], dict[str, list[float]] | dict[str, Floats]]:
    if marginals.data is None:
        listed = marginals.groups if isinstance(marginals.groups, dict) else {}
        return support_columns(marginals.support or [], features, "marginals.support"), listed
    table = tables.open(marginals.data, f"{prefix}marginals.data")
    columns, _ = read_features(table, features)
    names = [table.resolve(name, "marginals.groups") for name in marginals.groups or []]
    if marginals.groups is None:
        others = [name for name in table.columns if name not in {column.name for column in columns}]
        names = [column.name for column in table.read(others) if column.dtype.is_numeric()] if others else []
    return columns, {name: read_weights(table, name, "marginals.data") for name in names[: MAX_GROUPS + 1]}


def _is_unit(totals: Floats) -> Bools:
    """Whether each total is that of probabilities or of percentages."""
    return (np.abs(totals - 1) <= _ROUNDING) | (np.abs(totals / 100 - 1) <= _ROUNDING)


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
    if mass.shape[1] < 3 or (np.diff(mass) < 0).any() or _is_unit(mass.sum(axis=1)).all():
        return []
    advice = 'If these are running totals, set "cumulative": true.'
    ends_at_unit = _is_unit(mass[:, -1]).all() and (mass[:, 0] < mass[:, -1]).all()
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
    if is_counts or _is_unit(totals.sum(keepdims=True))[0]:
        return []
    is_suspect = ~_is_unit(totals) & ((totals < 2) | _is_unit(totals).any())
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
    is_joint = _is_unit(totals.sum(keepdims=True))[0]
    is_counts = totals.min() >= 2 and not _is_unit(totals).all()
    if is_joint or is_counts:
        return np.maximum(totals / totals.max(), 1e-100), []
    message = (
        "The groups' sizes cannot be told from probabilities or percentages, so they were taken as equal. "
        "Parity holds regardless, but the repaired rows match the target only if you give marginals.shares."
    )
    return np.ones(len(names)), [Notice(code="equal_shares", message=message)]
