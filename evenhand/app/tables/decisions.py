"""Rows of decisions: the request fields that describe them, and their one reader.

Audits, blind audits, rules and monitors all read through here. What is known of the rows' groups is read
beside it, in step with `Table.batches`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from evenhand.app.errors import InvalidInput
from evenhand.app.schema import Notice, RequestModel
from evenhand.app.tables.outcomes import Blank, PositiveByColumn, Values, index_outcomes, read_part
from evenhand.app.tables.table import Table
from evenhand.app.tables.thresholds import Threshold
from evenhand.app.tables.weights import WeightKind, check_weights
from evenhand.models.tables.columns import to_numbers
from evenhand.models.tables.names import normalise
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.scoring.counts import NEGATIVE, UNLABELLED


class OutcomeFields(RequestModel):
    """What any request about decisions says of their true outcomes and weights."""

    label: str | None = None
    """The column of true outcomes. Without it there are no error rates."""
    positive: Values | PositiveByColumn | None = None
    """The value or values that mean "yes" in `label` and `prediction`, or an object that gives them for
    each. Not needed for yes/no, true/false, 1/0 or 1/-1."""
    blank_label: Blank | None = None
    """What a blank true outcome means. Default: unknown, but negative if the only other value is the
    positive."""
    favourable: Literal["positive", "negative"] = "positive"
    """The decision that a person would want. Impact ratios compare the shares who get it, so say
    `negative` where a positive decision is a flag for risk or fraud."""
    weight: str | None = None
    """A column of row weights."""
    weight_kind: WeightKind | None = None
    """`survey`: a row is one sampled person, and the scale of the weights means nothing. `count`: a row
    stands for that many observed people. Intervals and tests differ. Default: `survey`, but `count` for the
    `_weight` of split repaired rows."""

    @model_validator(mode="after")
    def _kind_of_a_weight(self) -> Self:
        if self.weight_kind is not None and self.weight is None:
            raise ValueError("weight_kind needs a weight column")
        return self


class DecisionFields(OutcomeFields):
    """What a request says of decisions that are already made, as a column or as a score and a threshold."""

    prediction: str | None = None
    """The column of decisions. Give this, or `score` and `threshold`."""
    score: str | None = None
    """The column of numeric scores."""
    threshold: Threshold | None = None
    """A number: scores at or above it are positive. `{"percentile": p}` or `"median"`: scores above that
    point of the whole sample are. `{"top": k}`: the k highest are, with ties."""
    blank_prediction: Blank | None = None
    """What a blank decision means. Default: unknown, but negative if the only other value is the positive."""

    def default_threshold(self) -> Threshold | None:
        """The threshold of a score that is given without one. By default there is none."""
        return None

    @model_validator(mode="after")
    def _one_kind_of_decision(self) -> Self:
        if (self.prediction is None) == (self.score is None):
            raise ValueError("Give either prediction (a column of decisions), or score with threshold")
        if self.score is not None and self.threshold is None:
            self.threshold = self.default_threshold()
        if self.score is not None and self.threshold is None:
            raise ValueError("A score needs a threshold, such as a number at or above which it is positive")
        if self.score is None and self.threshold is not None:
            raise ValueError("A threshold applies to a score: give the column as score, not as prediction")
        return self


@dataclass(frozen=True)
class DecisionRows:
    """Some or all of a table's rows, in order, blank ones included."""

    values: Floats
    """Scores, or decisions as 0 and 1. NaN where there is none."""
    weights: Floats
    labels: Ints
    """`NEGATIVE`, `POSITIVE` or `UNLABELLED`."""

    @property
    def is_counted(self) -> Bools:
        """Which rows have a score or a decision, and a weight above 0."""
        return ~np.isnan(self.values) & (self.weights > 0)


