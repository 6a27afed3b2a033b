"""Refusals and warnings about the rows that a post-processor would be fitted on."""

from collections.abc import Sequence

import numpy as np

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats
from evenhand.solvers.scoring.postprocessing.regression import Regression, Sample

MAX_TERMS = 100
MAX_ROWS = to_fit_memory(2_000_000)
MAX_CELLS = 20_000_000
MAX_LINEAR_PROGRAM_CELLS = 2_000_000
LARGEST_VALUE = 1e30

# In fewer rows, a yes/no feature can match the label by chance.
_ROWS_TO_TELL_A_COPY = 20
_SUSPECT_CORRELATION = 0.9
_ROWS_PER_COEFFICIENT = 10


def check_rows(row_count: int, term_count: int, regression: Regression) -> None:
    if row_count > MAX_ROWS:
        message = f"The table has {row_count:,} rows, past the limit of {MAX_ROWS:,}. Fit on a sample."
        raise TooLarge(message, field="data")
    is_linear_program = (regression.objective, regression.loss) == ("subgroup", "absolute")
    limit = MAX_LINEAR_PROGRAM_CELLS if is_linear_program else MAX_CELLS
    if row_count * (term_count + 1) > limit:
        raise TooLarge(
            f"{row_count:,} rows times {term_count + 1} coefficients is past the limit of {limit:,}. "
            f"Fit on a sample{', or use the squared loss' if is_linear_program else ''}.",
            field="data",
        )


def check_size(row_count: int, terms: Sequence[str], regression: Regression) -> None:
    if not terms:
        message = "Every feature has the same value in all rows, so there is nothing to score from."
        raise InvalidInput(message, field="features", code="no_usable_feature")
    if len(terms) > MAX_TERMS:
        message = f"The features make {len(terms):,} terms, past the limit of {MAX_TERMS}. Use fewer."
        raise InvalidInput(message, field="features", code="too_many_terms")
    if len(set(terms)) < len(terms):
        message = "A column is named like a value of a text feature (`feature=value`). Rename that column."
        raise InvalidInput(message, field="features")
    check_rows(row_count, len(terms), regression)


def check_sample(sample: Sample, terms: Sequence[str], names: Sequence[str], is_shared: bool) -> list[Notice]:
    counts = np.bincount(sample.groups, minlength=len(names))
    if lacking := [name for name, count in zip(names, counts, strict=True) if count < 2]:
        raise InvalidInput(
            "Each group needs 2 rows with a label, every feature and a weight above 0, and "
            f"{quoted(lacking)} "
            "has fewer. List the groups to fit in `groups`, or use coarser ones.",
            field="group_by",
            code="group_too_small",
        )
    if max(np.abs(sample.features).max(), np.abs(sample.labels).max()) > LARGEST_VALUE:
        message = f"A feature or the label is larger than {LARGEST_VALUE:g}. Rescale that column."
        raise InvalidInput(message, field="features", code="value_too_large")
    if np.ptp(sample.labels) == 0:
        message = "The label is the same in every usable row, so there is nothing to learn. Check `positive`."
        raise InvalidInput(message, field="label", code="constant_label")

    warnings = _check_leakage(sample, terms)
    needed = _ROWS_PER_COEFFICIENT * (len(terms) + 1)
    if small := [name for name, count in zip(names, counts, strict=True) if count < needed]:
        effect = "can steer the fit for everyone" if is_shared else "is overfitted"
        message = f"There are under {needed} rows for {quoted(small)}. A group so small {effect}."
        warnings.append(Notice(code="small_group", message=message))
    return warnings


def correlation(values: Floats, labels: Floats) -> float:
    """0 where either is constant."""
    first, second = values - values.mean(), labels - labels.mean()
    spread = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / spread) if spread > 0 else 0.0


def _check_leakage(sample: Sample, terms: Sequence[str]) -> list[Notice]:
    # A quantity may well follow one feature exactly; a yes/no outcome does not.
    if len(sample.labels) < _ROWS_TO_TELL_A_COPY or not np.isin(sample.labels, (0, 1)).all():
        return []
    strengths = {
        term: abs(correlation(values, sample.labels))
        for term, values in zip(terms, sample.features.T, strict=True)
    }
    if copies := [term for term, strength in strengths.items() if strength > 1 - 1e-12]:
        raise InvalidInput(
            f"The feature {quoted(copies)} is a copy of the label, which is not known when a decision is "
            "made. Remove it from features.",
            field="features",
            code="label_as_feature",
        )
    if suspects := [term for term, strength in strengths.items() if strength > _SUSPECT_CORRELATION]:
        message = (
            f"The label has a correlation above {_SUSPECT_CORRELATION} with {quoted(suspects)}. If that is "
            "recorded after the outcome, the held-out figures are too good: remove it."
        )
        return [Notice(code="possible_leakage", message=message)]
    return []
