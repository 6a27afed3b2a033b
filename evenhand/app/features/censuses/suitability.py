"""How far a fit can be trusted for its rows: the figures, the warnings, and their part of a page."""

import numpy as np

from evenhand.app.features.censuses.model import Census
from evenhand.app.features.censuses.result import CensusMatch, TableDistance
from evenhand.app.pages.blocks import Section, Table, percent, share
from evenhand.app.schema import Notice
from evenhand.models.census import FEWEST_PEOPLE
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import Uncertainty

FEWEST_MATCHED = 2 / 3
_TOLERATED_TV, _TOLERATED_MISFIT, _TOLERATED_UNPLACED = 0.05, 0.03, 0.01


def judge_fit(
    census: Census, uncertainty: Uncertainty, rows: CellRows, groups: Ints
) -> tuple[CensusMatch, list[Notice]]:
    tables, titles = census.tables, census.titles
    distances, chance = tables.distances(rows.cell_mass), tables.distances_by_chance(rows.size)
    is_empty = tables.mass.sum(axis=1) == 0
    matched = matched_shares(census, rows)
    pair = uncertainty.least_told_apart(groups)
    match = CensusMatch(
        distance=distances[census.given].max(),
        information=uncertainty.information[pair],
        tables=[
            TableDistance(
                title=titles[at],
                tv=distances[at],
                tv_by_chance=chance[at],
                unplaced=unplaced,
                matched=matched[at],
            )
            for at, unplaced in zip(
                census.given, tables.by_table(rows.cell_mass * is_empty)[census.given], strict=True
            )
        ],
    )
    found = {}
    if not uncertainty.is_telling(groups):
        found["weak_features"] = (
            f"The census's features say almost nothing about who is {census.groups[pair[0]]!r} and who is "
            f"{census.groups[pair[1]]!r}, so estimates come out equal whatever the truth. One cannot tell "
            "from them whether decisions are even. Add a table on which the groups differ."
        )
    if (excess := distances - 2 * chance).max() > _TOLERATED_TV:
        at = int(excess.argmax())
        found["unlike_census"] = (
            f"These rows are unlike the census: on {titles[at]!r} they are {distances[at]:.2f} from it in "
            f"total variation, where sampling would give {chance[at]:.2f}. Estimates allow for that, but "
            "assume that people with the same features are as likely to be in each group here as there. If "
            "a group is more or less likely to apply, they can be wrong beyond their intervals."
        )
    if (excess := uncertainty.fit.misfit - chance / np.sqrt(census.shares.min())).max() > _TOLERATED_MISFIT:
        at = int(excess.argmax())
        found["tables_not_reproduced"] = (
            f"No assignment of groups to these rows reproduces all the tables: that of {titles[at]!r} is "
            f"missed by {uncertainty.fit.misfit[at]:.0%} of a group. The tables may contradict each other "
            "in ways that only the rows reveal, so intervals and bounds may be too narrow."
        )
    is_empty[tables.starts[1:] - 1] = False
    if (stranded := tables.by_table(rows.cell_mass * is_empty)).max() > _TOLERATED_UNPLACED:
        found["empty_cells"] = (
            f"{stranded.max():.0%} of the rows are where the table of {titles[stranded.argmax()]!r} has "
            "nobody. Only the other tables speak for their group."
        )
    notices = [Notice(code=code, message=message) for code, message in found.items()]
    return match, [*census.warnings, *unmatched_warnings(census, matched), *notices, *few_rows_warnings(rows)]


def matched_shares(census: Census, rows: CellRows) -> Floats:
    """For each table, the share of the rows whose value it lists."""
    return np.minimum(census.tables.by_table(rows.cell_mass * census.is_listed), 1)


def unmatched_warnings(census: Census, matched: Floats) -> list[Notice]:
    """Rows whose code or name is not listed count alike in every group, which evens out any gap."""
    return [
        too_few_matched(axis.name, share)
        for axis, share in zip(census.grid.axes, matched, strict=False)
        if axis.directory is not None and share < FEWEST_MATCHED
    ]


def too_few_matched(title: str, share: float) -> Notice:
    message = (
        f"Only {share:.0%} of the rows are matched by {title!r}. The rest may be quite different people, so "
        "these rows cannot show that a ratio is met."
    )
    return Notice(code="many_unmatched", message=message)


def few_rows_warnings(rows: CellRows) -> list[Notice]:
    message = f"These rows count for only {rows.size:.0f} people, too few for intervals to be relied on."
    return [Notice(code="few_rows", message=message)] if rows.size < FEWEST_PEOPLE else []


def match_section(match: CensusMatch) -> Section:
    rows = [
        (
            one.title + " (instrument)" * one.instrument,
            percent(1 - one.unplaced if one.matched is None else one.matched),
            share(one.tv),
            share(one.tv_by_chance),
        )
        for one in match.tables
    ]
    note = "A distance is total variation: the share of people who would have to move for the two to match."
    return Section(
        "How well the census suits these rows",
        [
            f"The features explain {match.information:.1%} of the variation in who belongs to which group. "
            "Under 1% they say almost nothing."
        ],
        tables=[
            Table(
                "The rows against each table",
                ["Table", "Rows matched", "Distance", "By chance"],
                rows,
                note,
            )
        ],
    )
