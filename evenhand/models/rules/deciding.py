"""Deciding a table's rows by a rule."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from evenhand.models.census import FEWEST_PEOPLE
from evenhand.models.census.unseen_levels import count_unseen, unseen_warnings
from evenhand.models.drift import Drift
from evenhand.models.errors import Notice
from evenhand.models.model import Application, Counts, Edit, Options, Row, Summary, require_free, require_keys
from evenhand.models.rules.rule import DECISION_COLUMN, StoredRule
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.transport.projection import count_reached

_UNDECIDED = -1
_FEWEST_FOR_A_RATIO = 200
_TOLERATED_DRIFT = 0.05
# Each of many tables has its own chance of looking odd, so the usual margin is half as wide again.
_WIDENING = 1.5


class Deciding(Application):
    """Rows are decided in the first pass, which needs the decisions for its report."""

    def __init__(self, stored: StoredRule, table: Table, options: Options) -> None:
        require_free([DECISION_COLUMN], table)
        self.table, self._stored = table, stored
        self._score, self._features = table.resolve(stored.score, "data"), stored.grid.columns(table)
        self._key = stored.key and table.resolve(stored.key, "data")
        if self._key:
            table.keep_verbatim(self._key)
        self.reads = list(dict.fromkeys([self._score, *self._features, *filter(None, [self._key])]))
        self._decisions = np.empty(table.row_count, np.int8)

    def count(self, batch: pl.DataFrame, first_row: int) -> Counts:
        stored, grid = self._stored, self._stored.grid
        columns, keys = [batch[name] for name in self._features], batch[self._key] if self._key else None
        scores = to_numbers(batch[self._score], "data", first_row)
        cells = grid.cells(columns, "data", first_row)
        if keys is not None:
            require_keys(keys, first_row)
        has_score = ~np.isnan(scores)
        known_scores = np.where(has_score, scores, 0)
        probabilities = stored.probabilities(cells, known_scores)

        def draws(near: Ints) -> Floats:
            return stored.draws(cells[near], None if keys is None else keys.gather(near), scores[near])

        is_positive = stored.decide(scores, probabilities, draws) & has_score
        self._decisions[first_row : first_row + batch.height] = np.where(has_score, is_positive, _UNDECIDED)
        deciles = count_reached(stored.score_edges, scores[has_score])
        return {
            "rows": batch.height,
            "selected": int(is_positive.sum()),
            "changed": int((is_positive != (scores >= stored.threshold_before)).sum()),
            "people_by_group": has_score @ probabilities,
            "selected_by_group": is_positive @ probabilities,
            "cells": np.bincount((cells if has_score.all() else cells[has_score]).ravel(), None, grid.width),
            "scores": np.bincount(deciles, minlength=len(stored.score_mass)),
            "unseen": count_unseen(grid, columns, cells),
        }

    def summarise(self, counts: Counts) -> Summary:
        stored, rows, decided = self._stored, counts["rows"], int(counts["scores"].sum())
        drift, warnings = _drift(stored, counts) if decided >= FEWEST_PEOPLE else (None, [])
        ratio = _impact_ratio(stored, counts) if decided >= _FEWEST_FOR_A_RATIO else None
        if ratio is not None and ratio < stored.min_impact_ratio:
            message = (
                f"On these rows the impact ratio is estimated at {ratio:.2f}, under the "
                f"{stored.min_impact_ratio:g} asked for."
            )
            if stored.score_knots is not None:
                message += " That rests on the rule's own model of the groups: audit a sample to be sure."
            warnings.append(Notice(code="ratio_below", message=message))
        if undecided := rows - decided:
            message = f"{undecided:,} of {rows:,} rows have no score, and so no decision."
            warnings.append(Notice(code="undecided_rows", message=message))
        report = {
            "row_count": rows,
            "selected": counts["selected"],
            "undecided": undecided,
            "changed": counts["changed"],
            "drift": drift and drift.distance,
            "drift_by_chance": drift and drift.by_chance,
            "estimated_impact_ratio": ratio,
        }
        is_warned = np.array([not stored.is_own_score(axis) for axis in stored.grid.axes])
        unseen = counts["unseen"] | {
            name: counts["unseen"][name] * is_warned for name in ("blank", "inexact")
        }
        return Summary(report, [*stored.warnings, *unseen_warnings(stored.grid, unseen), *warnings])

    def edits(self, batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        own = self._decisions[first_row : first_row + batch.height]
        column = pl.Series(DECISION_COLUMN, own.astype(np.int64))
        yield Edit([column.set(column == _UNDECIDED, None) if own.min() == _UNDECIDED else column])


def decide_row(stored: StoredRule, row: Row, options: Options) -> tuple[Row, Summary] | None:
    if DECISION_COLUMN in row or (decision := stored.decide_one(row)) is None:
        return None
    changed = int(decision != (row[stored.score] >= stored.threshold_before))
    report = {"row_count": 1, "selected": decision, "undecided": 0, "changed": changed}
    unmeasured = {"drift": None, "drift_by_chance": None, "estimated_impact_ratio": None}
    return row | {DECISION_COLUMN: decision}, Summary(report | unmeasured, stored.warnings)


def _impact_ratio(stored: StoredRule, counts: Counts) -> float | None:
    """The lowest estimated rate of the favourable decision over the highest."""
    people, selected = counts["people_by_group"], counts["selected_by_group"]
    favoured = selected if stored.sign > 0 else people - selected
    rates = favoured[stored.compared] / np.maximum(people[stored.compared], 1e-300)
    return max(float(rates.min() / rates.max()), 0.0) if rates.max() > 1e-9 else None


def _drift(stored: StoredRule, counts: Counts) -> tuple[Drift, list[Notice]]:
    """The largest drift, over the score's deciles and each table."""
    starts = stored.grid.starts[1:-1]
    now = [counts["scores"], *np.split(counts["cells"], starts)]
    then = [stored.score_mass, *np.split(stored.cell_mass, starts)]
    drifts = [Drift.between(new, old, stored.size) for new, old in zip(now, then, strict=True)]
    excesses = [drift.excess(_TOLERATED_DRIFT, _WIDENING) for drift in drifts]
    at, largest = int(np.argmax(excesses)), max(drifts, key=lambda drift: drift.distance)
    if excesses[at] <= 0:
        return largest, []
    message = (
        "These rows have drifted from those that the rule was made on: on "
        f"{[stored.score, *stored.grid.titles][at]!r} they are {drifts[at].distance:.2f} away in total "
        f"variation, where sampling would give {drifts[at].by_chance:.2f}. The ratio and the share selected "
        "are in doubt. Make the rule again from recent rows."
    )
    return largest, [Notice(code="drift", message=message)]
