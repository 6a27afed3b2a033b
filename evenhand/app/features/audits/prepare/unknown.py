"""What an audit reads about its rows of unknown group. Without features or a census, memory stays flat."""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.audits.all_rows.job_input import (
    SILENT,
    VOLUNTEERED,
    Coding,
    FeatureRows,
    Tallies,
    UnknownInputs,
    UnknownSettings,
)
from evenhand.app.features.audits.asking.plan import Shortlist
from evenhand.app.features.audits.prepare.groupings import AuditedGroups
from evenhand.app.features.audits.prepare.rows import Batch
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.features.censuses import FEWEST_PEOPLE, load_census, read_cells
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.features import commonest, read_levels
from evenhand.app.tables.groups import GroupIndex
from evenhand.app.tables.outcomes import PositiveByColumn, index_outcomes, read_part
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.unknown import ASK_COLUMN
from evenhand.app.tables.weights import WeightKind
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.scoring.counts import POSITIVE

MAX_MODELLED_GROUPS = 50
MAX_CELLS = to_fit_memory(100_000_000)
"""Rows times features, where each group takes the room of 4 features and the row itself that of 8."""

_MOST_STRATA, _MOST_CENSUS_FEATURES, _MOST_CROSSED = 20, 10, 30

Marks = tuple[Bools | None, Bools | None]
"""For a batch: which rows were asked, and which were selected in the past."""


class UnknownReader:
    """It checks the request at once, and is then given each batch as the audit counts it."""

    def __init__(
        self,
        request: AuditRequest,
        tables: Tables,
        table: Table,
        index: GroupIndex,
        groupings: Sequence[AuditedGroups],
    ) -> None:
        self._request, self._table, self._index, self._groupings = request, table, index, groupings
        self.warnings: list[Notice] = []
        self._features = list(
            dict.fromkeys(table.resolve(name, "features") for name in request.features or ())
        )
        if taken := [name for name in self._features if name in index.columns]:
            raise InvalidInput(f"{quoted(taken)} defines the groups, so it is no feature.", field="features")
        self._census = None if request.census_id is None else load_census(tables, request.census_id)
        if self._census is not None:
            _require_shared_groups(self._census.groups, groupings)
        self.asked = request.asked and table.resolve(request.asked, "asked")
        """The column that marks who was asked."""
        if self.asked is None and request.disclosure == "sampled" and ASK_COLUMN in table.columns:
            self.asked = ASK_COLUMN
        past = request.past_decision
        self._past = (
            None
            if past is None
            else table.resolve(past if isinstance(past, str) else past.score, "past_decision")
        )
        self._is_silent = groupings[0].is_unknown
        self._sums = np.zeros((3, 6 * len(self._is_silent)))
        self._shortlist, self._unanswered = Shortlist(request.seed), np.zeros(2)
        self._kept: list[tuple[np.ndarray, ...]] | None = None

    def start(self, silent_people: float, kind: WeightKind | None) -> None:
        """Call this before the first batch, if any row's group is unknown."""
        self._kind = kind
        # With fewer, the estimates would give away what was inferred of each.
        if (not self._features and self._census is None) or silent_people < FEWEST_PEOPLE:
            return
        groups = max(len(grouping.names) for grouping in self._groupings)
        field = "features" if self._features else "census_id"
        if groups > MAX_MODELLED_GROUPS:
            message = (
                f"Features and a census can be used for at most {MAX_MODELLED_GROUPS} groups, and there are "
                f"{groups:,}. Name the ones to compare in `groups`, or audit without them."
            )
            raise InvalidInput(message, field=field, code="too_many_groups")
        width = len(self._features) + 2 * len(self._census.titles if self._census else ()) + 4 * groups + 8
        if self._table.row_count > MAX_CELLS // width:
            message = (
                f"With these features and groups at most {MAX_CELLS // width:,} rows can be used, and there "
                f"are {self._table.row_count:,}. Give a random sample, or audit without features and a "
                "census."
            )
            raise TooLarge(message, field=field, code="too_many_rows")
        self._kept = []

    def marks(self) -> Iterator[Marks]:
        """In step with `Table.batches`."""
        asked: Iterator[Bools | None] = repeat(None)
        if self.asked is not None:
            asked = (_is_yes(batch.to_series()) for batch in self._table.batches([self.asked]))
        return zip(asked, self._past_decisions(), strict=False)

    def _past_decisions(self) -> Iterator[Bools | None]:
        past, positive = self._request.past_decision, self._request.positive
        if past is None or self._past is None:
            yield from repeat(None)
        elif isinstance(past, str):
            positive = positive.prediction if isinstance(positive, PositiveByColumn) else positive
            columns = {"past_decision": self._past}
            try:
                index = index_outcomes(self._table, columns, positive)
            except InvalidInput:
                # The request's positive value may be meant for the other columns alone.
                index = index_outcomes(self._table, columns, None)
            yield from (codes == POSITIVE for codes in index["past_decision"].batches())
        else:
            first_row = 0
            for batch in self._table.batches([self._past]):
                yield to_numbers(batch.to_series(), "past_decision", first_row) >= past.threshold
                first_row += batch.height

    def add(self, batch: Batch, decisions: Ints, first_row: int, marks: Marks) -> None:
        is_counted, is_silent = batch.weights > 0, self._is_silent[batch.combinations]
        is_asked, was_selected = (None if each is None else each[batch.rows] for each in marks)
        origins = np.zeros(len(decisions), np.int64) + (0 if was_selected is None else was_selected)
        if is_asked is not None:
            origins[~is_asked & ~is_silent] = VOLUNTEERED
            self._unanswered += (batch.weights * is_asked) @ np.column_stack([is_silent, ~is_silent])
        cells, squares = 6 * batch.combinations + 2 * origins + decisions, batch.weights
        if self._kind == "survey":
            squares = squares**2
        for sums, amounts in zip(
            self._sums, (batch.weights, squares, is_counted.astype(np.float64)), strict=True
        ):
            sums += totals_by(cells, amounts, len(sums))
        could_ask = is_silent & is_counted
        self._shortlist.add(first_row + batch.rows[could_ask], decisions[could_ask] == 1)
        if self._kept is not None:
            columns = first_row + batch.rows, batch.combinations, decisions, origins, batch.weights
            types = np.int64, np.int32, np.int8, np.int8, np.float64
            self._kept.append(
                tuple(own[is_counted].astype(to) for own, to in zip(columns, types, strict=True))
            )

    def finish(self) -> UnknownInputs:
        tallies = Tallies(*self._sums.reshape(3, -1, 3, 2))
        if self.asked is not None and not self._unanswered.any():
            message = f"No row is marked yes in {self.asked!r}, which should say who was asked."
            raise InvalidInput(message, field="asked", code="nobody_asked")
        settings = UnknownSettings(
            disclosure=self._request.disclosure,
            gamma=self._request.gamma,
            is_counts=self._kind == "count",
            unanswered=self._unanswered[0] / max(self._unanswered.sum(), 1e-300),
        )
        mass = tallies.mass.sum(axis=1)
        codings = [_coding(grouping, self._index, mass) for grouping in self._groupings]
        are_people = self._kind != "count" or np.array_equal(tallies.mass, tallies.rows)
        shortlist = self._shortlist if are_people else None
        if self._kept is None:
            return UnknownInputs(settings, tallies, codings, shortlist)

        rows, combinations, decisions, origins, weights = map(np.concatenate, zip(*self._kept, strict=True))
        kept = slice(None) if len(rows) == self._table.row_count else rows
        found = read_levels(self._table, self._features)
        levels, cells = [each[kept] for each in found.levels], np.empty((len(rows), 0), np.uint16)
        # A sample may have been drawn within the combinations of a few features.
        sizes = [int(each.max()) + 1 for each in levels]
        if len(levels) > 1 and np.prod(sizes, dtype=float) <= _MOST_CROSSED:
            levels.append(np.ravel_multi_index(levels, sizes).astype(np.uint8))
        if self._census is not None:
            placed = read_cells(self._census, self._table)
            cells, self.warnings = placed.cells[kept], [*placed.warnings, *self._census.warnings]
            levels += [commonest(column.astype(np.int64)) for column in cells.T[:_MOST_CENSUS_FEATURES]]
        settings.is_ordered = found.is_ordered + [False] * (len(levels) - len(found.levels))
        feature_rows = FeatureRows(combinations, decisions, origins, weights, np.column_stack(levels), cells)
        return UnknownInputs(settings, tallies, codings, shortlist, feature_rows, self._census)


