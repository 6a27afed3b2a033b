"""The rows of a blind audit or a decision rule: what both read, and hand to their jobs."""

from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses.discretisation import read_cells
from evenhand.app.features.censuses.model import Census, load_census
from evenhand.app.features.censuses.request import BlindRequest
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import match_group
from evenhand.app.tables.outcomes import index_outcomes
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.thresholds import Threshold, common_cut
from evenhand.app.tables.weights import read_row_weights
from evenhand.models.bundle import Bundle
from evenhand.models.tables.columns import read_numbers
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.raking import require_placed
from evenhand.solvers.membership.rows import CellRows, Cells
from evenhand.solvers.scoring.counts import POSITIVE, UNLABELLED
from evenhand.solvers.scoring.thresholds import ScoreDistribution


@dataclass(frozen=True, eq=False)
class People:
    """The rows that have a score or a decision, and a weight above 0."""

    census: Census
    compared: Ints
    """The groups that take part in ratios."""
    cells: Cells
    weights: Floats
    is_counts: bool
    labels: Ints
    """`NEGATIVE`, `POSITIVE` or `UNLABELLED`."""
    values: Floats
    """Scores, or decisions as 0 and 1."""

    def rows(self, marks: Ints) -> CellRows:
        return CellRows.of(self.cells, self.census.grid.width, self.weights, marks, is_counts=self.is_counts)

    def cut(self, threshold: Threshold) -> float:
        """The least score that a threshold selects."""
        if isinstance(threshold, float):
            return threshold
        if (cut := common_cut(threshold, ScoreDistribution.of(self.values, self.weights))) is None:
            message = (
                'The threshold "base_rate" needs to know each row\'s group. Give a number or a percentile.'
            )
            raise InvalidInput(message, field="threshold")
        return cut

    def to_bundle(self) -> Bundle:
        bundle = self.census.to_bundle()
        bundle.meta["is_counts"] = self.is_counts
        is_whole = bool(((self.values == 0) | (self.values == 1)).all())
        bundle.arrays.update(
            compared=self.compared,
            cells=self.cells.astype(np.min_scalar_type(self.census.grid.width), copy=False),
            weights=self.weights[:1] if self.weights.min() == self.weights.max() else self.weights,
            labels=self.labels.astype(np.int8),
            values=self.values.astype(np.int8) if is_whole else self.values,
        )
        return bundle

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "People":
        arrays = bundle.arrays
        return cls(
            Census.from_bundle(bundle),
            arrays["compared"],
            arrays["cells"].astype(np.uint16, copy=False),
            np.broadcast_to(arrays["weights"], len(arrays["cells"])),
            bundle.meta["is_counts"],
            arrays["labels"].astype(np.int64),
            arrays["values"].astype(np.float64, copy=False),
        )


def read_people(
    request: BlindRequest, tables: Tables, table: Table, score: str | None, prediction: str | None = None
) -> tuple[People, Bools, list[Notice]]:
    """From one of `score` and `prediction`. Also gives which of the table's rows were kept."""
    census = load_census(tables, request.census_id)
    compared, placed = _compared(census, request), read_cells(census, table)
    weights = read_row_weights(table, request.weight, request.weight_kind)
    named = {
        field: name
        for field, name in (("label", request.label), ("prediction", prediction))
        if name is not None
    }
    outcomes = index_outcomes(table, named, request.positive)
    codes = {field: np.concatenate(list(index.batches())) for field, index in outcomes.items()}
    labels = codes.get("label", np.full(table.row_count, UNLABELLED))
    if score is None:
        values = np.where(codes["prediction"] == UNLABELLED, np.nan, codes["prediction"] == POSITIVE)
    else:
        values = read_numbers(table, score, "score")

    field, noun = ("prediction", "decision") if score is None else ("score", "score")
    is_blank = np.isnan(values)
    is_kept = ~is_blank & (weights.values > 0)
    if not is_kept.any():
        raise InvalidInput(f"No row has a {noun} and a weight above 0.", field=field, code="empty_column")
    warnings = (
        placed.warnings
        + weights.warnings
        + [one for index in outcomes.values() for one in index.read.warnings]
    )
    if is_blank.any():
        message = f"{is_blank.sum():,} of {table.row_count:,} rows have no {noun}, and are left out."
        warnings.append(Notice(code="missing_decision", message=message))
    if "label" in codes and (unlabelled := (is_kept & (labels == UNLABELLED)).sum()):
        message = (
            f"{unlabelled:,} rows have no true outcome, and count in selection rates but not in errors. If "
            "outcomes are seen mostly for those who were selected, figures on errors are biased."
        )
        warnings.append(Notice(code="missing_label", message=message))
    kept = slice(None) if is_kept.all() else is_kept
    people = People(
        census,
        compared,
        placed.cells[kept],
        weights.values[kept],
        weights.kind == "count",
        labels[kept],
        values[kept],
    )
    if request.weight is not None or not is_kept.all():
        require_placed(census.tables, people.rows(people.labels))
    return people, is_kept, warnings


def _compared(census: Census, request: BlindRequest) -> Ints:
    asked = [match_group(name, census.groups, "groups") for name in request.groups or census.groups]
    compared = np.flatnonzero(np.isin(census.groups, asked) & (census.shares >= request.min_share))
    if len(compared) < 2:
        left = quoted([census.groups[at] for at in compared]) or "none"
        field = "groups" if request.groups else "min_share"
        raise InvalidInput(
            f"At least two groups are needed, but that leaves {left}.", field=field, code="too_few_groups"
        )
    return compared
