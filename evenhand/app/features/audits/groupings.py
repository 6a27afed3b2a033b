"""The ways in which an audit groups its rows: the intersections, and each attribute alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.schema import Notice
from evenhand.app.tables.columns import to_label
from evenhand.app.tables.groups import assign_groups
from evenhand.app.tables.names import match_name, quoted
from evenhand.app.tables.table import Table
from evenhand.solvers.base import Bools, Floats, Ints

MAX_GROUPS = 500


@dataclass(frozen=True)
class AuditedGroups:
    """The groups that have weight among the audited rows."""

    title: str | None
    names: list[str]
    codes: Ints
    """For each row, an index into `names`, or -1."""
    is_unknown: Bools
    """The audited rows that have a blank for their group."""
    reference: int | None = None

    @classmethod
    def among(
        cls, title: str | None, names: list[str], codes: Ints, is_audited: Bools, weights: Floats
    ) -> Self:
        is_unknown = is_audited & (codes < 0)
        codes = np.where(is_audited, codes, -1)
        has_weight = np.bincount(codes + 1, weights, len(names) + 1)[1:] > 0
        renumbered = np.append(np.where(has_weight, np.cumsum(has_weight) - 1, -1), -1)
        kept = [name for name, is_kept in zip(names, has_weight, strict=True) if is_kept]
        return cls(title, kept, renumbered[codes], is_unknown)


def read_groupings(
    request: AuditRequest, table: Table, has_decision: Bools, weights: Floats
) -> tuple[list[AuditedGroups], list[Notice]]:
    """The intersections, then each attribute alone where there are several."""
    grouping = assign_groups(table, request.group_by, request.groups, max_groups=MAX_GROUPS)
    alone = []
    if len(grouping.columns) > 1 or grouping.other_rows:
        limit = MAX_GROUPS if request.groups is None else table.row_count
        alone = [assign_groups(table, [name], max_groups=limit, min_groups=1) for name in grouping.columns]
    is_audited = has_decision
    if grouping.other_rows:
        is_other = (grouping.codes < 0) & np.all([attribute.codes >= 0 for attribute in alone], axis=0)
        is_audited = has_decision & ~is_other

    main = AuditedGroups.among(None, grouping.names, grouping.codes, is_audited, weights)
    warnings = list(grouping.warnings)
    if empty := [name for name in grouping.names if name not in main.names]:
        message = f"No row of {quoted(empty)} has both a decision and a weight above 0"
        if len(main.names) < 2:
            message += ", which leaves fewer than 2 groups to compare."
            raise InvalidInput(message, field="group_by", code="too_few_groups")
        warnings.append(Notice(code="empty_group", message=f"{message}, so they are not listed."))
    if request.reference is not None:
        name = match_name(to_label(request.reference), main.names, "group", "reference")
        main = replace(main, reference=main.names.index(name))
    if len(grouping.columns) == 1:
        return [main], warnings

    groupings = [main]
    for attribute in alone:
        groups = AuditedGroups.among(
            attribute.columns[0], attribute.names, attribute.codes, is_audited, weights
        )
        groupings.append(
            _with_reference(groups, main) if request.groups is None else within(groups, main, weights)
        )
    return groupings, warnings


def within(groups: AuditedGroups, main: AuditedGroups, weights: Floats) -> AuditedGroups:
    """An attribute over only the rows of the main groups. Rows with any blank become unknown."""
    codes = np.where(main.codes >= 0, groups.codes, -1)
    is_audited = (main.codes >= 0) | main.is_unknown
    return _with_reference(AuditedGroups.among(groups.title, groups.names, codes, is_audited, weights), main)


def _with_reference(groups: AuditedGroups, main: AuditedGroups) -> AuditedGroups:
    """An attribute's reference is its part of the named intersection."""
    if main.reference is None:
        return groups
    return replace(groups, reference=int(groups.codes[np.argmax(main.codes == main.reference)]))
