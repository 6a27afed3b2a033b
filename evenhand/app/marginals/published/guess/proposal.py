"""The layout that a request most likely means."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.marginals.limits import MAX_GROUPS, MAX_POINTS
from evenhand.app.marginals.published import words
from evenhand.app.marginals.published.cells import Cells, Choices
from evenhand.app.marginals.published.counts import Crossing, Origin
from evenhand.app.marginals.published.grid import Grid
from evenhand.app.marginals.published.guess import columns, percentages
from evenhand.app.marginals.published.guess.dimension import Dimension
from evenhand.app.marginals.published.guess.draft import Draft
from evenhand.app.marginals.published.guess.dropping_totals import Judge
from evenhand.app.marginals.published.roles import Roles
from evenhand.app.marginals.published.sums import is_unit
from evenhand.app.marginals.published.where import SECTION, is_virtual
from evenhand.app.marginals.published.words import Hint
from evenhand.app.marginals.request import FeatureSpec, Marginals, Population
from evenhand.app.marginals.result import LeftOut
from evenhand.app.tables.groups import name_groups
from evenhand.app.tables.table import Table
from evenhand.models.bands import find_bands
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Floats, totals_by

CODES_ONLY = (
    "The columns are headed by variable codes alone, as in a reply of the US Census Bureau's API, so the "
    "file does not say what they count. Give each column its `group` and `value` in `marginals.layout`, or "
    "download the table with its labels."
)
_MOST_WITNESSED = 50 * MAX_POINTS


@dataclass(frozen=True)
class Proposal:
    roles: Roles
    choices: Choices
    is_tabulated: bool = True
    problem: InvalidInput | None = None
    """Why the guess is not to be used. The roles are then as far as it got, for a person to correct."""


def propose(
    grid: Grid, features: Sequence[FeatureSpec], reading: Marginals | Population, field: str
) -> Proposal:
    """`features` have the table's names for them."""
    proposal = _attempt(grid, features, reading, field)
    if isinstance(reading, Population) or reading.percent_of or not is_judged(reading):
        return proposal
    if proposal.problem and proposal.problem.code != "no_counts":
        return proposal
    cause = percentages.why_of_rows(grid, proposal.roles, features, field)
    if cause is None:
        return proposal
    bases = percentages.bases(grid, proposal.roles)
    if len(bases) != 1 or percentages.follow_sizes(grid, proposal.roles, bases[0]):
        advice = f" It could be {quoted(bases)}." if bases else ""
        message = (
            f"{cause}, so they are percentages of each row, or some rows overlap. Name the column "
            f"that counts each row's people in `{field}.percent_of`, or those rows in "
            f"`{field}.leave_out`.{advice} If the figures are "
            f'counts after all, give `{field}.keep`: "all".'
        )
        return replace(
            proposal, problem=InvalidInput(message, field=f"{field}.percent_of", code="row_percentages")
        )
    proposal = _attempt(grid, features, reading.model_copy(update={"percent_of": bases[0]}), field)
    proposal.choices.warn(
        "percent_of_inferred",
        f"{cause}, so they were taken as percentages of {bases[0]!r} in each row, and turned into counts. To "
        f"settle it, give `{field}.percent_of`.",
    )
    return proposal


def is_judged(reading: Marginals | Population) -> bool:
    """Whether the figures are to be checked as counts or percentages that add up."""
    return reading.keep != "all" and not getattr(reading, "cumulative", False)


def group_columns(table: Table, population: Population) -> list[str]:
    keys = [
        SECTION if is_virtual(table, name) else table.resolve(name, "population.group_by")
        for name in population.group_by
    ]
    if len(set(keys)) < len(keys):
        raise InvalidInput(f"A column is named twice in {quoted(keys)}.", field="population.group_by")
    return keys


def has_column(table: Table, name: str) -> bool:
    return normalise(name) in {*map(normalise, (*table.columns, *table.headings.values()))}


def runs_across(
    table: Table, features: Sequence[FeatureSpec], reading: Marginals | Population, field: str
) -> bool:
    if reading.across and len(features) > 1:
        raise InvalidInput("Only a single feature can run across the top.", field=f"{field}.across")
    if reading.across is not None or len(features) > 1 or has_column(table, features[0].name):
        return bool(reading.across)
    headings = [table.headings.get(name, name) for name in table.columns]
    numbers = [heading for heading in headings if re.fullmatch(r"\d{1,3}(?:\.\d+)?", heading)]
    return bool(find_bands(headings)) or len(numbers) > 2


