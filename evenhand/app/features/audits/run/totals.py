"""One view's estimated totals, from counts or from features."""

import itertools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from evenhand.app.features.audits.all_rows.job_input import (
    SILENT,
    VOLUNTEERED,
    Coding,
    FeatureRows,
    UnknownInputs,
)
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.membership.calibration import Calibration, check_calibration
from evenhand.solvers.membership.pseudo import cross_fit
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.totals import GroupTotals

# Rows are out of reach where they are known this many times less often than others with their decision, and
# that matters once they are this share of all.
_RARELY_KNOWN, _TOLERATED_SHARE = 20, 0.02


@dataclass(frozen=True, eq=False)
class Estimated:
    totals: GroupTotals
    out_of_reach: float = 0
    """The share of the rows that are like hardly any known row, where that is enough to matter."""
    calibration: Calibration | None = None
    census_groups: Sequence[int] = ()
    """The groups that `calibration` is about."""


def census_probabilities(inputs: UnknownInputs) -> Floats | None:
    """For each row and each of the census's groups."""
    if inputs.census is None or inputs.rows is None:
        return None
    tables, rows = inputs.census.tables, inputs.rows
    placed = CellRows.of(
        rows.census_cells, len(tables.mass), rows.weights, is_counts=inputs.settings.is_counts
    )
    return fit_membership(tables, placed.distinct()[0]).membership(rows.census_cells)


def estimate_totals(
    inputs: UnknownInputs, coding: Coding, names: list[str], is_intersection: bool, census: Floats | None
) -> Estimated:
    count, tallies = coding.reach.shape[1], inputs.tallies
    is_known = coding.groups != SILENT

    def by_group(amounts: Floats, is_in: Bools) -> Floats:
        sums = np.zeros((count, 2))
        np.add.at(sums, coding.groups[is_in & is_known], amounts[is_in & is_known])
        return sums.T

    def added(origins: Sequence[int], strata: Ints) -> GroupTotals:
        parts = []
        for origin, stratum in itertools.product(origins, np.unique(strata)):
            is_in = strata == stratum
            mass, square = (by_group(sums[:, origin], is_in) for sums in (tallies.mass, tallies.square))
            parts.append(
                GroupTotals.of_counts(mass, square, tallies.mass[is_in & ~is_known, origin].sum(axis=0))
            )
        return reduce(operator.add, parts)

    as_one, past = np.zeros_like(coding.strata), [0, 1] if tallies.mass[:, 1].any() else [0]
    unasked, pooled = added([VOLUNTEERED], as_one), added(past, as_one)
    if inputs.rows is not None and pooled.known.any():
        return _from_rows(inputs, inputs.rows, coding, names, census, unasked)
    stratified = added(past, coding.strata)
    # An intersection lies in one stratum. For a column alone, strata that have nobody known only cost
    # precision.
    is_worse = stratified.unreached.sum() > pooled.unreached.sum() and not is_intersection
    return Estimated(unasked + (pooled if is_worse else stratified))


def _from_rows(
    inputs: UnknownInputs,
    rows: FeatureRows,
    coding: Coding,
    names: list[str],
    census: Floats | None,
    unasked: GroupTotals,
) -> Estimated:
    groups, count = coding.groups[rows.combinations], coding.reach.shape[1]
    is_drawn_from = rows.origins != VOLUNTEERED
    kept = slice(None) if is_drawn_from.all() else is_drawn_from
    groups, weights, decisions = groups[kept], rows.weights[kept], rows.decisions[kept].astype(np.int64)
    levels, is_ordered, is_counts = rows.levels[kept], inputs.settings.is_ordered, inputs.settings.is_counts
    if coding.strata.any():
        levels = np.column_stack([levels, coding.strata.astype(np.uint8)[rows.combinations[kept]]])
        is_ordered = [*is_ordered, False]
    strata = decisions
    if rows.origins[kept].any():
        strata, levels = rows.origins[kept].astype(np.int64), np.column_stack([levels, rows.decisions[kept]])
        is_ordered = [*is_ordered, False]

    places = {normalise(name): at for at, name in enumerate(inputs.census.groups if inputs.census else ())}
    shared, offset = [at for at, name in enumerate(names) if normalise(name) in places], None
    if census is not None and len(shared) > 1:
        census = np.maximum(census[kept][:, [places[normalise(names[at])] for at in shared]], 1e-4)
        census /= census.sum(axis=1, keepdims=True)
        offset = np.zeros((len(groups), count))
        offset[:, shared] = np.log(census / np.average(census, axis=0, weights=weights))
    fit = cross_fit(
        levels,
        groups,
        count,
        weights,
        is_ordered=is_ordered,
        strata=strata,
        is_counts=is_counts,
        offset=offset,
    )
    totals = GroupTotals.of_rows(fit, decisions, weights, is_counts=is_counts)

    usual = totals_by(strata, weights * (groups != SILENT)) / np.maximum(totals_by(strata, weights), 1e-300)
    rare = float(weights @ (fit.response * _RARELY_KNOWN < usual[strata]) / rows.weights.sum())
    calibration = None
    # Those who answered unasked need not be like the census, so the others need not be either.
    if (
        inputs.census
        and census is not None
        and offset is not None
        and fit.response.all()
        and is_drawn_from.all()
    ):
        size, squares = float(inputs.census.tables.sizes.min()), weights if is_counts else weights**2
        calibration = check_calibration(fit, np.array(shared), census, size, weights, squares)
    return Estimated(unasked + totals, rare * (rare > _TOLERATED_SHARE), calibration, shared)
