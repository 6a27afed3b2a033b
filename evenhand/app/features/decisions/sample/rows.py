"""Reading rows whose groups are known in part, and handing them to a rule's job."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput
from evenhand.app.features.censuses import Census, compared_groups, load_census, load_evidence, read_cells
from evenhand.app.features.decisions.applicants import Applicants
from evenhand.app.features.decisions.request import DecisionRuleRequest
from evenhand.app.marginals.axis_choice import Levels
from evenhand.app.marginals.codes import settle_kind
from evenhand.app.marginals.request import FeatureSpec
from evenhand.app.schema import Notice
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.groups import index_groups
from evenhand.app.tables.outcomes import PositiveByColumn, Values, index_outcomes
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.unknown import ASK_COLUMN, is_not_stated
from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.directory import Directory
from evenhand.models.tables.labels import encode_labels
from evenhand.models.tables.names import normalise, quoted
from evenhand.solvers.base import Bools, Ints
from evenhand.solvers.membership.partial import DEFAULT_GAMMA
from evenhand.solvers.membership.rows import Cells
from evenhand.solvers.scoring.counts import POSITIVE

MAX_GROUPS = 24

_MOST_BINS, _MOST_LEVELS = 16, 400
_FEWEST_FOR_A_CATEGORY = 5
_TOLERATED_UNANSWERED = 0.1
_ROWS_FOR_AN_AXIS = 100_000


@dataclass(frozen=True, eq=False)
class KnownRows:
    applicants: Applicants
    """On the rule's own axes, one for each feature."""
    group_codes: Ints
    """-1 where unknown."""
    is_volunteer: Bools
    """Known without having been drawn for a sample."""
    gamma: float
    past_decisions: Bools | None
    census: Census | None
    census_cells: Cells | None

    def to_bundle(self) -> Bundle:
        own, bundle = self.applicants, Bundle({}, {}) if self.census is None else self.census.to_bundle()
        bundle.meta.update(
            groups=own.groups, grid=own.grid.to_json(), is_counts=own.is_counts, gamma=self.gamma
        )
        optional = {"past_decisions": self.past_decisions, "census_cells": self.census_cells}
        bundle.arrays.update(
            {name: array for name, array in optional.items() if array is not None},
            compared=own.compared,
            cells=own.cells,
            weights=own.weights,
            labels=own.labels.astype(np.int8),
            scores=own.scores,
            is_volunteer=self.is_volunteer,
            group_codes=self.group_codes.astype(np.int8),
        )
        return bundle

    @classmethod
    def from_bundle(cls, bundle: Bundle) -> "KnownRows":
        meta, arrays = bundle.meta, bundle.arrays
        applicants = Applicants(
            meta["groups"],
            arrays["compared"],
            Discretiser.from_json(meta["grid"]),
            arrays["cells"],
            arrays["weights"],
            meta["is_counts"],
            arrays["labels"].astype(np.int64),
            arrays["scores"],
        )
        return cls(
            applicants,
            arrays["group_codes"].astype(np.int64),
            arrays["is_volunteer"],
            meta["gamma"],
            arrays.get("past_decisions"),
            Census.from_bundle(bundle) if "census" in meta else None,
            arrays.get("census_cells"),
        )