def choose_groups(
    roles: Roles, cells: Cells, origins: Sequence[Origin], asked: Sequence[object], field: str
) -> None:
    """Leaves out the rows or columns of all the groups but those asked for. `origins` are the groups'."""
    assert cells.places is not None
    ones = np.ones(len(cells.figures), dtype=np.int64)
    is_asked = name_groups(cells.groups, ones, asked, max_groups=MAX_GROUPS, prefix=f"{field}.").codes >= 0
    for lines, places, is_across in zip(
        (roles.rows, roles.columns), cells.places, (False, True), strict=True
    ):
        if any(origin.is_across == is_across for origin in origins):
            lines.leave_out(np.setdiff1d(places, places[is_asked]), "not_chosen")


def judge_roles(roles: Roles, crossing: Crossing, judge: Judge, cells: Cells) -> None:
    """Writes what was decided about each dimension's levels into the rows and columns that have them."""
    assert cells.places is not None
    for origin, dimension in zip(crossing.origins, judge.dimensions, strict=True):
        lines, places = (
            (roles.columns, cells.places[1]) if origin.is_across else (roles.rows, cells.places[0])
        )
        if dimension.is_reduced:
            lines.leave_out(places[dimension.codes != dimension.whole], "not_chosen")
        for reason in dict.fromkeys(dimension.reasons.values()):
            levels = [level for level, why in dimension.reasons.items() if why == reason]
            found = places[np.isin(dimension.codes, levels)]
            # People of unknown value count towards a total only where the rest of their labels are used.
            lines.leave_out(found[lines["role"][found] == "counts"] if reason == "unknown" else found, reason)
        _regroup(roles, origin, dimension)
    if judge.checked is not None:
        is_across = crossing.origins[judge.dimensions.index(judge.checked)].is_across
        lines, places = (roles.columns, cells.places[1]) if is_across else (roles.rows, cells.places[0])
        lines.give(places[judge.parts_and_total(judge.checked)[1]], "total")


def _attempt(
    grid: Grid, features: Sequence[FeatureSpec], reading: Marginals | Population, field: str
) -> Proposal:
    draft = Draft(grid, reading, field)
    try:
        if isinstance(reading, Population):
            _draft_population(draft, features, reading)
        else:
            _draft_marginals(draft, features, reading)
        _drop_totals(draft, features, reading, field)
    except InvalidInput as error:
        _fill_in(draft, len(features))
        return Proposal(draft.roles, draft.choices, draft.is_tabulated, error)
    return Proposal(draft.roles, draft.choices, draft.is_tabulated)


def _draft_population(draft: Draft, features: Sequence[FeatureSpec], population: Population) -> None:
    table = draft.grid.table
    keys = group_columns(table, population)
    if population.weight is None and runs_across(table, features, population, "population"):
        draft.across(keys, None)
        return
    names = _feature_columns(table, features)
    weight = population.weight and table.resolve(population.weight, "population.weight")
    draft.long(names, keys, weight)
    if weight and not draft.is_tabulated:
        to_numbers(draft.grid.frame[weight], "population.weight")
    elif weight:
        draft.grid.numbers(weight, draft.roles.rows.having("counts"), "population.weight")


def _draft_marginals(draft: Draft, features: Sequence[FeatureSpec], marginals: Marginals) -> None:
    grid, table, asked = draft.grid, draft.grid.table, list(marginals.groups or ())
    base = marginals.percent_of and table.resolve(marginals.percent_of, "marginals.percent_of")
    is_across = runs_across(table, features, marginals, "marginals")
    is_unnamed = is_across or (len(features) == 1 and not has_column(table, features[0].name))
    if is_unnamed and not asked and columns.are_codes([*map(grid.heading, grid.names)]):
        draft.across(None, base)
        if not marginals.across or not len(draft.roles.columns.having("group")):
            raise InvalidInput(CODES_ONLY, field="marginals.layout", code="codes_only")
        draft.choices.warn("codes_only", CODES_ONLY)
        return
    if not is_unnamed:
        names = _feature_columns(table, features)
    elif marginals.across or not (names := _side_column(grid, features[0].name, is_across)):
        draft.across(None, base)
        return
    with _advising("If the groups are rows, give `marginals.across`, or the table as a `population`."):
        groups = [table.resolve(name, "marginals.groups") for name in asked] or None
    draft.wide(names, groups, base)


def _feature_columns(table: Table, features: Sequence[FeatureSpec]) -> list[str]:
    return [table.resolve(feature.name, f"features[{at}].name") for at, feature in enumerate(features)]


