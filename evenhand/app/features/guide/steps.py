"""What follows a result, filled in: audit, remedy, re-audit and compare, monitor."""

from collections.abc import Iterator, Mapping
from typing import Any

from evenhand.app.features.cases import AUDITS, REMEDIES, audit_before, remedy_behind, rows_of
from evenhand.app.pages.addresses import filled_url
from evenhand.app.pages.listing import job_of, newest_results, to_entry
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.requests.wording import LABELS
from evenhand.app.pages.site import Entry, Resource, Site, Step, value_at
from evenhand.app.storage import cases
from evenhand.app.tables.features import MAX_FEATURES
from evenhand.app.web.caller import Caller

Body = dict[str, Any]

_AUDITS_SEARCHED = 300
_DECIDED = ("prediction", "score", "threshold", "blank_prediction")
_GROUPS = ("group_by", "groups", "unknown", "min_share", "min_impact_ratio")
_OUTCOMES = ("label", "positive", "blank_label", "favourable", "weight", "weight_kind")
# By the kind of remedy: the route that applies it, a word for the rows that it gives, and its options.
_APPLYING: dict[str, tuple[str, str, Body]] = {
    "decision-rules": ("decisions", "decided", {}),
    "repair-maps": ("projections", "repaired", {"keep_original": True}),
    "postprocessors": ("scores", "scored", {}),
}


def next_steps(resource: Resource, caller: Caller, site: Site) -> list[Step]:
    follow = _FOLLOWING.get(resource["kind"])
    return list(follow(_Result(resource, caller, site))) if follow else []


class _Result:
    """The result whose page is shown, and its way to what is stored."""

    def __init__(self, resource: Resource, caller: Caller, site: Site) -> None:
        self.resource, self._caller, self._site = resource, caller, site
        job = job_of(resource)
        self.entry = to_entry(job, resource["request"], site)
        self.case: Body = {"case": job.case} if job.case else {}

    def carried(self, kind: str, source: Entry | None = None) -> Body:
        """The settings of `source`, or of this result, that `kind` takes too. Defaults are left out."""
        source = source or self.entry
        given = shape_of(self._site.requests[source.kind]).without_defaults(dict(source.request))
        fields = shape_of(self._site.requests[kind]).fields()
        return {name: given[name] for name in fields if name in given and name not in LABELS} | self.case

    def form(self, name: str, body: Body, button: str, text: str) -> Step:
        """It asks for a table first, where the one that `body` names is not stored."""
        form = self._site.forms[name]
        body = {field: value for field, value in body.items() if value is not None} | self.case
        if not self.is_stored(value_at(body, f"{form.table}.dataset_id")):
            holder, _, field = form.table.rpartition(".")
            (body[holder] if holder else body).pop(field, None)
        return Step(text, button, filled_url(form, body))

    def is_stored(self, id: str | None) -> bool:
        with self._caller.services.database.read() as connection:
            return id is not None and cases.locate(connection, id) is not None

    def is_repeatable(self) -> bool:
        """Whether all that it was made from is still here."""
        tables = [table["dataset_id"] for table in self.resource["provenance"]["tables"]]
        return all(map(self.is_stored, [*tables, *self.entry.made_from]))

    def result_of(self, other: Entry) -> Body:
        return dict(self._caller.read_resource(other.kind, other.id)["result"])

    def remedy(self) -> Entry | None:
        """For a re-audit, the remedy that it checks."""
        ids = self.entry.saved_from
        found = newest_results(self._caller, self._site, len(ids), REMEDIES, ids=ids, with_findings=False)
        return remedy_behind(self.entry, found)

    def first_audit(self) -> Entry | None:
        """For a remedy, the audit that it answers."""
        caller, site, case = self._caller, self._site, self.entry.case
        audits = newest_results(caller, site, _AUDITS_SEARCHED, AUDITS, case=case, with_findings=False)
        return audit_before(self.entry, audits)


