"""A batch's rows as sums. Each row is read as it would be in any other batch, however few come with it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses import Census, Strays
from evenhand.app.features.monitors.request import MAX_GROUPS, MonitorRequest
from evenhand.app.features.monitors.watching.counts import SUM_COUNT, Decisions
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_label, to_numbers
from evenhand.app.tables.groups import index_groups
from evenhand.app.tables.names import normalise
from evenhand.app.tables.outcomes import PositiveByColumn, read_part
from evenhand.app.tables.table import Table
from evenhand.app.tables.weights import check_weights
from evenhand.solvers.base import Floats
from evenhand.solvers.membership.rows import Cells, Rows
from evenhand.solvers.scoring.counts import NEGATIVE, POSITIVE, UNLABELLED

_MOST_KINDS, _LONGEST_NAME = 500_000, 200


@dataclass(frozen=True)
class Reduced:
    """It owes nothing to the monitor's state, so rows are read before that is locked."""

    kinds: list[str] | Cells
    """What each row of `sums` is of: a group, or for a blind monitor a cell of every table."""
    sums: Floats
    units: Floats
    """For each, the most that one decision weighs."""
    sent: int
    counted: int
    warnings: list[Notice]


def reduce_batch(settings: MonitorRequest, census: Census | None, table: Table) -> Reduced:
    return _by_group(settings, table) if census is None else _by_cell(settings, census, table)


def _by_group(settings: MonitorRequest, table: Table) -> Reduced:
    unknown = set(map(normalise, settings.unknown or []))
    index = index_groups(
        table,
        settings.group_by or [],
        max_groups=MAX_GROUPS if settings.groups is None else 100 * MAX_GROUPS,
        min_groups=0,
        is_unknown=lambda label: normalise(label) in unknown,
    )
    wanted = {normalise(to_label(group)) for group in settings.groups or index.names}
    kept = [at for at, name in enumerate(index.names) if normalise(name) in wanted]
    names = [index.names[at] for at in kept]
    if any(len(name) > _LONGEST_NAME for name in names):
        message = f"A group's name is over {_LONGEST_NAME} characters. Is this the right column?"
        raise InvalidInput(message, field="group_by")
    # The last entry is where the code -1, a blank, lands.
    renumbered = np.full(len(index.names) + 1, -1)
    renumbered[kept] = np.arange(len(kept))

    sums, units = np.zeros((len(names), SUM_COUNT)), np.zeros(len(names))
    counted, warnings = 0, list(index.warnings)
    for decisions, found in zip(_decisions(settings, table, warnings), index.batches(), strict=True):
        codes = np.where(decisions.is_decided, renumbered[found], -1)
        sums += decisions.sums(codes, len(names))
        np.maximum.at(units, codes[codes >= 0], decisions.units[codes >= 0])
        counted += int((codes >= 0).sum())
    return Reduced(names, sums, units, table.row_count, counted, warnings)


def _by_cell(settings: MonitorRequest, census: Census, table: Table) -> Reduced:
    grid, strays = census.grid, Strays(census.grid)
    names, warnings = grid.columns(table), list[Notice]()
    kinds, sums = np.empty((0, len(grid.titles)), np.uint16), np.empty((0, SUM_COUNT))
    unit, counted, first_row = 0.0, 0, 0
    parts = table.batches(list(dict.fromkeys(names)))
    for decisions, part in zip(_decisions(settings, table, warnings), parts, strict=True):
        columns, before = [part[name] for name in names], len(kinds)
        cells = grid.cells(columns, table.field, first_row)
        strays.add(columns, cells)
        rows, codes = Rows.of(np.vstack([kinds, cells]), grid.width).distinct()
        if len(kinds := rows.cells) > _MOST_KINDS:
            message = (
                f"The batch has over {_MOST_KINDS:,} combinations of the census's cells. Send it in parts."
            )
            raise TooLarge(message, field=table.field)
        sums, earlier = decisions.sums(np.where(decisions.is_decided, codes[before:], -1), len(kinds)), sums
        sums[codes[:before]] += earlier
        unit = decisions.units.max(initial=unit, where=decisions.is_decided)
        counted, first_row = counted + int(decisions.is_decided.sum()), first_row + part.height
    return Reduced(
        kinds, sums, np.full(len(kinds), unit), table.row_count, counted, warnings + strays.warnings()
    )


def _decisions(settings: MonitorRequest, table: Table, warnings: list[Notice]) -> Iterator[Decisions]:
    """In step with `Table.batches`. It adds to `warnings` as it goes."""
    weighting = check_weights(table, settings.weight, settings.weight_kind)
    warnings += weighting.warnings
    asked = {"prediction": settings.prediction, "score": settings.score, "label": settings.label}
    if settings.label is not None and normalise(settings.label) not in map(normalise, table.columns):
        message = f"This batch has no column {asked.pop('label')!r}, so it adds nothing to the error rates."
        warnings.append(Notice(code="missing_label", message=message))
    columns = {field: table.resolve(name, field) for field, name in asked.items() if name is not None}

    blanks, first_row = 0, 0
    for part in table.batches(list(dict.fromkeys([*columns.values(), *weighting.columns]))):
        outcomes = {"label": np.full(part.height, UNLABELLED)}
        for field in columns.keys() - {"score"}:
            positive = settings.positive
            positive = getattr(positive, field) if isinstance(positive, PositiveByColumn) else positive
            outcomes[field] = read_part(part[columns[field]], field, positive)
            if getattr(settings, f"blank_{field}") == "negative":
                outcomes[field][outcomes[field] == UNLABELLED] = NEGATIVE
        if isinstance(settings.threshold, float):
            scores = to_numbers(part[columns["score"]], "score", first_row)
            margins = np.nan_to_num(scores - settings.threshold).clip(-1e50, 1e50)
            is_blank, is_selected = np.isnan(scores), margins >= 0
        else:
            margins = np.zeros(part.height)
            is_blank, is_selected = outcomes["prediction"] == UNLABELLED, outcomes["prediction"] == POSITIVE
        weights = weighting.of(part)
        units = weights if weighting.kind == "survey" else np.ones(part.height)
        yield Decisions(
            ~is_blank & (weights > 0), 2 * outcomes["label"] + is_selected, weights, units, margins
        )
        blanks, first_row = blanks + int(is_blank.sum()), first_row + part.height
    if blanks:
        message = f"Rows of this batch with no decision or score are left out: {blanks:,}."
        warnings.append(Notice(code="missing_decision", message=message))