def _side_column(grid: Grid, feature: str, has_bands_across: bool) -> list[str]:
    """The column of a feature that the table calls something else, or none if it runs across."""
    labels, banded = columns.label_columns(grid), columns.band_columns(grid)
    if has_bands_across and not banded:
        return []
    alike = [name for name in labels if re.search(rf"(?i)(?<![^\W_]){re.escape(feature)}(?![^\W_])", name)]
    choices = (
        [alike] if has_bands_across else [labels, [name for name in banded if name in alike], banded, alike]
    )
    if found := next((names for names in choices if len(names) == 1), None):
        return found
    with _advising("Name it in `marginals.columns`, or if its values head the columns, give `across`."):
        return [grid.table.resolve(feature, "features[0].name")]


def _drop_totals(
    draft: Draft, features: Sequence[FeatureSpec], reading: Marginals | Population, field: str
) -> None:
    grid, roles, choices = draft.grid, draft.roles, draft.choices
    if isinstance(reading, Marginals) and not len(roles.columns.having("counts")):
        return

    def crossed() -> tuple[Crossing, Cells]:
        crossing = Crossing(
            grid, roles, features, field, roles.rows.having("counts"), roles.columns.having("counts")
        )
        return crossing, crossing.cells(choices, by_base=True)

    crossing, cells = crossed()
    is_across, has_base = crossing.origins[0].is_across, len(roles.columns.having("percent_of")) > 0
    if isinstance(reading, Marginals) and is_across and reading.groups and cells.groups:
        choose_groups(roles, cells, crossing.origins[-len(cells.groups) :], list(reading.groups), field)
        crossing, cells = crossed()
    if is_across and has_base:
        cells = crossing.cells(choices)
    is_named = reading.groups is not None or (has_base and not is_across)
    cells = replace(cells, is_tabulated=draft.is_tabulated, are_groups_named=is_named)
    choices.unused = [
        at
        for name in np.take(grid.names, roles.columns.having("left_out"))
        for at in (str(name), grid.heading(name))
    ]
    lines = (
        _witnesses(draft, is_across)
        if draft.is_tabulated and (is_named or isinstance(reading, Population))
        else None
    )
    along = [at for at, origin in enumerate(crossing.origins) if origin.is_across == is_across]
    witnesses = None if lines is None else dict.fromkeys(along, (int(is_across), lines))
    judge = Judge(cells, features, reading, field, witnesses)
    try:
        judge.run(
            is_counted=len(roles.columns.having("counts")) > 0,
            is_cumulative=isinstance(reading, Marginals) and reading.cumulative,
            may_regroup=isinstance(reading, Marginals),
        )
    finally:
        judge_roles(roles, crossing, judge, cells)
        _restore_labels(draft, judge.dimensions[0])
    if isinstance(reading, Marginals) and not reading.groups and is_judged(reading):
        _doubt_groups(judge, crossing, cells)
    if judge.checked is None and reading.keep is None and is_judged(reading):
        roles.rows.give(draft.section_totals, "total")
    if not is_across and not judge.dimensions[0].labels and draft.is_tabulated and reading.keep is None:
        _drop_largest_total(roles, cells)
    if has_base and not is_across:
        _drop_rows_without_percentages(grid, roles, features, field, choices)


def _doubt_groups(judge: Judge, crossing: Crossing, cells: Cells) -> None:
    """Two columns of figures can only be the groups. Of more, any may be a code, a rate or another year."""
    for origin, groups in zip(crossing.origins, judge.dimensions, strict=True):
        if groups.role != "group" or groups.is_proven or isinstance(origin.source, int):
            continue
        levels = judge.levels(groups)
        names = [groups.labels[level] for level in levels if groups.labels]
        is_plain = len(names) < 3 and max(words.total_hints(names), default=Hint.NONE) < Hint.SUBTOTAL
        sums = totals_by(groups.codes, np.nan_to_num(cells.figures) * judge.is_kept())[levels]
        if not is_plain and not is_unit(sums).all():
            cells.choices.warn(
                "groups_guessed",
                f"The groups were taken to be {quoted(names)}, and no total confirms that each counts people "
                "of its own. Name them in `marginals.groups`, or if the groups are rows, give `across`.",
            )


