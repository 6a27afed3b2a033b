"""The groups of an audit, with the labels that mean "unknown" taken as blanks."""

from evenhand.app.features.audits.prepare.groupings import MAX_GROUPS
from evenhand.app.features.audits.request import AuditRequest
from evenhand.app.schema import Notice
from evenhand.app.tables.groups import GroupIndex, index_groups
from evenhand.app.tables.table import Table
from evenhand.app.tables.unknown import is_not_stated
from evenhand.models.tables.names import normalise, quoted

_SEXES = {"f", "m", "female", "male", "woman", "man", "women", "men"}


def find_categories(request: AuditRequest, table: Table) -> tuple[GroupIndex, list[Notice]]:
    listed, met = {normalise(label) for label in request.unknown or ()}, []
    guesses = request.unknown is None and request.local_law_144 is not None

    def is_unknown(label: str) -> bool:
        if found := normalise(label) in listed or (guesses and is_not_stated(label)):
            met.append(label)
        return found

    index = index_groups(
        table, request.group_by, request.groups, max_groups=MAX_GROUPS, is_unknown=is_unknown
    )
    warnings = [notice for notice in index.warnings if notice.code != "unknown_group"]
    if guesses and met:
        message = (
            f"{quoted(list(dict.fromkeys(met)))} are taken to mean that the category is unknown. If that is "
            "wrong or incomplete, list the labels that mean unknown."
        )
        warnings.append(Notice(code="labels_taken_as_unknown", message=message))
    stated = {name for labels in index.labels for name in labels.names}
    if request.unknown is None and (doubtful := sorted(filter(is_not_stated, stated))):
        message = (
            f"{quoted(doubtful)} are audited as groups. If they mean that the group is unknown, list them as "
            "labels that mean unknown: the audit then also estimates the ratios for everyone."
        )
        warnings.append(Notice(code="labels_may_mean_unknown", message=message))
    if absent := [label for label in request.unknown or () if normalise(label) not in map(normalise, met)]:
        message = f"No row has {quoted(absent)}, listed as meaning unknown. Check the spelling."
        warnings.append(Notice(code="unknown_label_absent", message=message))
    return index, warnings


def sex_column(index: GroupIndex) -> str:
    """The first of two group columns, unless only the second holds sexes."""
    first, second = (not _SEXES.isdisjoint(map(normalise, labels.names)) for labels in index.labels)
    return index.columns[second and not first]
