"""A batch's rows as sums. Each row is read as it would be in any other batch, however few come with it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.censuses import Census, UnseenLevels, sample_features
from evenhand.app.features.monitors.request import MAX_GROUPS, MonitorRequest
from evenhand.app.features.monitors.watching.batch import Batch, Facts
from evenhand.app.features.monitors.watching.blind import Measurement, measure
from evenhand.app.features.monitors.watching.counts import SUM_COUNT, Decisions, Tally
from evenhand.app.features.monitors.watching.likeness import Words
from evenhand.app.schema import Notice
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import index_groups
from evenhand.app.tables.table import Table
from evenhand.models.tables.columns import to_label
from evenhand.models.tables.labels import encode_labels
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Floats, totals_by
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.monitoring.changes import Scale
from evenhand.solvers.scoring.counts import NEGATIVE, UNLABELLED

_MOST_KINDS, _LONGEST_NAME, _LARGEST_SCORE = 500_000, 200, 1e50


class BatchReader:
    def __init__(self, settings: MonitorRequest, table: Table, is_outcomes: bool) -> None:
        self._settings, self._table, self._is_outcomes = settings, table, is_outcomes
        if is_outcomes and settings.label is None:
            raise InvalidInput(
                "This monitor has no `label`, so it keeps no error rates.", field="outcomes_only"
            )
        if is_outcomes and settings.label is not None:
            table.resolve(settings.label, "label")
        self._reader = DecisionReader(table, settings, is_part=True)
        self.weighting = self._reader.weighting
        self.warnings: list[Notice] = list(self._reader.warnings)
        self._words: dict[str, Words] = {}
        self._scale = Scale()

    def by_group(self) -> Batch:
        settings, unknown = self._settings, set(map(normalise, self._settings.unknown or []))
        index = index_groups(
            self._table,
            settings.group_by or [],
            max_groups=MAX_GROUPS if settings.groups is None else 100 * MAX_GROUPS,
            min_groups=0,
            is_unknown=lambda label: normalise(label) in unknown,
        )
        self.warnings += index.warnings
        listed = {normalise(to_label(group)) for group in settings.groups or []}
        kept = [at for at, name in enumerate(index.names) if not listed or normalise(name) in listed]
        names = [index.names[at] for at in kept]
        if any(len(name) > _LONGEST_NAME for name in names):
            message = f"A group's name is over {_LONGEST_NAME} characters. Is this the right column?"
            raise InvalidInput(message, field="group_by")
        # The last entry is where the code -1, a blank, lands.
        renumbered = np.full(len(index.names) + 1, -1)
        renumbered[kept] = np.arange(len(kept))

        sums, units, counted = np.zeros((len(names), SUM_COUNT)), np.zeros(len(names)), 0
        known, heads = np.zeros((2, 4)), np.zeros(len(index.names) + 1)
        for decisions, found in zip(self._decisions(), index.batches(), strict=True):
            codes = np.where(decisions.is_decided, renumbered[found], -1)
            sums += decisions.sums(codes, len(names))
            np.maximum.at(units, codes[codes >= 0], decisions.units[codes >= 0])
            counted += int((codes >= 0).sum())
            heads += totals_by(found + 1, decisions.heads, len(heads))
            kinds, weights = (
                2 * (found < 0) + decisions.outcomes % 2,
                decisions.weights * decisions.is_decided,
            )
            known += [totals_by(kinds, weights, 4), totals_by(kinds, weights * decisions.units, 4)]
        unlisted = {
            name[:_LONGEST_NAME]: float(people)
            for name, people in zip(index.names, heads[1:], strict=True)
            if people and normalise(name) not in listed
        }
        column = " / ".join(index.columns)
        self._words["group_by"] = Words(column, float(heads.sum()), unlisted, 0 if listed else 2)
        return Batch(self._facts(counted, names), sums, units, known.reshape(2, 2, 2))

    def by_cell(self, census: Census, measures_from: float) -> Batch:
        """A batch of `measures_from` people or more is also measured for what the features leave out."""
        table, grid, unseen = self._table, census.grid, UnseenLevels(census.grid)
        names = grid.columns(table)
        kinds, sums = np.empty((0, len(grid.titles)), np.uint16), np.empty((0, SUM_COUNT))
        unit, counted, first_row = 0.0, 0, 0
        parts = table.batches(list(dict.fromkeys(names)))
        for decisions, part in zip(self._decisions(), parts, strict=True):
            columns, before = [part[name] for name in names], len(kinds)
            cells = grid.cells(columns, table.field, first_row)
            unseen.add(columns, cells)
            rows, codes = CellRows.of(np.vstack([kinds, cells]), grid.width).distinct()
            if len(kinds := rows.cells) > _MOST_KINDS:
                message = (
                    f"The batch has over {_MOST_KINDS:,} combinations of census cells. Send it in parts."
                )
                raise TooLarge(message, field=table.field)
            sums, earlier = (
                decisions.sums(np.where(decisions.is_decided, codes[before:], -1), len(kinds)),
                sums,
            )
            sums[codes[:before]] += earlier
            unit = decisions.units.max(initial=unit, where=decisions.is_decided)
            counted, first_row = counted + int(decisions.is_decided.sum()), first_row + part.height
        self.warnings += unseen.warnings()
        tally = Tally(0, 0, 1, counted, sums, np.empty(0))
        facts, is_in = self._facts(counted, list(census.groups)), tally.people > 0
        if counted and not self._is_outcomes and tally.size >= measures_from:
            facts = replace(facts, measurement=self._measure(census, kinds, tally))
        return Batch(facts, sums[is_in], np.full(1, unit), cells=kinds[is_in], weights=tally.people[is_in])

    def _measure(self, census: Census, cells: np.ndarray, tally: Tally) -> Measurement | None:
        rows, cut = self._reader.read()[0], self._settings.cut
        is_kept, is_counts = rows.is_counted, self.weighting.kind == "count"
        values, weights = rows.values[is_kept], rows.weights[is_kept]
        sample = sample_features(census, self._table, values, weights, is_kept, is_counts=is_counts, cut=cut)
        return measure(census.tables, cells, tally, sample, cut)

    def _facts(self, counted: int, groups: list[str]) -> Facts:
        scale = self._scale if self._reader.score else None
        return Facts(self._table.row_count, counted, self._is_outcomes, groups, self._words, scale)

    def _decisions(self) -> Iterator[Decisions]:
        """In step with `Table.batches`. It gathers the words, the scale and the warnings as it goes."""
        settings, table, blanks, unlabelled = self._settings, self._table, 0, 0
        # With no `positive`, the reader itself refuses a word that it does not know.
        asked = {
            "prediction": settings.prediction,
            "label": settings.label if self._reader.has_label else None,
        }
        worded = {
            role: table.resolve(name, role)
            for role, name in asked.items()
            if name and settings.positive is not None
        }
        parts = table.batches(list(dict.fromkeys(worded.values()))) if worded else None
        for rows in self._reader.batches():
            is_decided, has_label = rows.is_counted, rows.labels != UNLABELLED
            blanks += int(np.isnan(rows.values).sum())
            if self._is_outcomes:
                unlabelled += int((is_decided & ~has_label).sum())
                is_decided &= has_label
            values = np.nan_to_num(rows.values).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
            margins = np.zeros(len(values)) if settings.cut is None else values - settings.cut
            is_selected = values == 1 if settings.cut is None else rows.values >= settings.cut
            units = rows.weights if self.weighting.kind == "survey" else np.ones(len(values))
            outcomes = 2 * rows.labels + is_selected
            decisions = Decisions(
                is_decided, outcomes, rows.weights, units, margins.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
            )
            if settings.cut is not None:
                self._scale += Scale.of(values, decisions.heads)
            part = next(parts) if parts else pl.DataFrame()
            for role, column in worded.items():
                is_no = rows.labels == NEGATIVE if role == "label" else rows.values == 0
                self._add_words(role, part[column], is_no, decisions.heads)
            yield decisions
        self.warnings += self._reader.blank_warnings(blanks)
        if unlabelled:
            message = f"Rows of this batch with no true outcome are left out: {unlabelled:,}."
            self.warnings.append(Notice(code="missing_label", message=message))

    def _add_words(self, role: str, series: pl.Series, is_no: Bools, heads: Floats) -> None:
        labels, earlier = encode_labels(series), self._words.get(role, Words(series.name, 0.0, {}, 1))
        _, *people = totals_by(labels.codes + 1, heads * is_no, len(labels.names) + 1).tolist()
        counts = Counter(earlier.counts) + Counter(dict(zip(labels.names, people, strict=True)))
        written = float(heads[labels.codes >= 0].sum())
        self._words[role] = replace(earlier, people=earlier.people + written, counts=dict(counts))
