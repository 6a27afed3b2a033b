"""From an outcome audit's request and its table to the columns of a regression."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from evenhand.app.errors import InvalidInput, TooLarge
from evenhand.app.features.audits.outcomes.job_input import OutcomeInputs
from evenhand.app.features.audits.outcomes.request import OutcomeAuditRequest
from evenhand.app.features.audits.outcomes.result import ControlUse, OutcomeRows
from evenhand.app.jobs.kind import Prepared
from evenhand.app.schema import Notice
from evenhand.app.settings import to_fit_memory
from evenhand.app.tables.groups import Grouping, assign_groups, match_group, tally_labels
from evenhand.app.tables.table import Table, Tables
from evenhand.app.tables.unknown import unknown_by_quantity
from evenhand.app.tables.weights import read_row_weights
from evenhand.models.bundle import Bundle
from evenhand.models.tables.columns import read_numbers, to_numbers
from evenhand.models.tables.labels import encode_labels
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats

MAX_GROUPS = 100
MAX_CATEGORIES = 2_000
MAX_CELLS = to_fit_memory(8_000_000)
"""Rows times columns: the controls, the group, the outcome and the weight."""

# Past these, fourth powers leave floating point.
_LARGEST_VALUE, _MOST_PEOPLE = 1e30, 1e12
_MOST_CODES = 15


def prepare(request: OutcomeAuditRequest, tables: Tables) -> Prepared:
    table = tables.open(request.data)
    outcome = table.resolve(request.outcome, "outcome")
    coded = [table.resolve(name, "categorical") for name in request.categorical or ()]
    names = list(
        dict.fromkeys([*(table.resolve(name, "controls") for name in request.controls or ()), *coded])
    )
    if table.row_count > (limit := MAX_CELLS // (len(names) + 3)):
        raise TooLarge(
            f"The table has {table.row_count:,} rows, past the limit of {limit:,} for an outcome audit with "
            f"{len(names)} controls. Audit a sample, or use fewer controls.",
            field="data",
        )
    grouping = assign_groups(table, request.group_by, request.groups, max_groups=MAX_GROUPS)
    if taken := [name for name in names if name in (outcome, *grouping.columns)]:
        message = f"{quoted(taken)} cannot be held equal: it is the outcome, or defines the groups."
        raise InvalidInput(message, field="controls")
    weights = read_row_weights(table, request.weight, request.weight_kind)
    values = read_numbers(table, outcome, "outcome")
    controls = {name: _read_control(table, name, name in coded) for name in names}

    is_wanted = (grouping.codes >= 0) & (weights.values > 0)
    columns = {outcome: values} | {name: column for name, (column, _) in controls.items()}
    blanks = {name: is_wanted & np.isnan(column) for name, column in columns.items()}
    is_used = is_wanted & ~np.any(list(blanks.values()), axis=0)
    _check_values(columns, is_used, outcome if request.log else None)
    held, codes = np.unique(grouping.codes[is_used], return_inverse=True)
    groups = [grouping.names[code] for code in held]
    warnings = [*grouping.warnings, *weights.warnings, *_left_out(grouping, groups, blanks)]

    is_seen = ~np.isnan(values) & (weights.values > 0) & ((grouping.codes >= 0) | grouping.is_unknown)
    warnings += unknown_by_quantity(
        values[is_seen], weights.values[is_seen], grouping.is_unknown[is_seen], weights.kind == "survey"
    )

    mass = weights.values[is_used]
    if weights.kind == "count" and mass.sum() > _MOST_PEOPLE:
        message = f"The weights count {mass.sum():g} people, past the limit of {_MOST_PEOPLE:g}."
        raise InvalidInput(message, field="weight", code="bad_weight")
    arrays, uses = {"values": values[is_used], "groups": codes, "weights": mass}, {}
    for at, (name, (column, is_categorical)) in enumerate(controls.items()):
        arrays[f"control_{at}"] = column[is_used]
        uses[name] = ControlUse(kind="line", categories=None)
        distinct, inverse = np.unique(column[is_used], return_inverse=True)
        if is_categorical:
            arrays[f"control_{at}"], uses[name] = (
                inverse,
                ControlUse(kind="categories", categories=len(distinct)),
            )
        elif 2 < len(distinct) <= _MOST_CODES and (distinct == distinct.round()).all():
            message = (
                f"{name!r} holds {len(distinct)} whole numbers, and is fitted as a straight line. If they "
                "are codes, such as grades or departments, treat it as categories."
            )
            warnings.append(Notice(code="control_may_be_codes", message=message))
    if (total := sum(use.categories or 0 for use in uses.values())) > MAX_CATEGORIES:
        message = f"The controls have {total:,} categories, past the limit of {MAX_CATEGORIES:,}. Merge some."
        raise InvalidInput(message, field="controls", code="too_many_categories")

    if request.reference is None:
        # Size, unlike the highest mean, is not picked by the very noise that the tests allow for.
        sizes, sums = (np.bincount(codes, amounts) for amounts in (mass, mass * arrays["values"]))
        reference = int(np.lexsort([sums, sizes])[-1])
    else:
        reference = groups.index(match_group(request.reference, groups, "reference"))
    inputs = OutcomeInputs(
        names=groups,
        reference=reference,
        controls=uses,
        rows=OutcomeRows(
            total=table.row_count,
            audited=len(codes),
            unknown_group=grouping.unknown_rows,
            other_groups=grouping.other_rows,
            incomplete=int((grouping.codes >= 0).sum()) - len(codes),
        ),
        is_log=request.log,
        is_survey=weights.kind == "survey",
        confidence=request.confidence,
    )
    echoed = request.model_copy(update={"weight_kind": weights.kind})
    return Prepared(Bundle(inputs.model_dump(), arrays), warnings, echoed)


def _read_control(table: Table, name: str, is_coded: bool) -> tuple[Floats, bool]:
    """Numbers or codes, with NaN for a blank; and whether they are codes."""
    first = next(table.batches([name])).to_series()
    if not is_coded and first.dtype.is_temporal():
        return table.read([name]).to_series().dt.epoch("s").cast(pl.Float64).to_numpy(), False
    # Text that is nearly all numbers is a mistake to point out, and not a category for each number.
    distinct = first.drop_nulls().unique()
    is_numeric = first.dtype.is_numeric() or (
        first.dtype == pl.String
        and 0 < distinct.cast(pl.Float64, strict=False).null_count() <= len(distinct) // 20
    )
    if is_numeric and not is_coded:
        return to_numbers(table.read([name]).to_series(), "controls"), False
    tally = tally_labels(table, [name], "controls", MAX_CATEGORIES, "categories")
    codes = encode_labels(tally.values.to_series()).codes
    return np.where(codes < 0, np.nan, codes)[np.concatenate(list(tally.positions()))], True


def _check_values(columns: dict[str, Floats], is_used: Bools, logged: str | None) -> None:
    for at, (name, column) in enumerate(columns.items()):
        if (np.abs(column[is_used]) > _LARGEST_VALUE).any():
            message = f"A value of {name!r} is larger than {_LARGEST_VALUE:g}. Rescale that column."
            raise InvalidInput(message, field="controls" if at else "outcome", code="value_too_large")
    if logged is not None and (is_bad := is_used & (columns[logged] <= 0)).any():
        row = int(np.argmax(is_bad))
        raise InvalidInput(
            f"A logarithm needs a value above 0, but row {row + 1:,} has {columns[logged][row]:g} in "
            f"{logged!r}, as {is_bad.sum():,} rows do in all. Blank those, or compare without logarithms.",
            field="log",
            code="not_positive",
        )


def _left_out(grouping: Grouping, groups: Sequence[str], blanks: dict[str, Bools]) -> list[Notice]:
    warnings = []
    counts = ", ".join(f"{rows.sum():,} in {name!r}" for name, rows in blanks.items() if rows.any())
    if counts:
        message = f"Rows with a blank are left out of every figure, raw and adjusted alike: {counts}."
        warnings.append(Notice(code="incomplete_rows", message=message))
    if empty := [name for name in grouping.names if name not in groups]:
        message = f"No row of {quoted(empty)} has the outcome, every control and a weight above 0"
        if len(groups) < 2:
            message += f", which leaves fewer than 2 groups to compare. Blanks: {counts or 'none'}."
            raise InvalidInput(message, field="group_by", code="too_few_groups")
        warnings.append(Notice(code="empty_group", message=f"{message}, so they are not listed."))
    return warnings
