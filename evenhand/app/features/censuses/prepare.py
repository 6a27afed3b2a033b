"""From a census request to the census. All the work is checking, so it comes before the queue."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses.inputs.agreement import (
    align_groups,
    check_instruments,
    check_overlaps,
    common_shares,
    reconciled_totals,
)
from evenhand.app.features.censuses.inputs.counting import Counted, count_table
from evenhand.app.features.censuses.inputs.large_tables import fit_for_use, with_shares
from evenhand.app.features.censuses.model import Census, Evidence, FullTable
from evenhand.app.features.censuses.request import MAX_GROUPS, CensusRequest
from evenhand.app.features.censuses.result import CensusGroup, CensusResult, CensusTableReport
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.table import Tables
from evenhand.models.axis import Axis
from evenhand.models.census import Crossing, Discretiser
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.pooling import sums_by
from evenhand.solvers.membership.tables import CensusTables

MAX_COEFFICIENTS = 4096
"""Cells in all the tables, times one less than the groups: the order of the matrix that a fit factorises."""

_ASSUMED_SIZE = 10_000
_FEWEST_IN_A_CROSSED_CELL = 20
_FEW_PEOPLE, _THIN_SHARE = 5, 0.1
_FEW_CODES, _AREAS = 400, re.compile(r"(?i)zip|zcta|post|tract|block|county|geo")
_LASTING = ("may_be_codes", "size_assumed")
"""Warnings about a table that whatever is made from the census repeats."""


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
    check_instruments(counted)
    shares, assumed = _shares(counted, request)
    are_shares_stated = [request.shares is not None or table.shares is not None for table in counted]
    counted = [
        table
        if table.implied_shares is None
        else with_shares(table, shares if table.shares is None else table.shares)
        for table in counted
    ]
    # The census's size is that of its survey, which a table of surnames is not from.
    stated = [
        asked.size or (None if table.is_instrument and table.sizes is not None else request.size)
        for asked, table in zip(request.tables, counted, strict=True)
    ]
    people, unknown = _people(counted, stated, shares)
    warnings = [notice for table in counted for notice in table.warnings if notice.code not in _LASTING]
    lasting = [notice for table in counted for notice in table.warnings if notice.code in _LASTING]
    lasting += assumed + unknown

    parts: dict[bool, Census] = {}
    reports: dict[int, CensusTableReport] = {}
    full_tables = []
    for is_instrument in {table.is_instrument for table in counted}:
        places = [at for at, table in enumerate(counted) if table.is_instrument == is_instrument]
        own, own_people = [counted[at] for at in places], [people[at] for at in places]
        census, notices = _census(own, own_people, shares, lasting, request.shares is not None)
        parts[is_instrument], warnings = census, warnings + notices
        for at, table, place in zip(places, own, census.given, strict=True):
            reports[at] = _report(table, census, place)
            if len(table.axes) == 1 and (is_instrument or _is_directory(table.axes[0])):
                joint = table.mass * (
                    shares if table.shares is table.implied_shares is None else table.own_shares
                )
                entries = sums_by(table.points[:, 0], joint, len(table.axes[0].values))
                full_tables.append(FullTable(is_instrument, place, entries))
    lacks_sizes = any(
        table.is_instrument and table.implied_shares is not None and not is_stated
        for table, is_stated in zip(counted, are_shares_stated, strict=True)
    )
    inputs = Evidence(parts.get(False), parts.get(True), full_tables, lacks_sizes).to_bundle()
    inputs.meta["result"] = CensusResult(
        groups={name: CensusGroup(share=share) for name, share in zip(groups, shares, strict=True)},
        features=list(dict.fromkeys(name for census in parts.values() for name in census.grid.names)),
        tables=[reports[at] for at in range(len(counted))],
    ).model_dump()
    return Prepared(inputs, warnings + lasting)


def _shares(tables: Sequence[Counted], request: CensusRequest) -> tuple[Floats, list[Notice]]:
    if (shares := common_shares(tables, request.shares)) is not None:
        return shares, []
    implied = next((table for table in tables if table.implied_shares is not None), None)
    taken = "equal" if implied is None else f"the mean make-up of the rows of table {implied.name}"
    message = (
        f"The census does not tell how large the groups are, so they were taken as {taken}. Estimates "
        "depend on this: give each group's share."
    )
    return (implied or tables[0]).own_shares, [Notice(code="equal_shares", message=message)]


def _census(
    tables: Sequence[Counted],
    people: Sequence[Floats],
    shares: Floats,
    lasting: list[Notice],
    has_shares: bool,
) -> tuple[Census, list[Notice]]:
    """Of all the features, or of all the instruments."""
    most_cells, warnings = MAX_COEFFICIENTS // (len(shares) - 1), []
    if not tables[0].is_instrument:
        warnings += reconciled_totals(tables, has_shares) + check_overlaps(tables, people)
    tables = fit_for_use(tables, people, most_cells)
    warnings += [notice for table in tables for notice in table.warnings]
    if tables[0].is_instrument:
        shares = people[0] / people[0].sum()
    # A table that has too few of one group is as noisy as the smaller one that has them all in proportion.
    census = _assemble(tables, shares, [max(float((own / shares).min()), 2.0) for own in people], lasting)
    if census.grid.width > most_cells:
        raise InvalidInput(
            f"The tables have {census.grid.width:,} cells, past the limit of {most_cells:,} for "
            f"{len(shares)} groups. Give numeric features fewer bins, or merge rare values. A table of one "
            'feature with "kind": "categorical" may be far longer.',
            field="tables",
            code="too_many_cells",
        )
    return census, warnings + _thin_cells(tables, people)


def _is_directory(axis: Axis) -> bool:
    """Names and areas, of which BISG is made. A few codes are more likely grades or the like."""
    directory = axis.directory
    return directory is not None and (
        directory.listing == "names" or bool(_AREAS.search(axis.name)) or len(directory.keys) > _FEW_CODES
    )


def _report(table: Counted, census: Census, at: int) -> CensusTableReport:
    return CensusTableReport(
        title=census.titles[at],
        features=table.features,
        size=census.tables.sizes[at],
        tv=max(np.abs(table.mass - own[:, None]).sum(axis=0).max() for own in table.mass.T) / 2,
        understood=table.understood,
        instrument=table.is_instrument,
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
        if thin.max() > _THIN_SHARE and not _merges_rare_cells(table):
            message = (
                f"In table {table.name}, {thin.max():.0%} of the group {table.groups[thin.argmax()]!r} is "
                f"in cells with fewer than {_FEW_PEOPLE} of its people. Such cells are drawn towards the "
                "rest of the table."
            )
            warnings.append(Notice(code="thin_cells", message=message))
    return warnings


def _merges_rare_cells(table: Counted) -> bool:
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
        is_kept = people >= (_FEWEST_IN_A_CROSSED_CELL if _merges_rare_cells(table) else 0)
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
