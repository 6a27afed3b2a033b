"""Which audit a remedy answers, and which audits check it. It all follows from what was asked of each."""

from collections.abc import Sequence
from dataclasses import dataclass

from evenhand.app.pages.site import Entry, Site, value_at
from evenhand.models.tables.names import normalise

AUDITS = ("audits", "blind-audits", "outcome-audits")
REMEDIES = ("decision-rules", "repair-maps", "postprocessors")
_ADDED_COLUMNS = {"decision-rules": ["_decision"], "postprocessors": ["_decision", "_score"]}


@dataclass(frozen=True)
class Thread:
    """A remedy, with the finding that it answers, the audits of its rows and the monitors of it."""

    finding: Entry | None
    remedy: Entry
    reaudits: Sequence[Entry]
    monitors: Sequence[Entry]


def threads(entries: Sequence[Entry]) -> list[Thread]:
    done = [entry for entry in entries if entry.status in ("succeeded", "alert")]
    found = []
    for remedy in (entry for entry in done if entry.kind in REMEDIES):
        reaudits = [entry for entry in done if remedy_behind(entry, [remedy])]
        monitors = [entry for entry in done if entry.kind == "monitors" and remedy.id in entry.made_from]
        before = audit_before(remedy, done, reaudits[-1] if reaudits else None)
        found.append(Thread(before, remedy, reaudits, monitors))
    return found


def nouns_of(entries: Sequence[Entry], site: Site) -> dict[str, str]:
    """What each is in its case, by id."""
    remedies = [entry for entry in entries if entry.kind in REMEDIES]
    return {one.id: "Re-audit" if remedy_behind(one, remedies) else site.title(one.kind) for one in entries}


def rows_of(entry: Entry) -> str | None:
    """The dataset of the people that it is about."""
    paths = ("data", "source.data", "population.data")
    return next(filter(None, (value_at(entry.request, f"{path}.dataset_id") for path in paths)), None)


def remedy_behind(audit: Entry, entries: Sequence[Entry]) -> Entry | None:
    """The remedy whose output this audits. An audit of a column that it left alone is no check of it."""
    for remedy in entries if audit.kind in AUDITS else ():
        if remedy.kind in REMEDIES and remedy.id in audit.saved_from:
            written = _ADDED_COLUMNS.get(remedy.kind) or _changed(remedy)
            if _audited(audit) in map(normalise, written):
                return remedy
    return None


def audit_before(remedy: Entry, entries: Sequence[Entry], reaudit: Entry | None = None) -> Entry | None:
    """The latest audit of the same rows and groups, and of the score that the remedy works on or a decision.

    With a `reaudit`, one of its kind and of the rows that it was saved from is preferred.
    """
    like = reaudit or remedy
    rows = [rows_of(remedy), *(reaudit.saved_from if reaudit else ())]
    fitting = [
        audit
        for audit in entries
        if audit.kind in AUDITS
        and audit.status == "succeeded"
        and rows_of(audit) in set(filter(None, rows))
        and _groups(audit) == _groups(like)
        and ("prediction" in audit.request or _audited(audit) in map(normalise, _changed(remedy)))
    ]

    def fit(audit: Entry) -> tuple[object, ...]:
        is_named = _audited(audit) in map(normalise, _changed(remedy))
        same_cut = audit.request.get("threshold") == remedy.request.get("threshold")
        is_same_rows = rows_of(audit) in like.saved_from
        return audit.kind == like.kind, is_same_rows, is_named, same_cut, audit.created_at

    return max(fitting, key=fit, default=None)


def _audited(audit: Entry) -> str:
    asked = audit.request
    return normalise(asked.get("prediction") or asked.get("score") or asked.get("outcome") or "")


def _changed(remedy: Entry) -> list[str]:
    """The columns that a remedy repairs, or decides in place of."""
    asked = remedy.request
    if remedy.kind == "decision-rules":
        return [asked[field] for field in ("score", "past_decision") if field in asked]
    return [one if isinstance(one, str) else one["name"] for one in asked.get("features", ())]


def _groups(entry: Entry) -> object:
    asked = entry.request
    columns = asked.get("group_by") or value_at(asked, "population.group_by")
    return (
        sorted(map(normalise, columns)) if columns else asked.get("census_id") or asked.get("probabilities")
    )