def _after_audit(audit: _Result) -> Iterator[Step]:
    asked, remedy = audit.carried(audit.entry.kind), audit.remedy()
    if remedy and remedy.kind == "decision-rules":
        yield _monitor_of(remedy, audit)
        return
    if "probabilities" in asked:
        return
    if remedy is None:
        yield _rule_from(audit, asked)
        if "score" in asked:
            yield _repair_from(audit, asked)
    watched = _only(asked, "data", "reference", *_DECIDED, *_GROUPS, *_OUTCOMES)
    watched["census_id"] = None if "group_by" in asked else asked["census_id"]
    if not isinstance(watched.get("threshold", 0), float | int):
        # A batch may be too small to take a percentile from.
        watched["threshold"] = _threshold(audit.resource["result"])
    text = "Be alerted if a group falls behind in later batches of these decisions."
    yield audit.form("monitor", watched, "Monitor these decisions", text)


def _rule_from(audit: _Result, asked: Body) -> Step:
    rule = audit.carried("decision-rules")
    # An audit's features are evidence of the groups, such as a surname. A rule's would decide on people.
    rule.pop("features", None)
    text = "A rule selects the same share of people, reads no group, and gives up as little score as it can."
    if "prediction" in asked or asked.get("threshold") == "base_rate":
        rule |= {"threshold": None, "selection_rate": _selection_rate(audit.resource["result"])}
        if "group_by" in asked:
            rule["past_decision"] = asked.get("prediction")
        return audit.form("rule", rule, "Make a rule", f"{text} It needs a score.")
    if "group_by" in asked or not audit.is_repeatable():
        return audit.form("rule", rule, "Make a rule", f"{text} You choose the columns that it may read.")
    return _job(
        "decision-rules", rule, "Make the rule", f"{text} You see its price first.", "rule_limit.html"
    )


def _repair_from(audit: _Result, asked: Body) -> Step:
    body: Body = {"features": [{"name": asked["score"]}]}
    if "group_by" in asked:
        form, body["population"] = "repair", _only(asked, "data", "group_by", "groups", "weight")
    else:
        form, body["census_id"], body["source"] = "steer", asked["census_id"], _only(asked, "data")
    text = "Where the score itself is passed on, repair it. That moves more people than a rule does."
    return audit.form(form, body, "Repair the score", text)


def _after_rule(rule: _Result) -> Iterator[Step]:
    first = rule.first_audit()
    kind = first.kind if first else "audits" if "group_by" in rule.entry.request else "blind-audits"
    yield _reaudit(rule, kind, _of_new_decisions(rule.carried(kind, first)), first)
    yield _monitor_of(rule.entry, rule)
    if rule.is_repeatable():
        again = rule.carried("decision-rules")
        again.pop("frontier_step", None)
        text = "Make any other rule on the frontier. This one stays as it is."
        yield _job("decision-rules", again, "Make that rule", text, "rule_points.html")


def _after_map(repair: _Result) -> Iterator[Step]:
    asked, first = repair.entry.request, repair.first_audit()
    if first and "prediction" not in first.request:
        yield _reaudit(repair, first.kind, repair.carried(first.kind, first), first)
    elif population := asked.get("population"):
        audit = _only(population, "data", "group_by", "groups", "weight")
        text = "Audit the column as it is, with your threshold. This page then offers the re-audit."
        yield repair.form("audit", audit | {"score": asked["features"][0]["name"]}, "Audit it first", text)
    if repair.is_repeatable() and not asked.get("group_aware"):
        frontier = repair.carried("frontiers")
        if value_at(frontier, "parity.max_tv") is None:
            frontier.pop("parity", None)
        text = "See how much of people's order each gap would keep, and choose any of them."
        yield _job("frontiers", frontier, "Show the frontier", text)


def _after_frontier(frontier: _Result) -> Iterator[Step]:
    """The other remedies, where a repair would lose people's order."""
    if not frontier.entry.is_doubtful:
        return
    asked = frontier.entry.request
    rows, column = asked.get("population") or asked.get("source") or {}, asked["features"][0]["name"]
    rule = _only(rows, "data", "group_by") | _only(asked, "census_id") | {"score": column}
    text = "If what matters is who is selected, a rule leaves every value as it is."
    yield frontier.form("rule", rule, "Make a rule instead", text)
    if not ("census_id" in asked and "source" in asked):
        steered = {"source": _only(rows, "data"), "features": [{"name": column}]}
        text = "Context needs published tables, or a survey, of other columns that go with the groups."
        yield frontier.form("steer", steered, "Repair with context instead", text)


