"""The ways in which an audit groups its rows: the intersections, and each attribute alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import GroupIndex, match_group, too_many
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Bools, Floats, Ints, totals_by

MAX_GROUPS = 500


@dataclass(frozen=True)
class AuditedGroups:
    """The groups that have weight. Arrays go by combination of the group columns' labels."""

    title: str | None
    names: list[str]
    codes: Ints
    """An index into `names`, or -1."""
    is_unknown: Bools
    """Audited, but with a blank for its group."""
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

    def add_up(self, amounts: Floats) -> Floats:
        return totals_by(self.codes + 1, amounts, len(self.names) + 1)[1:]


def find_groupings(
    request: AuditRequest, index: GroupIndex, weights: Floats
) -> tuple[list[AuditedGroups], list[Notice]]:
    """The intersections, then each attribute alone where there are several."""
    is_known = np.all([labels.codes >= 0 for labels in index.labels], axis=0)
    is_audited = (index.tally_codes >= 0) | ~is_known
    main = AuditedGroups.among(None, index.names, index.tally_codes, is_audited, weights)
    warnings = []
    if empty := [name for name in index.names if name not in main.names]:
        message = f"No row of {quoted(empty)} has both a decision and a weight above 0"
        if len(main.names) < 2:
            message += ", which leaves fewer than 2 groups to compare."
            raise InvalidInput(message, field="group_by", code="too_few_groups")
        warnings.append(Notice(code="empty_group", message=f"{message}, so they are not listed."))
    if request.reference is not None:
        main = replace(
            main, reference=main.names.index(match_group(request.reference, main.names, "reference"))
        )
    if len(index.columns) == 1:
        return [main], warnings

    groupings = [main]
    for column, labels in zip(index.columns, index.labels, strict=True):
        groups = AuditedGroups.among(column, labels.names, labels.codes, is_audited, weights)
        groups = (
            _with_reference(groups, main) if request.groups is None else restricted(groups, main, weights)
        )
        if len(groups.names) > MAX_GROUPS:
            raise too_many(f"{len(groups.names):,}", MAX_GROUPS, "groups", "group_by")
        groupings.append(groups)
    return groupings, warnings


def restricted(groups: AuditedGroups, main: AuditedGroups, weights: Floats) -> AuditedGroups:
    """An attribute over only the rows of the main groups. Rows with any blank become unknown."""
    codes = np.where(main.codes >= 0, groups.codes, -1)
    is_audited = (main.codes >= 0) | main.is_unknown
    return _with_reference(AuditedGroups.among(groups.title, groups.names, codes, is_audited, weights), main)


def _with_reference(groups: AuditedGroups, main: AuditedGroups) -> AuditedGroups:
    """An attribute's reference is its part of the named intersection."""
    if main.reference is None:
        return groups
    return replace(groups, reference=int(groups.codes[np.argmax(main.codes == main.reference)]))
