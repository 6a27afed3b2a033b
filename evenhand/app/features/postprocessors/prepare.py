"""From a post-processor request and its table to the arrays of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.postprocessors.checks import check_rows, check_sample, check_size, correlation
from evenhand.app.features.postprocessors.job_input import FitInputs
from evenhand.app.features.postprocessors.request import PostprocessorRequest
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import assign_groups
from evenhand.app.tables.outcomes import read_outcomes
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.thresholds import Percentile, Top, threshold_warnings, top_share
from evenhand.app.tables.weights import read_row_weights
from evenhand.models.bundle import Bundle
from evenhand.models.postprocessors.encoding import Encoding
from evenhand.models.postprocessors.model import ModelColumns
from evenhand.models.tables.columns import read_numbers, to_numbers
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.scoring.counts import UNLABELLED
from evenhand.solvers.scoring.postprocessing.regression import Regression, Sample
from evenhand.solvers.scoring.postprocessing.training import ThresholdRule

MAX_GROUPS = 100


@dataclass(frozen=True)
class _Label:
    values: Floats
    """NaN for a blank."""
    is_quantity: bool
    warnings: list[Notice]


def prepare(request: PostprocessorRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    columns = _feature_columns(request, table)
    is_shared = request.coefficients == "shared"
    regression = Regression(request.objective, request.loss, is_shared, request.intercept_penalty)
    check_rows(table.row_count, len(columns), regression)
    grouping = assign_groups(table, request.group_by, request.groups, max_groups=MAX_GROUPS)
    label = _read_label(request, table)
    weights = read_row_weights(table, request.weight, "survey").values

    is_wanted = (grouping.codes >= 0) & (weights > 0)
    # Values that only other rows hold are blanked, so that they get no term and count as unseen.
    unwanted = np.flatnonzero(~is_wanted | np.isnan(label.values))
    series = [table.read([name]).to_series().clone().scatter(unwanted, None) for name in columns]
    encodings = [Encoding.learn(column) for column in series]
    terms = [term for encoding in encodings for term in encoding.terms]
    check_size(table.row_count, terms, regression)
    features = np.hstack([encoding.encode(series.pop(0), "features") for encoding in encodings])

    score, guess = (None, []) if label.is_quantity else _score_column(request, encodings)
    arrays = {} if score is None else {"untouched": read_numbers(table, score, "score")}
    is_used = is_wanted & ~np.isnan(features.sum(1) + label.values + arrays.get("untouched", 0))
    sample = Sample(features, label.values, grouping.codes, weights).take(is_used)
    del features
    arrays = {name: values[is_used] for name, values in arrays.items()}
    warnings = [
        *grouping.warnings,
        *label.warnings,
        *guess,
        *threshold_warnings(request.threshold),
        *check_sample(sample, terms, grouping.names, is_shared),
    ]
    if blank := int((is_wanted & ~is_used).sum()):
        message = f"Rows with a blank feature, label or score are left out of the fit: {blank:,}."
        warnings.append(Notice(code="incomplete_rows", message=message))
    if score is not None and correlation(arrays["untouched"], sample.labels) < 0:
        message = (
            f"The untouched score {score!r} falls as the label rises, but is read as higher for a positive "
            "label. Its held-out figures are no fair comparison."
        )
        warnings.append(Notice(code="score_reversed", message=message))

    filled: dict[str, object] = {"score": score}
    if request.threshold is None and not label.is_quantity:
        filled["threshold"] = "overall_base_rate" if is_shared else "base_rate"
    request = request.model_copy(update=filled)
    needs_group = not is_shared or request.threshold == "base_rate"
    layout = ModelColumns(
        features=encodings,
        group_columns=grouping.columns if needs_group else [],
        group_names=grouping.names,
        are_groups_written=True,
        uses_group=needs_group or any(column in columns for column in grouping.columns),
    )
    inputs = FitInputs(
        layout=layout,
        regression=regression,
        rule=_rule(request, float(sample.weights.sum())),
        folds=request.folds,
        seed=request.seed,
        is_weighted=request.weight is not None,
    )
    return Prepared(Bundle(inputs.model_dump(), arrays | vars(sample)), warnings, request)


def _feature_columns(request: PostprocessorRequest, table: Table) -> list[str]:
    columns = [table.resolve(name, "features") for name in request.features]
    if len(set(columns)) < len(columns):
        raise InvalidInput(f"A column is named twice in {quoted(columns)}.", field="features")
    if (label := table.resolve(request.label, "label")) in columns:
        raise InvalidInput(
            f"The label {label!r} cannot be a feature: it is not known when a decision is made, and the "
            "model would only copy it. Remove it from features.",
            field="features",
            code="label_as_feature",
        )
    return columns


def _read_label(request: PostprocessorRequest, table: Table) -> _Label:
    series = table.column(request.label, "label")
    if request.positive is not None or not series.dtype.is_numeric() or series.drop_nulls().n_unique() <= 2:
        outcomes = read_outcomes({"label": series}, request.positive)["label"]
        return _Label(
            np.where(outcomes.codes == UNLABELLED, np.nan, outcomes.codes), False, outcomes.warnings
        )
    message = (
        f"The label {series.name!r} has more than two values, so it is fitted as a quantity, with no "
        "threshold, decision or index. To read it as yes/no, give `positive`."
    )
    if request.threshold is not None:
        raise InvalidInput(message, field="threshold", code="numeric_label")
    return _Label(to_numbers(series, "label"), True, [Notice(code="numeric_label", message=message)])


def _score_column(
    request: PostprocessorRequest, encodings: Sequence[Encoding]
) -> tuple[str | None, list[Notice]]:
    """The untouched score, and a warning where it is a guess."""
    if request.score is not None:
        return request.score, []
    numeric = [encoding.column for encoding in encodings if encoding.levels is None]
    if not numeric:
        message = (
            "No feature is numeric, so there is no untouched score to compare with. Name one in `score`."
        )
        return None, [Notice(code="no_untouched_score", message=message)]
    named = [column for column in numeric if "score" in column.casefold()]
    chosen = (named or numeric)[0]
    if len(named or numeric) == 1:
        return chosen, []
    message = f"The feature {chosen!r} is taken as the untouched score. If it is not, name one in `score`."
    return chosen, [Notice(code="score_assumed", message=message)]


def _rule(request: PostprocessorRequest, people: float) -> ThresholdRule | None:
    threshold = request.threshold
    if isinstance(threshold, Top):
        return ThresholdRule("top", top_share(threshold, people))
    if isinstance(threshold, Percentile):
        return ThresholdRule("percentile", threshold.percentile)
    if isinstance(threshold, str):
        return ThresholdRule("percentile", 50) if threshold == "median" else ThresholdRule(threshold)
    return None if threshold is None else ThresholdRule("value", threshold)
