"""From a census request to the census. All the work is checking, so it comes before the queue."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses.agreement import (
    align_groups,
    check_overlaps,
    common_shares,
    reconciled_totals,
)
from evenhand.app.features.censuses.counting import Counted, count_table
from evenhand.app.features.censuses.model import Census
from evenhand.app.features.censuses.request import CensusRequest
from evenhand.app.features.censuses.result import CensusGroup, CensusResult, CensusTableReport
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.census import Crossing, Discretiser
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.tables import CensusTables

MAX_GROUPS = 16
MAX_COEFFICIENTS = 4096
"""Cells in all the tables, times one less than the groups: the order of the matrix that a fit factorises."""

_ASSUMED_SIZE = 10_000
_FEWEST_IN_A_CROSSED_CELL = 20
_FEW_PEOPLE, _THIN_SHARE = 5, 0.1


def prepare(request: CensusRequest, tables: Tables) -> Prepared:
    counted = _spelled_alike(
        align_groups([count_table(one, at, tables) for at, one in enumerate(request.tables)])
    )
    groups = counted[0].groups
    if len(groups) > MAX_GROUPS:
        message = (
            f"There are {len(groups)} groups, past a census's limit of {MAX_GROUPS}. Merge the smallest."
        )
        raise InvalidInput(message, field="tables[0]", code="too_many_groups")
    assumed = []
    if (shares := common_shares(counted, request.shares)) is None:
        shares = np.full(len(groups), 1 / len(groups))
        message = (
            "The census does not tell how large the groups are, so they were taken as equal. Estimates "
            "depend on this: give each group's share."
        )
        assumed.append(Notice(code="equal_shares", message=message))
    stated = [table.size or request.size for table in request.tables]
    people, unknown = _people(counted, stated, shares)
    warnings = [notice for table in counted for notice in table.warnings]
    warnings += reconciled_totals(counted, request.shares is not None) + check_overlaps(counted, people)
    warnings += _thin_cells(counted, people)

    # A table that has too few of one group is as noisy as the smaller one that has them all in proportion.
    sizes = [max(float((own / shares).min()), 2.0) for own in people]
    census = _assemble(counted, shares, sizes, assumed + unknown)
    if (cells := census.grid.width) * (len(groups) - 1) > MAX_COEFFICIENTS:
        raise InvalidInput(
            f"The tables have {cells:,} cells, past the limit of {MAX_COEFFICIENTS // (len(groups) - 1):,} "
            f"for {len(groups)} groups. Give numeric features fewer bins, or merge rare values.",
            field="tables",
            code="too_many_cells",
        )
    inputs = census.to_bundle()
    inputs.meta["result"] = _result(census, counted).model_dump()
    return Prepared(inputs, warnings + census.warnings)


def _result(census: Census, tables: Sequence[Counted]) -> CensusResult:
    return CensusResult(
        groups={
            name: CensusGroup(share=share) for name, share in zip(census.groups, census.shares, strict=True)
        },
        features=census.grid.names,
        tables=[
            CensusTableReport(
                title=census.titles[at],
                features=table.features,
                size=census.tables.sizes[at],
                tv=max(np.abs(table.mass - own[:, None]).sum(axis=0).max() for own in table.mass.T) / 2,
                understood=table.understood,
            )
            for at, table in zip(census.given, tables, strict=True)
        ],
    )


def _spelled_alike(tables: Sequence[Counted]) -> list[Counted]:
    spellings: dict[str, str] = {}
    return [
        replace(
            table,
            axes=[
                replace(axis, name=spellings.setdefault(normalise(axis.name), axis.name))
                for axis in table.axes
            ],
        )
        for table in tables
    ]


def _people(
    tables: Sequence[Counted], stated: Sequence[float | None], shares: Floats
) -> tuple[list[Floats], list[Notice]]:
    """The people behind each group of each table."""
    known = [
        table.sizes if size is None else size * shares for table, size in zip(tables, stated, strict=True)
    ]
    fallback = min((own for own in known if own is not None), key=np.sum, default=_ASSUMED_SIZE * shares)
    lacking = [table.name for table, own in zip(tables, known, strict=True) if own is None]
    message = (
        f"The census does not tell how many people are behind table {', '.join(lacking[:8])}, so intervals "
        f"assume {fallback.sum():,.0f}. Give its size if it was smaller."
    )
    warnings = [Notice(code="size_assumed", message=message)] if lacking else []
    return [fallback if own is None else own for own in known], warnings


def _thin_cells(tables: Sequence[Counted], people: Sequence[Floats]) -> list[Notice]:
    warnings = []
    for table, own in zip(tables, people, strict=True):
        thin = (table.mass * (table.mass * own < _FEW_PEOPLE - 1e-9)).sum(axis=0)
        if thin.max() > _THIN_SHARE and not _is_pooled(table):
            message = (
                f"In table {table.name}, {thin.max():.0%} of the group {table.groups[thin.argmax()]!r} is "
                f"in cells with fewer than {_FEW_PEOPLE} of its people. Such cells are drawn towards the "
                "rest of the table."
            )
            warnings.append(Notice(code="thin_cells", message=message))
    return warnings


def _is_pooled(table: Counted) -> bool:
    """A survey's rare combinations are one cell. Its margins still tell those people apart."""
    return table.is_survey and len(table.axes) > 1


def _assemble(
    tables: Sequence[Counted], shares: Floats, sizes: Sequence[float], warnings: list[Notice]
) -> Census:
    """One-way tables first, then any margin of a crossed table that none of them gives, then the crossed."""
    axes: list[Axis] = []
    masses, kept_sizes = [], []

    def add_margin(at: int, feature: int) -> int:
        table = tables[at]
        mass = np.zeros((len(table.axes[feature].values) + 1, len(shares)))
        np.add.at(mass, table.points[:, feature], table.mass)
        axes.append(table.axes[feature])
        masses.append(mass)
        kept_sizes.append(sizes[at])
        return len(axes) - 1

    def margin(at: int, feature: int) -> int:
        same = (place for place, axis in enumerate(axes) if _same_levels(axis, tables[at].axes[feature]))
        return found if (found := next(same, None)) is not None else add_margin(at, feature)

    places = {at: add_margin(at, 0) for at, table in enumerate(tables) if len(table.axes) == 1}
    crossed = {
        at: [margin(at, feature) for feature in range(len(table.axes))]
        for at, table in enumerate(tables)
        if len(table.axes) > 1
    }
    crossings = []
    for at, own_axes in crossed.items():
        table = tables[at]
        people = table.mass @ shares * sizes[at]
        is_kept = people >= (_FEWEST_IN_A_CROSSED_CELL if _is_pooled(table) else 0)
        is_kept[people.argmax()] = True
        crossings.append(Crossing(own_axes, table.points[is_kept].astype(np.uint16)))
        masses.append(
            np.vstack([table.mass[is_kept], table.mass[~is_kept].sum(axis=0), np.zeros(len(shares))])
        )
        kept_sizes.append(sizes[at])
        places[at] = len(masses) - 1
    given = [places[at] for at in range(len(tables))]
    return Census(
        tables[0].groups,
        Discretiser(axes, crossings),
        CensusTables.of(masses, shares, kept_sizes),
        given,
        warnings,
    )


def _same_levels(first: Axis, second: Axis) -> bool:
    if first.name != second.name or first.labels != second.labels or first.bands != second.bands:
        return False
    return first.edges is None or second.edges is None or np.array_equal(first.edges, second.edges)
