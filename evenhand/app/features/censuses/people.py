"""The rows of a blind audit or a decision rule: what both read, and hand to their jobs."""

from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses.discretisation import read_cells
from evenhand.app.features.censuses.model import Census, load_census
from evenhand.app.features.censuses.request import BlindRequest
from evenhand.app.features.censuses.sensitivity import sample_features, sample_from_bundle, sample_to_bundle
from evenhand.app.schema import Notice
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import match_group
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.thresholds import Threshold, common_cut
from evenhand.models.bundle import Bundle
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.raking import require_placed
from evenhand.solvers.membership.rows import CellRows, Cells
from evenhand.solvers.membership.unexplained import FeatureSample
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
    features: FeatureSample | None = None
    """Some of the rows, from which κ follows. None in a job that an earlier release queued."""

    @property
    def marks(self) -> Ints:
        """Twice the label plus the decision, where `values` are decisions."""
        return 2 * self.labels + self.values.astype(np.int64)

    def rows(self, marks: Ints) -> CellRows:
        return CellRows.of(self.cells, self.census.grid.width, self.weights, marks, is_counts=self.is_counts)

    def cut(self, threshold: Threshold) -> float:
        return score_cut(threshold, self.values, self.weights)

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
        if self.features is not None:
            sample = sample_to_bundle(self.features)
            bundle.meta.update(sample.meta)
            bundle.arrays.update(sample.arrays)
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
            sample_from_bundle(bundle),
        )


def read_people(
    request: BlindRequest, tables: Tables, table: Table, score: str, threshold: Threshold | None = None
) -> tuple[People, Bools, list[Notice]]:
    """Rows that are still to be decided by a score. Also gives which of the table's rows were kept."""
    assert request.census_id is not None
    census = load_census(tables, request.census_id)
    return place_people(census, request, table, DecisionReader.of_scores(table, request, score), threshold)


def place_people(
    census: Census, request: BlindRequest, table: Table, reader: DecisionReader, threshold: Threshold | None
) -> tuple[People, Bools, list[Notice]]:
    """`threshold` says which decision is the rare one, that the sample of features must not miss."""
    compared, placed = compared_groups(census.groups, census.shares, request), read_cells(census, table)
    rows, warnings = reader.read()
    is_kept, is_counts = rows.is_counted, reader.weighting.kind == "count"
    kept = slice(None) if is_kept.all() else is_kept
    values, weights = rows.values[kept], rows.weights[kept]
    cut = None if threshold is None else score_cut(threshold, values, weights)
    features = sample_features(census, table, values, weights, is_kept, is_counts=is_counts, cut=cut)
    people = People(
        census, compared, placed.cells[kept], weights, is_counts, rows.labels[kept], values, features
    )
    if request.weight is not None or not is_kept.all():
        require_placed(census.tables, people.rows(people.labels))
    return people, is_kept, placed.warnings + warnings


def score_cut(threshold: Threshold, scores: Floats, weights: Floats) -> float:
    """The least score that a threshold selects."""
    if isinstance(threshold, float):
        return threshold
    if (cut := common_cut(threshold, ScoreDistribution.of(scores, weights))) is None:
        message = 'The threshold "base_rate" needs to know each row\'s group. Give a number or a percentile.'
        raise InvalidInput(message, field="threshold")
    return cut


def compared_groups(groups: list[str], shares: Floats, request: BlindRequest) -> Ints:
    """Those that take part in ratios."""
    asked = [match_group(name, groups, "groups") for name in request.groups or groups]
    compared = np.flatnonzero(np.isin(groups, asked) & (shares >= request.min_share))
    if len(compared) < 2:
        left = quoted([groups[at] for at in compared]) or "none"
        field = "groups" if request.groups else "min_share"
        raise InvalidInput(
            f"At least two groups are needed, but that leaves {left}.", field=field, code="too_few_groups"
        )
    return compared