def _witnesses(draft: Draft, is_across: bool) -> Floats:
    """The columns, or rows, that were not asked for and count the same things. Totals are judged on all."""
    grid, roles = draft.grid, draft.roles
    rows, everything = roles.rows.having("counts"), np.arange(grid.height)
    used = roles.columns.having("counts") if is_across else roles.columns.having("percent_of")
    used = used if len(used) else roles.columns.having("counts")
    figures = np.array(
        [grid.figures(grid.names[at]) for at in used if grid.figures(grid.names[at]) is not None]
    )
    if len(figures) < len(used) or (not is_across and len(rows) > _MOST_WITNESSED):
        return np.empty((0, 0))
    if is_across:
        others = np.flatnonzero(roles.rows["reason"] == "not_chosen")
        names = [grid.labels(grid.names[at], others).cast(pl.String) for at in roles.columns.having("group")]
        labels = [" ".join(filter(None, parts)) for parts in zip(*names, strict=True)] or [""] * len(others)
        found = columns.witnesses(figures[:, rows].T, figures[:, others].T, labels)
        lines, places = np.full((len(found), len(grid.names)), np.nan), used
    else:
        spare = set(np.take(grid.names, roles.columns.having("left_out")))
        kept = columns.figure_columns(grid, set(grid.names) - spare)
        numbers = np.array([grid.figures(name) for name in kept]).reshape(len(kept), len(everything))
        found = columns.witnesses(figures[:, rows], numbers[:, rows], [*map(grid.heading, kept)])
        lines, places = np.full((len(found), grid.height), np.nan), rows
    lines[:, places] = found
    return lines


def _regroup(roles: Roles, origin: Origin, dimension: Dimension) -> None:
    """The judge may have found that the groups are another dimension than the draft's."""
    lines = roles.columns if origin.is_across else roles.rows
    if isinstance(origin.source, int) and dimension.role != "feature":
        roles.columns.give([origin.source], "group" if dimension.role == "group" else "added")
    elif origin.source == "group" and dimension.role == "other":
        lines["group"][:] = None
    elif origin.source in ("section", "outer") and dimension.role == "group":
        lines["group"][:], lines[str(origin.source)][:] = lines[str(origin.source)], None


def _restore_labels(draft: Draft, feature: Dimension) -> None:
    """Labels that came again were numbered. In a tree that adds up, their parents tell them apart."""
    choices, rows = draft.choices, draft.roles.rows
    if not choices.repeats:
        return
    used = rows.having("counts")
    plain = [choices.repeats.get(label, label) for label in rows["value"][used]]
    twice = {label for label in plain if plain.count(label) > 1}
    paths = {
        label: f"{choices.repeats.get(parent, parent)} / {own}"
        for label, own in zip(rows["value"][used], plain, strict=True)
        if feature.is_proven and own in twice and (parent := choices.parents.get(label))
    }
    rows["value"][:] = [paths.get(label) for label in rows["value"]]
    if twice - {choices.repeats.get(label, label) for label in paths} and len(choices.titles) > 1:
        raise InvalidInput(
            f"{quoted(sorted(twice))} comes more than once, so the table is several tables. Choose one of "
            f'{quoted(choices.titles)} with `marginals.where`, as in {{"section": "..."}}.',
            field="marginals.where",
            code="several_tables",
        )


def _drop_largest_total(roles: Roles, cells: Cells) -> None:
    """Among too many rows to search for sums, only the largest is looked at, and only by its name."""
    assert cells.places is not None
    largest = int(np.argmax(np.nan_to_num(cells.figures)))
    label = cells.features[0][largest]
    if isinstance(label, str) and (words.total_hints([label])[0] == Hint.WHOLE):
        roles.rows.give(
            cells.places[0][(cells.features[0] == label).fill_null(value=False).to_numpy()], "total"
        )
        cells.choices.left_out.append(LeftOut(label=label, column=cells.features[0].name, reason="total"))


def _drop_rows_without_percentages(
    grid: Grid, roles: Roles, features: Sequence[FeatureSpec], field: str, choices: Choices
) -> None:
    """Offices give no percentages for a row of few people."""
    rows, used = roles.rows.having("counts"), roles.columns.having("counts")
    cells = Crossing(grid, roles, features, field, rows, used).cells(choices)
    is_empty = np.isnan(cells.figures).reshape(len(used), -1).all(axis=0)
    roles.rows.leave_out(rows[is_empty], "empty")
    labels = cells.features[0].head(len(rows)).filter(np.asarray(is_empty)).cast(pl.String).fill_null("")
    choices.left_out += [LeftOut(label=label, column=labels.name, reason="empty") for label in labels]


def _fill_in(draft: Draft, features: int) -> None:
    """Where the guess stopped before it had labels and figures, the plainest reading stands in."""
    grid, lines = draft.grid, draft.roles.columns
    if not len(lines.having("counts")):
        names = set(columns.figure_columns(grid, set(np.take(grid.names, lines.having("feature", "group")))))
        lines.give([at for at, name in enumerate(grid.names) if name in names], "counts")
    if not len(lines.having("feature")) and not any(lines["value"]):
        labels = (columns.band_columns(grid) + columns.label_columns(grid) or grid.names)[:features]
        lines.give([grid.names.index(name) for name in labels], "feature")


@contextmanager
def _advising(advice: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput as error:
        raise InvalidInput(f"{error.message} {advice}", field=error.field, code=error.code) from None