def _after_postprocessor(fitted: _Result) -> Iterator[Step]:
    first = fitted.first_audit()
    if first and first.kind == "audits":
        yield _reaudit(fitted, "audits", _of_new_decisions(fitted.carried("audits", first)), first)
    else:
        audit = _only(fitted.carried("audits"), "case", *_GROUPS, *_OUTCOMES)
        yield _reaudit(fitted, "audits", _of_new_decisions(audit), None)


def _reaudit(remedy: _Result, kind: str, audit: Body, first: Entry | None) -> Step:
    route, done, options = _APPLYING[remedy.entry.kind]
    rows = rows_of(first or remedy.entry)
    if kind == "audits" and (old := _old_decision(remedy, first)):
        audit = audit | {"features": list(dict.fromkeys([old, *audit.get("features", ())]))[:MAX_FEATURES]}
    calls = {
        "saved": (f"/v1/{remedy.entry.kind}/{remedy.entry.id}/{route}", {"save_as": done, **options}),
        "audit": (f"/v1/{kind}", audit | {"data": {"dataset_id": "@saved"}}),
    }
    return Step(
        f"Save the {done} rows, and audit them{' beside the first audit' * bool(first)}. New people are a "
        "sterner test than those that it was made from.",
        "Re-audit",
        f"/{kind}/@audit" + (f"?before={first.id}" if first else ""),
        calls,
        f"{__package__}:rows.html",
        {"chosen": rows if remedy.is_stored(rows) else None},
    )


def _old_decision(remedy: _Result, first: Entry | None) -> str | None:
    """The column that a re-audit must allow for, if some groups are unknown.

    Whose group is known often went with the old decision. Those whom a remedy newly selects are then seldom
    known, and an audit that saw only the new decision would misjudge them.
    """
    if first is None:
        return remedy.entry.request.get("past_decision") or remedy.entry.request.get("score")
    if not remedy.result_of(first)["rows"]["unknown_group"]:
        return None
    column = first.request.get("prediction") or first.request["score"]
    return f"{column}_original" if remedy.entry.kind == "repair-maps" else str(column)


def _monitor_of(rule: Entry, shown: _Result) -> Step:
    called = f"“{rule.title[:150]}”" if rule.about else f"rule {rule.id[:6]}"
    body = {"name": f"New applicants, decided by {called}", "rule_id": rule.id, **shown.case}
    text = (
        "Send a monitor each batch of applicants. It decides them by the rule, and alerts if a group slips."
    )
    return _job("monitors", body, "Monitor the rule", text)


def _job(kind: str, body: Body, button: str, text: str, inputs: str | None = None) -> Step:
    calls = {"made": (f"/v1/{kind}", body)}
    return Step(text, button, f"/{kind}/@made", calls, inputs and f"{__package__}:{inputs}")


def _only(request: Mapping[str, Any], *names: str) -> Body:
    return {name: request[name] for name in names if name in request}


def _selection_rate(result: Mapping[str, Any]) -> float | None:
    """The share of all an audit's rows that is selected, if its result tells."""
    if (rate := result.get("selection_rate")) is None and not result["rows"]["other_groups"]:
        if all_rows := result.get("all_rows"):
            sized = [(group["share"], group["selection_rate"]) for group in all_rows["groups"].values()]
        else:
            sized = [(group["total_weight"], group["selection_rate"]) for group in result["groups"].values()]
        if all(None not in pair for pair in sized):
            rate = sum(size * own for size, own in sized) / sum(size for size, _ in sized)
    return round(rate, 4) if rate else None


def _threshold(result: Mapping[str, Any]) -> float | None:
    """The number that an audit used, if it was the same for every group."""
    used = {group.get("threshold", result.get("threshold")) for group in result["groups"].values()}
    return used.pop() if len(used) == 1 else None


def _of_new_decisions(audit: Body) -> Body:
    """The same audit, of the column that a remedy adds."""
    dropped = (*_DECIDED, "local_law_144", "positive")
    body = {name: value for name, value in audit.items() if name not in dropped}
    positive = audit.get("positive")
    of_label = positive.get("label") if isinstance(positive, dict) else positive
    if "label" in audit and of_label is not None:
        body["positive"] = {"label": of_label}
    return body | {"prediction": "_decision"}


_FOLLOWING = {
    "audits": _after_audit,
    "blind-audits": _after_audit,
    "decision-rules": _after_rule,
    "repair-maps": _after_map,
    "frontiers": _after_frontier,
    "postprocessors": _after_postprocessor,
}
