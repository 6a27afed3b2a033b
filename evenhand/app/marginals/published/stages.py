"""The three stages in order: a table's grid, its layout as given or guessed, and its counts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import HEADINGS, Cells, Choices
from evenhand.app.marginals.published.counts import Crossing, nothing_left, read_counts
from evenhand.app.marginals.published.doubts import doubts
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.guess.draft import is_tabulated
from evenhand.app.marginals.published.guess.dropping_totals import Judge
from evenhand.app.marginals.published.guess.percentages import why_of_rows
from evenhand.app.marginals.published.guess.proposal import (
    Proposal,
    choose_groups,
    group_columns,
    has_column,
    is_judged,
    judge_roles,
    propose,
    runs_across,
)
from evenhand.app.marginals.published.roles import Roles
from evenhand.app.marginals.published.where import SECTION, chosen_values
from evenhand.app.marginals.request import FeatureSpec, Marginals, Population, TableReading
from evenhand.app.marginals.result import REASONS, LeftOut
from evenhand.app.tables.table import Table
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.names import match_name, quoted, usable_name
from evenhand.solvers.base import Bools

Reading = Marginals | Population


def read_published(table: Table, features: Sequence[FeatureSpec], reading: Reading) -> Cells | None:
    """The table's counts. None for a population that is read in batches: a large one, or one of people."""
    named, field = in_table(features, reading), field_of(reading)
    if isinstance(reading, Population) and reading.layout is None:
        is_across = reading.weight is None and runs_across(table, named, reading, field)
        keys = [] if is_across else group_columns(table, reading)
        if both := [name for name in _columns(table, named) if name in keys]:
            message = f"{quoted(both)} defines the groups, so it cannot be repaired too."
            raise InvalidInput(message, field="features")
        if not is_across and reading.weight is None:
            return None
        grid = (Grid.whole if is_across else Grid.read)(
            table, reading, field, _written(table, named, reading)
        )
    else:
        grid = read_grid(table, features, reading)
    if grid is None:
        return None
    proposal = lay_out(grid, features, reading)
    if proposal.problem is not None:
        raise proposal.problem
    return count(grid, features, reading, proposal)


def read_grid(table: Table, features: Sequence[FeatureSpec], reading: Reading) -> Grid:
    return Grid.whole(
        table, reading, field_of(reading), _written(table, in_table(features, reading), reading)
    )


def lay_out(grid: Grid, features: Sequence[FeatureSpec], reading: Reading) -> Proposal:
    field = field_of(reading)
    if reading.layout is None:
        return propose(grid, in_table(features, reading), reading, field)
    roles, choices = Roles.of(reading.layout, grid, field), Choices(chosen=chosen_values(reading))
    if isinstance(reading, Marginals) and reading.percent_of:
        base = grid.table.resolve(reading.percent_of, "marginals.percent_of")
        roles.columns.give([grid.names.index(base)], "percent_of")
    try:
        is_table = _check_layout(grid, roles, features, reading, choices)
    except InvalidInput as error:
        return Proposal(roles, choices, problem=error)
    return Proposal(roles, choices, is_table)


def propose_whole(grid: Grid, features: Sequence[FeatureSpec], reading: Reading) -> Proposal:
    """A layout that stands without the request: it also leaves out a population's groups not asked for."""
    proposal, field = lay_out(grid, features, reading), field_of(reading)
    if isinstance(reading, Population) and reading.groups and proposal.problem is None:
        roles = proposal.roles
        with suppress(InvalidInput):
            crossing = Crossing(
                grid, roles, features, field, *(at.having("counts") for at in (roles.rows, roles.columns))
            )
            cells = crossing.cells(Choices())
            origins = crossing.origins[-len(cells.groups) :]
            choose_groups(
                roles, replace(cells, groups=_ordered(cells, grid, reading)), origins, reading.groups, field
            )
    return proposal


def count(grid: Grid, features: Sequence[FeatureSpec], reading: Reading, proposal: Proposal) -> Cells:
    field, roles = field_of(reading), proposal.roles
    if isinstance(reading, Marginals) and not len(roles.columns.having("counts")):
        message = "No column of the table was taken to hold counts."
        raise InvalidInput(message, field=f"{field}.groups", code="group_count")
    cells = read_counts(grid, roles, features, field, proposal.choices)
    if is_judged(reading) and (isinstance(reading, Marginals) or proposal.is_tabulated):
        # The guess has already refused marginals that are percentages of each row, or read them as such.
        is_open = reading.layout is not None or isinstance(reading, Population)
        cause = why_of_rows(grid, roles, features, field) if is_open else None
        for code, message in doubts(grid, roles, cells, field, cause):
            cells.choices.warn(code, message)
    if isinstance(reading, Population):
        if not cells.groups:
            raise InvalidInput("The layout gives no row or column a group.", field="population.layout")
        cells = replace(cells, groups=_ordered(cells, grid, reading))
    assert cells.places is not None
    places = grid.positions[cells.places[0]], cells.places[1]
    return replace(cells, is_tabulated=proposal.is_tabulated, places=places, listed=_listed(grid, roles))


def field_of(reading: TableReading) -> str:
    return "population" if isinstance(reading, Population) else "marginals"


