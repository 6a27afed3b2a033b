"""Telling percentages of each row from figures that count each group."""

from collections.abc import Sequence

import numpy as np

from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import Choices, combined, dense
from evenhand.app.marginals.published.counts import Crossing
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.guess.columns import figure_columns, is_percentages
from evenhand.app.marginals.published.roles import Roles
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.request import FeatureSpec
from evenhand.solvers.base import totals_by

_FAR_OVER, _NEARLY_ALL, _CLOSELY = 115, 0.9, 0.8


def why_of_rows(grid: Grid, roles: Roles, features: Sequence[FeatureSpec], field: str) -> str | None:
    """What shows that the figures in use are the groups' shares of each row, if anything does."""
    rows, used = roles.rows.having("counts"), roles.columns.having("counts")
    if len(rows) < 3 or not len(used) or len(roles.columns.having("percent_of")):
        return None
    crossing = Crossing(grid, roles, features, field, rows, used)
    cells, names = crossing.cells(Choices()), [grid.names[at] for at in used]
    figures, count = np.nan_to_num(cells.figures), len(cells.figures)
    labels = {grid.names[at] for at in roles.columns.having("feature", "group", "added")}
    small = {name: grid.numbers(name, rows) for name in figure_columns(grid, labels)}
    small = {
        name: found for name, found in small.items() if (found < 100).any() and not (found > 100.5).any()
    }
    is_down = not crossing.origins[0].is_across
    if large := [name for name in names if (grid.numbers(name, rows) > 100.5).any()]:
        # One column of counts is no comparison, so the groups would be the columns beside it.
        has_groups_down = bool(cells.groups) and not crossing.origins[-1].is_across
        if len(large) > 1 or has_groups_down:
            return None
        sums = np.array([np.nansum(found) for name, found in small.items() if is_percentages(grid, name)])
        if is_down and len(sums) > 1 and max(sums) > _FAR_OVER:
            return "The table has one column of counts, beside percentages that add up to far more than 100"
    else:
        sums = totals_by(combined([*map(dense, (*cells.groups, *cells.others))], count), figures)
        if all(is_percentages(grid, name) for name in names) and sums.max() > _FAR_OVER:
            return f"A group's percentages add up to {sums.max():,.0f}"
        if is_unit(sums).all() or (figures % 1 == 0).all():
            return None
        points = totals_by(combined([*map(dense, (*cells.features, *cells.others))], count), figures)
        if is_down and len(points) > 2 and is_unit(points[points > 0]).all():
            return "Each row adds up to 1 or 100 across the groups"
    # Two groups may have been chosen from several that add up.
    if is_down and len(small) > 1 and is_unit(np.nansum(list(small.values()), axis=0)).mean() > _NEARLY_ALL:
        return "Each row adds up to 1 or 100 across the columns"
    return None


def bases(grid: Grid, roles: Roles) -> list[str]:
    """The columns of which a row's figures could be percentages: counts, and named as such if any is."""
    counts, rows = [], roles.rows.having("counts", "total")
    for name in figure_columns(
        grid, set(np.take(grid.names, roles.columns.having("feature", "group", "added")))
    ):
        figures = grid.numbers(name, rows)
        is_plain = not words.is_statistic(name) and not words.is_no_count(grid.heading(name))
        counts += [name] * bool(
            is_plain and (np.nan_to_num(figures) % 1 == 0).all() and (figures > 100).any()
        )
    named = [name for name in counts if words.total_hints([name])[0] >= Hint.SOME or words.is_size(name)]
    return named or counts


def follow_sizes(grid: Grid, roles: Roles, base: str) -> bool:
    """Whether every column rises and falls with the rows' sizes, as a group's own percentages do."""
    rows = roles.rows.having("counts")
    names = [base, *(grid.names[at] for at in roles.columns.having("counts") if grid.names[at] != base)]
    figures = np.nan_to_num([grid.numbers(name, rows) for name in names])
    if len(names) < 2 or not np.ptp(figures, axis=1).all():
        return False
    return bool((np.corrcoef(figures)[0, 1:] > _CLOSELY).all())