def read_known_rows(
    request: DecisionRuleRequest, tables: Tables, table: Table
) -> tuple[KnownRows, Bools, list[Notice]]:
    """Also gives which of the table's rows were kept."""
    reader = DecisionReader.of_scores(table, request, request.score)
    rows, warnings = reader.read()
    is_kept = rows.is_counted
    names, codes, group_columns = _read_groups(request, table, is_kept, warnings)
    weights = rows.weights[is_kept]
    shares = np.bincount(codes[codes >= 0], weights[codes >= 0])
    compared = compared_groups(names, shares / shares.sum(), request)

    census, census_cells = None, None
    if request.census_id is not None:
        census = load_census(tables, request.census_id)
        if lacking := [name for name in names if normalise(name) not in map(normalise, census.groups)]:
            message = (
                f"The census has no group {quoted(lacking)}: it has {quoted(census.groups)}. Spell the "
                "groups alike, list labels that mean unknown in `unknown`, or leave out the census."
            )
            raise InvalidInput(message, field="census_id", code="groups_differ")
        _refuse_instruments(request.features or [], load_evidence(tables, request.census_id).instruments)
        placed = read_cells(census, table)
        census_cells, warnings = placed.cells[is_kept], warnings + placed.warnings

    features = _feature_specs(request, table, census, group_columns)
    most = max(_MOST_LEVELS // max(len(features), 1), 4)
    axes = [_axis(table, feature, is_kept, codes, most, warnings) for feature in features]
    # A grid needs an axis, and one with a single bin adds nothing to the score's own term.
    whole = Axis(table.resolve(request.score, "score"), 1.0, np.zeros(1), edges=np.empty(0))
    grid = Discretiser([axis for axis in axes if axis is not None] or [whole], [])
    cells = grid.cells([table.column(name, "features") for name in grid.columns(table)], "features")
    is_counts = reader.weighting.kind == "count"
    applicants = Applicants(
        names, compared, grid, cells[is_kept], weights, is_counts, rows.labels[is_kept], rows.values[is_kept]
    )
    past = None if request.past_decision is None else _past_decisions(request, table)[is_kept]
    return (
        KnownRows(
            applicants, codes, *_disclosure(request, table, is_kept, codes >= 0), past, census, census_cells
        ),
        is_kept,
        warnings,
    )


def _read_groups(
    request: DecisionRuleRequest, table: Table, is_kept: Bools, warnings: list[Notice]
) -> tuple[list[str], Ints, list[str]]:
    """The groups that the kept rows have, each such row's code, and the group columns."""
    listed = {normalise(label) for label in request.unknown or ()}
    index = index_groups(
        table,
        request.group_by or [],
        max_groups=MAX_GROUPS,
        is_unknown=lambda label: normalise(label) in listed,
    )
    warnings += [notice for notice in index.warnings if notice.code != "unknown_group"]
    stated = {name for labels in index.labels for name in labels.names}
    if request.unknown is None and (doubtful := sorted(filter(is_not_stated, stated))):
        message = (
            f"{quoted(doubtful)} are taken for groups. If they mean that the group is unknown, list them in "
            "`unknown`: until then the assurance covers only the people who gave a group."
        )
        warnings.append(Notice(code="labels_may_mean_unknown", message=message))
    codes = np.concatenate(list(index.batches()))[is_kept]
    present = np.unique(codes[codes >= 0])
    if len(present) < 2:
        message = "At least two groups are needed among the rows that have a score and a weight above 0."
        raise InvalidInput(message, field="group_by", code="too_few_groups")
    names = [index.names[at] for at in present]
    return names, np.where(codes < 0, -1, np.searchsorted(present, codes)), index.columns


def _disclosure(
    request: DecisionRuleRequest, table: Table, is_kept: Bools, is_known: Bools
) -> tuple[Bools, float]:
    """Which rows are known without having been drawn, and Γ."""
    is_sampled, is_volunteer = request.disclosure == "sampled", np.zeros(len(is_known), dtype=bool)
    column = request.asked or (ASK_COLUMN if ASK_COLUMN in table.columns else None)
    if is_sampled and column is not None:
        is_asked = _read_flags(table, "asked", column, None)[is_kept]
        if not (is_asked & is_known).any():
            message = f"No row with a known group is marked yes in {column!r}, which says who was asked."
            raise InvalidInput(message, field="asked", code="nobody_asked")
        is_volunteer = is_known & ~is_asked
        is_sampled = (~is_known[is_asked]).mean() <= _TOLERATED_UNANSWERED
    return is_volunteer, request.gamma or (1.0 if is_sampled else DEFAULT_GAMMA)


def _refuse_instruments(features: list[str], instruments: Census | None) -> None:
    declared = set() if instruments is None else set(map(normalise, instruments.grid.names))
    if leant_on := [name for name in features if normalise(name) in declared]:
        message = (
            f"The census declares {quoted(leant_on)} an instrument, which no decider uses, so a rule cannot "
            "read it. Leave it out of `features`. A blind audit can check the rule's decisions by it."
        )
        raise InvalidInput(message, field="features", code="reads_instrument")


def _feature_specs(
    request: DecisionRuleRequest, table: Table, census: Census | None, group_columns: list[str]
) -> list[FeatureSpec]:
    columns = [table.resolve(name, "features") for name in request.features or []]
    labelled = set()
    if census is not None:
        of_census = dict(zip(census.grid.names, census.grid.columns(table), strict=True))
        labelled = {of_census[axis.name] for axis in census.grid.axes if axis.labels is not None}
        columns += of_census.values()
    score = table.resolve(request.score, "score")
    key = [] if request.key is None else [table.resolve(request.key, "key")]
    if read := [name for name in group_columns if name in (*columns, score, *key)]:
        message = f"{read[0]!r} gives the group, which a rule never reads. It can only be in group_by."
        raise InvalidInput(message, field="features", code="reads_group")
    for field in ("label", "past_decision"):
        if (name := getattr(request, field)) is not None and table.resolve(name, field) in columns:
            message = f"{name!r} is the {field}, which is not known when a new person is decided."
            raise InvalidInput(message, field="features", code="leakage")
    return [
        FeatureSpec(name=name, kind="categorical" if name in labelled else None)
        for name in dict.fromkeys(columns)
        if name != score
    ]


def _axis(
    table: Table, feature: FeatureSpec, is_kept: Bools, groups: Ints, most: int, warnings: list[Notice]
) -> Axis | None:
    """Quantile bins of a number, or the commonest categories. None for a column that tells nobody apart."""
    column = table.column(feature.name, "features").filter(is_kept)
    if len(known := np.flatnonzero((groups >= 0) & column.is_not_null().to_numpy())):
        seen = np.unique(groups[known], return_inverse=True)[1]
        feature, assumed = settle_kind(feature, column[known], seen, np.ones(len(known)), is_repaired=False)
        # A rule's features take no "kind", and a column's name is the way to settle it.
        warnings += [_how_read(feature.name, notice.code) for notice in assumed]
    column = column.drop_nulls().gather_every(len(column) // _ROWS_FOR_AN_AXIS + 1)
    axis = None
    if column.n_unique() > 1:
        axis = Levels(feature, column, np.ones(len(column)), "features").axis(min(most, _MOST_BINS))
    if axis is not None and axis.labels is not None:
        axis = _commonest(axis, column, most)
    elif axis is not None:
        edges = axis.values[1:] if axis.edges is None else axis.edges
        axis = replace(axis, edges=edges, span=None)
    if axis is None:
        message = f"{feature.name!r} is not used, since its values are all alike or nearly all different."
        warnings.append(Notice(code="feature_unused", message=message))
    return axis


def _how_read(name: str, code: str) -> Notice:
    read = (
        "codes: its numbers have no order, and a rare or new one counts as blank. If they are amounts, end "
        "the column's name with the word amount"
        if code == "read_as_codes"
        else "an amount, so near numbers count as alike. If they are codes, such as ZIP codes, end the "
        "column's name with the word code"
    )
    return Notice(code=code, message=f"{name!r} is read as {read}.")


def _commonest(axis: Axis, column: pl.Series, most: int) -> Axis | None:
    """The others share the blank's cell."""
    labels = encode_labels(column)
    counts = np.bincount(labels.codes[labels.codes >= 0], minlength=len(labels.names))
    kept = np.sort(np.argsort(-counts, kind="stable")[: min(most, (counts >= _FEWEST_FOR_A_CATEGORY).sum())])
    if not len(kept):
        return None
    names = [labels.names[at] for at in kept]
    directory = axis.directory and Directory.of(axis.directory.listing, names)
    return replace(axis, values=np.arange(len(kept), dtype=float), labels=names, directory=directory)


def _past_decisions(request: DecisionRuleRequest, table: Table) -> Bools:
    given = request.positive
    positive = (
        given.prediction if isinstance(given, PositiveByColumn) else given if request.label is None else None
    )
    return _read_flags(table, "past_decision", request.past_decision or "", positive)


def _read_flags(table: Table, field: str, column: str, positive: Values | None) -> Bools:
    """A blank is a no."""
    index = index_outcomes(table, {field: column}, positive)[field]
    return np.asarray(np.concatenate(list(index.batches())) == POSITIVE)
