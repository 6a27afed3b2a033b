"""An audit's columns, checked once and then read as often as needed, a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import GroupIndex, intersect, tally_labels, too_many
from evenhand.app.tables.table import Table
from evenhand.models.tables.labels import encode_labels
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by
from evenhand.solvers.scoring.counts import POSITIVE, UNLABELLED

MAX_STRATA = 5_000
MAX_STRATUM_CELLS = 50_000


@dataclass(frozen=True)
class Batch:
    """The rows that have a decision."""

    combinations: Ints
    """Of the group columns' labels: places in the groups' tally."""
    weights: Floats
    labels: Ints
    scores: Floats
    """A prediction is a score of 0 or 1."""
    strata: Ints
    """-1 where there is none."""
    rows: Ints
    """Their places in the table's batch."""
    size: int
    """Of that batch."""


@dataclass(frozen=True)
class Totals:
    """Over the rows that have a decision, for each combination of the group columns' labels."""

    rows: Floats
    weight: Floats
    unlabelled_rows: Floats
    labelled_weight: Floats
    positive_weight: Floats
    rows_without_stratum: Floats


class Strata:
    """The combinations of the `within` columns."""

    def __init__(self, table: Table, within: list[str], groups: GroupIndex) -> None:
        self._tally = tally_labels(table, within, "within", MAX_STRATA, "strata")
        self.columns = self._tally.values.columns
        if shared := [column for column in self.columns if column in groups.columns]:
            message = f"Groups cannot be compared within {quoted(shared)}, which defines them. Remove it."
            raise InvalidInput(message, field="within")
        labels = [encode_labels(series, self._tally.rows) for series in self._tally.values]
        self.names, self._codes = intersect(labels, "within")
        if not self.names:
            message = f"Every row has a blank in {quoted(self.columns)}."
            raise InvalidInput(message, field="within", code="empty_column")
        if len(self.names) > (limit := min(MAX_STRATA, MAX_STRATUM_CELLS // len(groups.names))):
            raise too_many(f"{len(self.names):,}", limit, "strata", "within")

    def batches(self) -> Iterator[Ints]:
        return (self._codes[positions] for positions in self._tally.positions())


class AuditRows:
    def __init__(self, request: AuditRequest, table: Table, groups: GroupIndex) -> None:
        self._groups = groups
        self.strata = Strata(table, request.within, groups) if request.within else None
        self.reader = DecisionReader(table, request)

    def batches(self) -> Iterator[Batch]:
        strata = self.strata.batches() if self.strata else repeat(np.array(-1))
        parts = zip(self._groups.tally.positions(), self.reader.batches(), strata, strict=False)
        for combinations, rows, stratum in parts:
            places = np.arange(len(combinations))
            columns = np.broadcast_arrays(
                combinations, rows.weights, rows.labels, rows.values, stratum, places
            )
            is_blank: Bools = np.isnan(rows.values)
            kept = ~is_blank if is_blank.any() else slice(None)
            combinations, weights, labels, scores, stratum, own = (column[kept] for column in columns)
            yield Batch(combinations, weights, labels, scores, stratum, own, len(places))

    def totals(self) -> Totals:
        sums = np.zeros((6, len(self._groups.tally.rows)))
        for batch in self.batches():
            is_labelled = batch.labels != UNLABELLED
            parts = (
                np.ones(len(batch.weights)),
                batch.weights,
                ~is_labelled,
                batch.weights * is_labelled,
                batch.weights * (batch.labels == POSITIVE),
                batch.strata < 0,
            )
            sums += [totals_by(batch.combinations, np.asarray(part, float), sums.shape[1]) for part in parts]
        return Totals(*sums)
