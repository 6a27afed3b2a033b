"""Two audits side by side, as before and after a repair."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.all_rows.result import AllRowsGroup
from evenhand.app.features.audits.result import (
    AuditComparison,
    AuditResult,
    Breakdown,
    BreakdownComparison,
    Change,
    ComparedAudit,
    GroupFigures,
    Indices,
)
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted

# A different column or threshold is often the very thing compared. These change what the figures mean.
_SETTINGS = {
    "group_by": "the group columns",
    "label": "the true outcome",
    "favourable": "which decision is welcome",
    "min_share": "which groups are too small",
    "confidence": "the level of their intervals",
}
_OF_ALL_ROWS = "selection_rate", "impact_ratio"

_Figures = GroupFigures | AllRowsGroup | Indices


def compare(before: Mapping[str, Any], after: Mapping[str, Any]) -> AuditComparison:
    """Compare two audit resources that have succeeded."""
    old, new = (AuditResult.model_validate(resource["result"]) for resource in (before, after))
    if not old.groups.keys() & new.groups.keys():
        raise InvalidInput(
            f"The audits have no group in common: one has {quoted(list(old.groups))}, the other "
            f"{quoted(list(new.groups))}. Make both with the same group_by.",
            field="after",
            code="no_common_group",
        )
    return AuditComparison(
        **dict(_compare_breakdowns(old, new)),
        before=ComparedAudit(id=before["id"], name=before["name"], reference=old.reference, rows=old.rows),
        after=ComparedAudit(id=after["id"], name=after["name"], reference=new.reference, rows=new.rows),
        attributes={
            name: _compare_breakdowns(breakdown, new.attributes[name])
            for name, breakdown in old.attributes.items()
            if name in new.attributes
        },
        warnings=list(_cautions(old, new, before["request"], after["request"])),
    )


def _compare_breakdowns(old: Breakdown, new: Breakdown) -> BreakdownComparison:
    groups = {
        name: _changes(group, new.groups[name]) for name, group in old.groups.items() if name in new.groups
    }
    all_rows = None
    if old.all_rows or new.all_rows:
        before, after = ((own.all_rows or own).groups for own in (old, new))
        all_rows = {name: _changes(before[name], after[name], _OF_ALL_ROWS) for name in groups}
    return BreakdownComparison(groups=groups, indices=_changes(old.indices, new.indices), all_rows=all_rows)


def _changes(old: _Figures, new: _Figures, names: Sequence[str] = ()) -> dict[str, Change]:
    changes = {}
    for name in names or old.intervals:
        first, second = (list(own.intervals.get(name) or ()) or None for own in (old, new))
        before, after = getattr(old, name), getattr(new, name)
        change, interval = None, None
        if first and second and None not in (before, after):
            # The audits often share their rows, with a correlation that is not known. Margins that add in
            # full allow for any.
            change, interval = after - before, [second[0] - first[1], second[1] - first[0]]
        intervals = {"before": first, "after": second, "change": interval}
        changes[name] = Change(before=before, after=after, change=change, intervals=intervals)
    return changes


def _cautions(
    old: AuditResult, new: AuditResult, old_request: Mapping[str, Any], new_request: Mapping[str, Any]
) -> Iterator[Notice]:
    if unmatched := sorted(old.groups.keys() ^ new.groups.keys()):
        message = f"Only one audit has {quoted(unmatched)}, so the indices are over different groups."
        yield Notice(code="groups_differ", message=message)
    differing = [words for name, words in _SETTINGS.items() if old_request.get(name) != new_request.get(name)]
    if old.positive.get("label") != new.positive.get("label") and _SETTINGS["label"] not in differing:
        differing.append("the value that means yes")
    if differing:
        message = f"The audits differ in {', '.join(differing)}, so their figures may not mean the same."
        yield Notice(code="settings_differ", message=message)
    first, second = ((own.all_rows or own).reference for own in (old, new))
    if first != second:
        message = (
            f"Impact ratios are against {first!r} before and {second!r} after. "
            "Name a reference in both audits to hold it fixed."
        )
        yield Notice(code="reference_differs", message=message)