def _is_yes(series: pl.Series) -> Bools:
    try:
        return np.asarray(read_part(series, "asked", None) == POSITIVE)
    except InvalidInput:
        message = f"The column {series.name!r} must say yes for each row that was asked, and otherwise no."
        raise InvalidInput(message, field="asked", code="not_binary") from None


def _require_shared_groups(names: list[str], groupings: Sequence[AuditedGroups]) -> None:
    own = set(map(normalise, names))
    if all(len(own & set(map(normalise, grouping.names))) < 2 for grouping in groupings):
        raise InvalidInput(
            f"The census describes {quoted(names)}, and the audit {quoted(groupings[0].names)}. At least two "
            "groups must have the same names in both.",
            field="census_id",
            code="groups_differ",
        )


def _coding(grouping: AuditedGroups, index: GroupIndex, mass: Floats) -> Coding:
    """`mass` goes by combination and decision."""
    is_present, count = mass.any(axis=1), len(grouping.names)
    groups = np.where(
        grouping.codes >= 0, grouping.codes, np.where(grouping.is_unknown | ~is_present, SILENT, count)
    )
    labels = np.array([column.codes for column in index.labels])
    never_blank = labels[(labels[:, is_present] >= 0).all(axis=1)]
    strata = np.zeros(len(groups), np.int64)
    if len(never_blank):
        found = np.unique(never_blank[:, is_present], axis=1, return_inverse=True)[1].ravel()
        strata[is_present] = found if found.max() < _MOST_STRATA else 0

    is_silent = is_present & (groups == SILENT)
    reach = np.tile(mass[is_silent].sum(axis=0)[:, None], max(groups.max() + 1, count))
    if grouping.title is None:
        stated = labels[:, is_silent]
        for group in range(count):
            own = labels[:, [np.argmax(groups == group)]]
            reach[:, group] = ((stated < 0) | (stated == own)).all(axis=0) @ mass[is_silent]
    return Coding(groups, strata, reach)
