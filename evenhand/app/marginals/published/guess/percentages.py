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

_FAR_OVER = 115


def why_of_rows(grid: Grid, roles: Roles, features: Sequence[FeatureSpec], field: str) -> str | None:
    """What shows that the figures in use are the groups' shares of each row, if anything does."""
    rows, used = roles.rows.having("counts"), roles.columns.having("counts")
    if len(rows) < 3 or not len(used) or len(roles.columns.having("percent_of")):
        return None
    crossing = Crossing(grid, roles, features, field, rows, used)
    cells, names = crossing.cells(Choices()), [grid.names[at] for at in used]
    if not cells.groups and len(used) == 1:
        # Beside a single column of counts, the percentages were left out as no counts.
        shares = [name for name in figure_columns(grid, names) if is_percentages(grid, name)]
        is_over = len(shares) > 1 and all(np.nansum(grid.numbers(at, rows)) > _FAR_OVER for at in shares)
        return "The table has one column of counts, beside percentages" if is_over else None
    figures = np.nan_to_num(cells.figures)
    if figures.max() > 100.5:
        return None
    count = len(figures)
    sums = totals_by(combined([*map(dense, (*cells.groups, *cells.others))], count), figures)
    if all(is_percentages(grid, name) for name in names) and sums.max() > _FAR_OVER:
        return f"A group's percentages add up to {sums.max():,.0f}"
    if is_unit(sums).all() or (figures % 1 == 0).all() or crossing.origins[0].is_across:
        return None
    points = totals_by(combined([*map(dense, (*cells.features, *cells.others))], count), figures)
    if len(points) > 2 and is_unit(points[points > 0]).all():
        return "Each row adds up to 1 or 100 across the groups"
    # Two groups may have been chosen from several that do.
    others = [grid.numbers(name, rows) for name in figure_columns(grid, ())]
    small = np.nansum(
        [column for column in others if not (column >= 100).all() and not (column > 100.5).any()], axis=0
    )
    return "Each row adds up to 100 across the columns" if (np.abs(small - 100) <= 2).mean() > 0.9 else None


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