def in_table(features: Sequence[FeatureSpec], reading: TableReading) -> list[FeatureSpec]:
    """The features under the names that the table has for them."""
    names = [feature.name for feature in features]
    columns = {
        match_name(name, names, "feature", f"{field_of(reading)}.columns"): column
        for name, column in (reading.columns or {}).items()
    }
    return [
        feature.model_copy(update={"name": columns.get(feature.name, feature.name)}) for feature in features
    ]


def _ordered(cells: Cells, grid: Grid, population: Population) -> list[pl.Series]:
    """The groups' labels in the order of `group_by`."""
    keys = group_columns(grid.table, population)
    groups = [series.rename(SECTION) if series.name == HEADINGS else series for series in cells.groups]
    return sorted(groups, key=lambda series: keys.index(series.name) if series.name in keys else len(keys))


def _columns(table: Table, features: Sequence[FeatureSpec]) -> dict[str, FeatureSpec]:
    return {
        table.resolve(feature.name, f"features[{at}].name"): feature
        for at, feature in enumerate(features)
        if has_column(table, feature.name)
    }


def _written(table: Table, features: Sequence[FeatureSpec], reading: Reading) -> list[str]:
    """The columns whose cells are labels, so that 01 and 1.10 are to keep their spelling."""
    columns = _columns(table, features)
    labelled = [name for name, feature in columns.items() if feature.is_labelled]
    if reading.layout is not None and any(feature.is_labelled for feature in features) and len(features) == 1:
        names = [name for name in table.columns if usable_name(name) == name]
        labelled = [
            names[at.at] for at in reading.layout.columns if at.role == "feature" and at.at < len(names)
        ]
    for name in labelled:
        table.keep_verbatim(name)
    if isinstance(reading, Marginals) or (reading.weight is None and reading.layout is None):
        return labelled + (group_columns(table, reading) if isinstance(reading, Population) else [])
    weight = reading.weight and table.resolve(reading.weight, "population.weight")
    return [name for name in table.columns if name in labelled or name not in (*columns, weight)]


def _check_layout(
    grid: Grid, roles: Roles, features: Sequence[FeatureSpec], reading: Reading, choices: Choices
) -> bool:
    """Applies `leave_out` to a given layout, and warns of what looks wrong in it. True for a tabulation."""
    field, rows, used = field_of(reading), roles.rows.having("counts"), roles.columns.having("counts")
    if not len(rows):
        raise nothing_left(field)
    crossing = Crossing(grid, roles, features, field, rows, used)
    choices.left_out += _omitted(grid, roles)
    choices.is_given = True
    labels = [label for entry in choices.left_out for label in (entry.label, *words.parts(entry.label))]
    unused = [at for name in grid.names for at in (name, grid.heading(name))] + labels
    cells = crossing.cells(Choices(unused=unused), by_base=not crossing.origins[0].is_across)
    is_table = isinstance(reading, Marginals) or is_tabulated(cells.features, [*cells.groups, *cells.others])
    cells = replace(cells, is_tabulated=is_table, are_groups_named=True)
    if reading.leave_out:
        cells.choices.unused += [
            label for at in roles.columns.having("feature") for label in _texts(grid, at)
        ]
        judge = Judge(cells, features, reading.model_copy(update={"keep": None}), field)
        judge_roles(roles, crossing, judge, cells)
        choices.left_out = _omitted(grid, roles)
    if not is_table or not len(used) or not is_judged(reading):
        return is_table
    judge = Judge(cells, features, reading, field)
    with suppress(InvalidInput):
        judge.run()
    if found := [entry.label for entry in cells.choices.left_out if entry.reason in ("total", "overlap")]:
        choices.warn(
            "possible_total",
            f"The layout uses {quoted(found)}, which look like totals or parts of other rows, so people may "
            f"count twice. If they do not, name those in `{field}.keep`.",
        )
    return is_table


def _texts(grid: Grid, column: int) -> list[str]:
    return to_labels(grid.labels(grid.names[column], np.arange(grid.height))).fill_null("").to_list()


def _omitted(grid: Grid, roles: Roles) -> list[LeftOut]:
    """What a given layout leaves out, but for headings and the parts of the table that it is not about."""
    found, side = {}, next(iter([*roles.columns.having("feature"), *roles.columns.having("group")]), 0)
    ways = (
        (roles.rows, _texts(grid, side), grid.names[side]),
        (roles.columns, [*map(grid.heading, grid.names)], None),
    )
    for lines, labels, column in ways:
        for at in lines.having("total", "left_out"):
            reason = "total" if lines["role"][at] == "total" else lines["reason"][at] or (column and "asked")
            if reason in REASONS:
                found[labels[at], column] = LeftOut(label=labels[at], column=column, reason=reason)
    return list(found.values())


def _listed(grid: Grid, roles: Roles) -> Bools | None:
    """Which of the rows are points, where each is one."""
    if not len(roles.columns.having("feature")) or len(roles.columns.having("group", "added")):
        return None
    is_used = roles.rows["role"] == "counts"
    return is_used if roles.rows["role"][-1] != "left_out" else is_used[: grid.frame.height]