class DecisionReader:
    """A table's decisions, checked once and then read as often as needed, a batch at a time.

    With `is_part`, the table is one of many, as a monitor's batch is. A value then means the same whatever
    values come with it, and the column of true outcomes may be absent.
    """

    def __init__(self, table: Table, fields: DecisionFields, *, is_part: bool = False) -> None:
        self._table, self._fields = table, fields
        self.weighting = check_weights(table, fields.weight, fields.weight_kind)
        self.warnings = list(self.weighting.warnings)
        """About how the columns were read. `blank_warnings` gives those about their blanks."""
        named = {"label": fields.label, "prediction": fields.prediction}
        if is_part and fields.label and normalise(fields.label) not in map(normalise, table.columns):
            message = f"This batch has no column {named.pop('label')!r}, so it adds nothing to error rates."
            self.warnings.append(Notice(code="missing_label", message=message))
        self._columns = {
            field: table.resolve(name, field) for field, name in named.items() if name is not None
        }
        self._blanks = {"label": fields.blank_label, "prediction": fields.blank_prediction}
        self._indexes = {} if is_part else index_outcomes(table, self._columns, fields.positive, self._blanks)
        self.warnings += [notice for index in self._indexes.values() for notice in index.read.warnings]
        self.score = None if fields.score is None else table.resolve(fields.score, "score")
        """The column, as the table spells it."""

    @classmethod
    def of_scores(cls, table: Table, fields: OutcomeFields, score: str) -> Self:
        """For decisions that are still to be made, as a rule's are."""
        shared = {name: getattr(fields, name) for name in OutcomeFields.model_fields}
        return cls(table, DecisionFields.model_construct(**shared, score=score))

    @property
    def has_label(self) -> bool:
        return "label" in self._columns

    @property
    def positive(self) -> dict[str, list[str]]:
        """The values that were read as positive, for `label` and `prediction`."""
        return {field: index.read.positive for field, index in self._indexes.items()}

    def scores(self) -> Iterator[tuple[Floats, Floats]]:
        """The `values` and `weights` of `batches`, without reading the labels."""
        if self.score is None:
            weighted = self._table.batches(self.weighting.columns) if self.weighting.column else None
            for codes in self._outcomes("prediction"):
                weights = self.weighting.of(next(weighted)) if weighted else np.ones(len(codes))
                yield np.where(codes == UNLABELLED, np.nan, codes), weights
            return
        first_row = 0
        for batch in self._table.batches([self.score, *self.weighting.columns]):
            yield to_numbers(batch[self.score], "score", first_row), self.weighting.of(batch)
            first_row += batch.height

    def batches(self) -> Iterator[DecisionRows]:
        """Every row, in step with `Table.batches`."""
        labels = self._outcomes("label") if self.has_label else None
        for values, weights in self.scores():
            yield DecisionRows(values, weights, next(labels) if labels else np.full(len(values), UNLABELLED))

    def read(self) -> tuple[DecisionRows, list[Notice]]:
        """Every row at once, with all the warnings. At least one row is counted."""
        parts = [(part.values, part.weights, part.labels) for part in self.batches()]
        rows = DecisionRows(*map(np.concatenate, zip(*parts, strict=True)))
        if not (is_counted := rows.is_counted).any():
            field, noun = ("prediction", "decision") if self.score is None else ("score", "score")
            raise InvalidInput(f"No row has a {noun} and a weight above 0.", field=field, code="empty_column")
        undecided, unlabelled = np.isnan(rows.values).sum(), (is_counted & (rows.labels == UNLABELLED)).sum()
        return rows, self.warnings + self.blank_warnings(int(undecided), int(unlabelled))

    def blank_warnings(self, undecided: int, unlabelled: int = 0) -> list[Notice]:
        """From the numbers of rows with no decision, and with a decision but no true outcome."""
        warnings = []
        if undecided:
            noun = "decision" if self.score is None else "score"
            message = f"{undecided:,} of {self._table.row_count:,} rows have no {noun}, and are left out."
            warnings.append(Notice(code="missing_decision", message=message))
        if self.has_label and unlabelled:
            message = (
                f"Rows with a blank label count in selection rates, but not in error rates: {unlabelled:,}. "
                "If outcomes are seen mostly for those who were selected, the error rates are biased."
            )
            warnings.append(Notice(code="missing_label", message=message))
        return warnings

    def _outcomes(self, field: str) -> Iterator[Ints]:
        if field in self._indexes:
            yield from self._indexes[field].batches()
            return
        positive = self._fields.positive
        positive = getattr(positive, field) if isinstance(positive, PositiveByColumn) else positive
        blank = NEGATIVE if self._blanks[field] == "negative" else UNLABELLED
        for batch in self._table.batches([self._columns[field]]):
            codes = read_part(batch.to_series(), field, positive)
            yield np.where(codes == UNLABELLED, blank, codes)
