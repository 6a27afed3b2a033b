"""Scoring a table's rows by a post-processor."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from evenhand.models.errors import Notice
from evenhand.models.model import Application, Counts, Edit, Options, Row, Summary, require_free
from evenhand.models.postprocessors.encoding import known_codes
from evenhand.models.postprocessors.model import USES_GROUP, PostprocessorModel
from evenhand.models.tables.columns import to_labels
from evenhand.models.tables.inline import is_plain_word
from evenhand.models.tables.labels import SEPARATOR
from evenhand.models.tables.names import quoted
from evenhand.models.tables.table import Table
from evenhand.solvers.base import Ints
from evenhand.solvers.scoring.postprocessing.linear import is_positive

SCORE_COLUMN, DECISION_COLUMN = "_score", "_decision"

# So many rows' scores are kept from the first pass for the second.
_REMEMBERED_ROWS = 1 << 22


class Scoring(Application):
    def __init__(self, model: PostprocessorModel, table: Table, options: Options) -> None:
        self.table, self._model = table, model
        self._features = [table.resolve(feature.column, "data") for feature in model.columns.features]
        self._group_by = [table.resolve(name, "data") for name in model.columns.group_columns]
        self.reads = list(dict.fromkeys(self._features + self._group_by))
        if model.columns.are_groups_written:
            for name in self._group_by:
                table.keep_verbatim(name)
        require_free([SCORE_COLUMN, DECISION_COLUMN], table)
        self._scored: dict[tuple[int, int], list[pl.Series]] = {}

    def count(self, batch: pl.DataFrame, first_row: int) -> Counts:
        scored = self._score(batch, first_row)
        if first_row + batch.height <= _REMEMBERED_ROWS:
            self._scored[first_row, batch.height] = scored
        return {"rows": batch.height, "unscored": scored[0].null_count()}

    def summarise(self, counts: Counts) -> Summary:
        return _summary(self._model, counts["rows"], counts["unscored"], self.reads)

    def edits(self, batch: pl.DataFrame, first_row: int) -> Iterator[Edit]:
        yield Edit(self._scored.pop((first_row, batch.height), []) or self._score(batch, first_row))

    def _score(self, batch: pl.DataFrame, first_row: int) -> list[pl.Series]:
        """Score and decision are null for a row with a blank, and the decision where its group has no cut."""
        encodings, fitted = self._model.columns.features, self._model.postprocessor
        terms = np.concatenate(
            [
                encoding.encode(batch[name], "data", first_row).T
                for encoding, name in zip(encodings, self._features, strict=True)
            ]
        ).T
        groups = self._groups(batch, first_row)
        scores = np.where(groups < 0, np.nan, fitted.model.scores(terms, groups))
        scored = [pl.Series(SCORE_COLUMN, scores, nan_to_null=True)]
        if fitted.cuts is not None:
            cuts = fitted.cuts[groups]
            decisions = np.where(np.isnan(scores + cuts), np.nan, is_positive(scores, cuts))
            scored.append(pl.Series(DECISION_COLUMN, decisions, nan_to_null=True).cast(pl.Int64))
        return scored

    def _groups(self, batch: pl.DataFrame, first_row: int) -> Ints:
        if not self._group_by:
            return np.zeros(batch.height, dtype=np.int64)
        names, *others = (to_labels(batch[name]) for name in self._group_by)
        if others:
            names, *others = (labels.str.strip_chars().replace("", None) for labels in (names, *others))
        for other in others:
            names = names + SEPARATOR + other
        names = names.rename(SEPARATOR.join(self._group_by))
        return known_codes(names, self._model.columns.group_names, "group", "data", first_row)


def score_row(model: PostprocessorModel, row: Row, options: Options) -> tuple[Row, Summary] | None:
    columns, fitted = model.columns, model.postprocessor
    if SCORE_COLUMN in row or DECISION_COLUMN in row:
        return None
    terms: list[float] = []
    for feature in columns.features:
        value: Any = row.get(feature.column)
        if feature.levels is None and type(value) in (int, float) and abs(value) < 2**53:
            terms.append(value)
        elif feature.levels is not None and is_plain_word(value) and value in feature.levels:
            terms += [value == level for level in feature.levels[1:]]
        else:
            return None
    group = 0
    if labels := [row.get(name) for name in columns.group_columns]:
        if not all(type(label) is int or is_plain_word(label) for label in labels):
            return None
        if (name := SEPARATOR.join(map(str, labels))) not in columns.group_names:
            return None
        group = columns.group_names.index(name)
    own = group if len(fitted.model.intercepts) > 1 else 0
    score = fitted.model.intercepts.item(own)
    for term, coefficient in zip(terms, fitted.model.coefficients[own].tolist(), strict=True):
        score += term * coefficient
    added: dict[str, float | None] = {SCORE_COLUMN: score}
    if fitted.cuts is not None:
        cut = fitted.cuts.item(group)
        added[DECISION_COLUMN] = None if math.isnan(cut) else int(is_positive(score, cut))
    return row | added, _summary(model, 1, 0, [])


def _summary(model: PostprocessorModel, rows: int, unscored: int, reads: list[str]) -> Summary:
    uses_group = model.columns.uses_group
    warnings = [USES_GROUP] if uses_group else []
    if unscored:
        message = f"{unscored:,} of {rows:,} rows have a blank in {quoted(reads)}, and so no score."
        warnings.append(Notice(code="unscored_rows", message=message))
    if model.undecided:
        message = f"The score is constant for {quoted(model.undecided)}, so their rows get no decision."
        warnings.append(Notice(code="constant_score", message=message))
    return Summary({"row_count": rows, "unscored": unscored, "uses_group": uses_group}, warnings)
