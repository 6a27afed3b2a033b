"""Ready-made probabilities of each row's group, as surgeo, wru and zrp give them."""

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.blind_audits.request import BlindAuditRequest
from evenhand.app.features.blind_audits.way_forward import sampling_frame
from evenhand.app.features.censuses import Census, People, compared_groups, score_cut
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.decisions import DecisionReader
from evenhand.app.tables.table import Table
from evenhand.models.axis import Axis
from evenhand.models.bundle import Bundle
from evenhand.models.census import Discretiser
from evenhand.models.tables.columns import read_numbers
from evenhand.solvers.base import Floats, totals_by
from evenhand.solvers.membership.audit import MARKS
from evenhand.solvers.membership.pooling import pool, sums_by
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.unexplained import FeatureSample, sample_rows

MAX_FIGURES = to_fit_memory(40_000_000)
"""Rows times groups, where a row's decision, label and weight take the room of four groups."""

_ROUNDING, _MOST_CLASSES, _ROWS_A_CLASS = 0.05, 128, 40
_EXACT, _MOST_CERTAIN = 1e12, 0.9


def read_probabilities(table: Table, columns: dict[str, str]) -> Floats:
    """Shape (rows, groups). A row sums to 1, or to 0 if it is all blank. Blanks share what the rest leave."""
    if table.row_count > (most := MAX_FIGURES // (len(columns) + 4)):
        message = (
            f"At most {most:,} rows can be used, and there are {table.row_count:,}. Give a random sample."
        )
        raise TooLarge(message, field=table.field, code="too_many_rows")
    figures = np.column_stack(
        [read_numbers(table, column, f"probabilities.{group}") for group, column in columns.items()]
    )
    is_blank = np.isnan(figures)
    blanks, figures = is_blank.sum(axis=1), np.where(is_blank, 0, figures)
    sums, is_empty = figures.sum(axis=1), blanks == len(columns)
    if is_empty.all():
        raise InvalidInput("No row has any probability.", field="probabilities", code="empty_column")
    # A row with blanks cannot show its own scale.
    is_percent = np.where(blanks > 0, np.median(sums[~is_empty]), sums) > 1 + _ROUNDING
    unit = np.where(is_percent, 100.0, 1.0)
    is_wrong = (sums > unit * (1 + _ROUNDING)) | ((blanks == 0) & (sums < unit * (1 - _ROUNDING)))
    if (is_wrong := is_wrong | (figures < 0).any(axis=1)).any():
        row = int(is_wrong.argmax())
        found = "has a negative one" if figures[row].min() < 0 else f"adds up to {sums[row]:.4g}"
        message = (
            f"Each row's probabilities must add up to about 1 or 100, but row {row + 1:,} {found}. Name a "
            "column for every group: `groups` then chooses those to compare."
        )
        raise InvalidInput(message, field="probabilities", code="not_probabilities")
    left = np.where(is_empty, 0, np.maximum(unit - sums, 0) / np.maximum(blanks, 1))
    figures += is_blank * left[:, None]
    return np.asarray(figures / np.maximum(figures.sum(axis=1, keepdims=True), 1e-300))


def read_as_people(
    request: BlindAuditRequest, table: Table, reader: DecisionReader
) -> tuple[People, Bundle, list[Notice]]:
    """The rows that have probabilities, decided, in a census of one table that is made of those; and what
    else the job needs.

    Rows with none are taken to have the same mix of groups as the others with their decision.
    """
    groups = list(request.probabilities or {})
    probabilities = read_probabilities(table, request.probabilities or {})
    rows, warnings = reader.read()
    is_counted = rows.is_counted
    values, weights, labels = rows.values[is_counted], rows.weights[is_counted], rows.labels[is_counted]
    cut = None if request.threshold is None else score_cut(request.threshold, values, weights)
    decisions = (values >= (1 if cut is None else cut)).astype(np.int64)
    is_counts = reader.weighting.kind == "count"
    inputs = sampling_frame(np.flatnonzero(is_counted), decisions.astype(float), weights, is_counts=is_counts)
    is_given = (probabilities.sum(axis=1) > 0)[is_counted]
    everyone, given = (totals_by(decisions, weights * own, 2) for own in (1, is_given))
    if ((everyone > 0) & (given == 0)).any():
        message = (
            "No row with one of the two decisions has any probability, so the groups cannot be compared."
        )
        raise InvalidInput(message, field="probabilities", code="empty_column")
    marks = 2 * labels.astype(np.int64) + decisions
    inputs.arrays["blank"] = totals_by(marks, weights * ~is_given, MARKS) / weights.sum()
    if not is_given.all():
        message = (
            f"{(~is_given).sum():,} of {len(is_given):,} rows have no probabilities. They are taken to "
            "have the same mix of groups as the other rows with their decision."
        )
        warnings.append(Notice(code="missing_probabilities", message=message))
    probabilities = probabilities[is_counted][is_given]
    if (is_empty := ~probabilities.any(axis=0)).any():
        message = f"Every probability of {groups[is_empty.argmax()]!r} is 0. Leave that group out."
        raise InvalidInput(message, field="probabilities", code="empty_group")
    values, own, labels = values[is_given], weights[is_given], labels[is_given]
    weights = (
        own * (everyone / np.maximum(given, 1e-300))[decisions[is_given]] * (given.sum() / everyone.sum())
    )

    size = weights.sum() if is_counts else len(weights)
    classes = pool(np.sqrt(probabilities), weights, int(np.clip(size // _ROWS_A_CLASS, 4, _MOST_CLASSES)))
    census = _census(groups, sums_by(classes, weights[:, None] * probabilities))
    sampled, sample_weights = sample_rows(values, weights, cut)
    is_categorical = np.zeros(len(groups), dtype=bool)
    sample = FeatureSample(probabilities[sampled], is_categorical, values[sampled], sample_weights, is_counts)
    compared, cells = compared_groups(groups, census.shares, request), classes[:, None].astype(np.uint16)
    people = People(
        census, compared, cells, weights, is_counts, labels, decisions[is_given].astype(float), sample
    )
    inputs.meta.update(threshold=cut, has_features=not request.instrument, lacks_sizes=True)
    inputs.meta.update(matched=float(given.sum() / everyone.sum()), row_count=len(decisions))
    inputs.meta["is_guessed"] = bool((probabilities.max(axis=1) > 1 - 1e-6).mean() > _MOST_CERTAIN)
    inputs.arrays["bisg"] = sums_by(decisions[is_given], own[:, None] * probabilities, 2)
    inputs.arrays["by_mark"] = sums_by(
        people.marks, (weights / weights.sum())[:, None] * probabilities, MARKS
    )
    return people, inputs, warnings


def _census(groups: list[str], mass: Floats) -> Census:
    labels = [f"class {at + 1}" for at in range(len(mass))]
    axis = Axis("probabilities", 1.0, np.arange(len(mass), dtype=np.float64), labels)
    tables = CensusTables.of([np.vstack([mass, np.zeros(len(groups))])], mass.sum(axis=0), [_EXACT])
    return Census(groups, Discretiser([axis], []), tables, [0], [])
