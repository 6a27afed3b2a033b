"""Warnings about counts that no total vouches for. They change no figure, whoever made the layout."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import Cells, combined, dense, in_order
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.roles import Roles
from evenhand.app.marginals.published.sums import grain, is_unit
from evenhand.models.bands import find_bands
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, totals_by

_MOST_LABELS, _BY_CHANCE = 300, 0.01
_NEEDS_BASE = (
    "Those give a wrong result unless `marginals.percent_of` names the column that counts each row's people."
)


def doubts(
    grid: Grid, roles: Roles, cells: Cells, field: str, of_rows: str | None
) -> Iterator[tuple[str, str]]:
    """Each warning's code and message. `of_rows` is what shows the figures to be percentages of each row."""
    count = len(cells.figures)
    point, first = in_order(combined([*map(dense, cells.features)], count))
    line = combined([*map(dense, (*cells.groups, *cells.others))], count)
    figures = np.nan_to_num(cells.figures)
    sums = totals_by(line, figures)
    has_total = len(roles.rows.having("total")) + len(roles.columns.having("total")) > 0
    is_whole = has_total or is_unit(sums).all() or is_unit(sums.sum(keepdims=True))[0]
    if called := _called_averages(grid, roles, cells, with_titles=not is_whole):
        yield (
            "perhaps_no_counts",
            f"The table's figures are called {called!r}. Groups are compared by their counts or percentages "
            "of people, and the result means nothing if these are averages or rates.",
        )
    if cells.choices.has_base:
        return
    is_fraction = figures % 1 > 0
    yield from (shares := row_percentages(cells, of_rows))
    if is_whole or shares:
        return
    is_short = figures.max() < 1000 and (figures[~is_fraction] >= 100).sum() > 0.02 * count
    if is_short and grain(figures) == 0.001:
        yield (
            "perhaps_thousands",
            "Some figures are whole and the others have three decimals, so the point may mark thousands. If "
            "it does, upload the file again with `decimal=comma`.",
        )
    if len(cells.features) == 1 and len(first) <= _MOST_LABELS and cells.features[0].dtype == pl.String:
        table = totals_by(point * len(sums) + line, figures, len(first) * len(sums)).reshape(len(first), -1)
        if cause := _overlap(cells.features[0].gather(first).fill_null("").to_list(), table[:, sums > 0]):
            yield (
                "possible_overlap",
                f"{cause}. Leave out what is no part of the breakdown, in the layout or `{field}.leave_out`.",
            )
            return
    if is_fraction.any() and 1 < figures.max() <= 100 and not called:
        yield (
            "perhaps_rates",
            f"No figure is over 100, but a group's add up to {sums[~is_unit(sums)][0]:,.4g}, so they may be "
            f"rates, or percentages of each row. {_NEEDS_BASE}",
        )


def row_percentages(cells: Cells, cause: str | None = None) -> list[tuple[str, str]]:
    points = totals_by(
        combined([*map(dense, cells.features)], len(cells.figures)), np.nan_to_num(cells.figures)
    )
    if len(points) > 2 and is_unit(points).all():
        cause = "Each row adds up to 1 or 100 across the groups"
    message = f"{cause}, so these may be percentages of each row. {_NEEDS_BASE}"
    return [("row_percentages", message)] if cause else []


def _called_averages(grid: Grid, roles: Roles, cells: Cells, *, with_titles: bool) -> str | None:
    """A table says what its figures are above them, or in a column that has the same words in every row."""
    texts = grid.frame.select(pl.col(pl.String))
    said = [column[0] for column in texts if len(column) > 1 and column[0] and column.n_unique() == 1]
    headings = [grid.heading(grid.names[at]) for at in roles.columns.having("counts")]
    said += headings[:1] if all(map(words.average_in, headings)) else []
    said += [caption for caption in cells.choices.captions if not words.starts_with_total(caption)]
    return next(filter(None, map(words.average_in, said + grid.titles * with_titles)), None)


def _overlap(labels: list[str], table: Floats) -> str | None:
    """What shows that some of these rows count the same people as others, or none at all."""
    running = table.cumsum(axis=0)
    for order, own in ((labels, running), (labels[::-1], table[::-1].cumsum(axis=0))):
        is_all = (np.abs(own - 100) <= 1.5).all(axis=1) & (own[-1] > 110).all()
        if is_all[1:].any():
            rest = order[np.flatnonzero(is_all)[-1] + 1 :]
            return f"Each group's figures add up to 100 without {quoted(rest)}, which may be a base"
    if find_bands(labels):
        return None
    misses, step = np.abs(running[None] - 2 * running[:, None]), grain(table.ravel())
    odds = np.minimum((2 * misses + step) / table.mean(axis=0), 1).prod(axis=2)
    is_twice = (misses <= 0.003 * running[:, None] + step).all(axis=2) & (odds * len(labels) < _BY_CHANCE)
    for end, last in np.argwhere(np.triu(is_twice, 2)[1:] & running[1:].all(axis=1, keepdims=True))[:1]:
        return (
            f"The rows from {labels[end + 2]!r} to {labels[last]!r} add up to the same as those above them, "
            "so they may count the same people again"
        )
    if len(labels) > 4 and (2 * table[0] > running[-1]).all():
        return f"{labels[0]!r} is more than all the rows below it, so it may be a total of them and of others"
    for at, (label, following) in enumerate(pairwise(labels)):
        code = re.match(r"\d[\d.]*(?= )", label)
        if (
            code
            and re.match(rf"{re.escape(code[0])}\.?\d ", following)
            and table[at].sum() > table[at + 1].sum()
        ):
            return f"By its code, {following!r} is a part of {label!r}"
    return None
