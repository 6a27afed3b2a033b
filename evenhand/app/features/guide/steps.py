"""What follows a result, filled in: audit, remedy, re-audit and compare, monitor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from evenhand.app.features.cases import AUDITS, REMEDIES, audit_before, remedy_behind, rows_of
from evenhand.app.jobs.resource import Job
from evenhand.app.pages.addresses import filled_url
from evenhand.app.pages.listing import newest_results, to_entry
from evenhand.app.pages.requests.schema import shape_of
from evenhand.app.pages.site import Entry, Resource, Site, Step, value_at
from evenhand.app.storage import cases
from evenhand.app.web.caller import Caller

Body = dict[str, Any]

_AUDITS_SEARCHED = 300
_DECIDED = ("prediction", "score", "threshold", "blank_prediction")
_MONITORED = (
    *_DECIDED,
    *("group_by", "census_id", "groups", "unknown", "label", "positive", "blank_label", "favourable"),
    *("weight", "weight_kind", "reference", "min_share", "min_impact_ratio"),
)


def next_steps(resource: Resource, caller: Caller, site: Site) -> list[Step]:
    guide = _Guide(resource, caller, site)
    follow = {
        "audits": guide.after_audit,
        "blind-audits": guide.after_audit,
        "decision-rules": guide.after_rule,
        "repair-maps": guide.after_map,
        "frontiers": guide.after_frontier,
        "postprocessors": guide.after_postprocessor,
    }.get(resource["kind"])
    return list(follow()) if follow else []


@dataclass(frozen=True)
class _Guide:
    resource: Resource
    caller: Caller
    site: Site

    def after_audit(self) -> Iterator[Step]:
        audit, result = self._entry(), self.resource["result"]
        if remedy := remedy_behind(audit, self._stored(audit.saved_from)):
            yield from self._after_reaudit(audit, remedy)
            return
        asked = self._carried(audit, audit.kind)
        rule = self._carried(audit, "decision-rules")
        if "prediction" in asked or asked.get("threshold") == "base_rate":
            rule.pop("threshold", None)
            rule |= {"selection_rate": _selection_rate(result)}
            rule |= {"past_decision": asked.get("prediction")} if "group_by" in asked else {}
        if "probabilities" not in asked:
            yield from self._form(
                "rule",
                rule,
                "Make a rule",
                "It selects the same share of people, reads no group, and gives up as little score as it "
                "can. You see its price before you use it.",
            )
            yield from self._repair(asked)
            watched = {name: asked[name] for name in _MONITORED if name in asked}
            if not isinstance(watched.get("threshold", 0), float | int):
                watched["threshold"] = result.get("threshold")
            text = "Be alerted if a group falls behind in later batches of these decisions."
            yield from self._form(
                "monitor", watched | {"data": asked.get("data")}, "Monitor it as it is", text
            )

    def after_rule(self) -> Iterator[Step]:
        rule = self._entry()
        before = self._before(rule)
        kind = before.kind if before else "audits" if "group_by" in rule.request else "blind-audits"
        audit = self._carried(before or rule, kind)
        yield self._reaudit(rule, "decisions", kind, _of_new_decisions(audit, rule, kind), before)
        yield self._monitor(rule)
        if self._is_stored(rows_of(rule)):
            again = self._carried(rule, rule.kind)
            again.pop("frontier_step", None)
            yield Step(
                "Choose another point",
                "Any rule on the frontier can be made. This one stays as it is.",
                "Make that rule",
                "/decision-rules/@rule",
                {"rule": ("/v1/decision-rules", again)},
                f"{__package__}:rule_points.html",
            )

    def after_map(self) -> Iterator[Step]:
        repair = self._entry()
        asked, before = repair.request, self._before(repair)
        if before and "prediction" not in before.request:
            audit = self._carried(before, before.kind)
            yield self._reaudit(repair, "projections", before.kind, audit, before, {"keep_original": True})
        is_repeatable = all(map(self._is_stored, repair.made_from)) and all(
            table["dataset_id"] for table in self.resource["provenance"]["tables"]
        )
        if is_repeatable and asked and not asked.get("group_aware"):
            frontier = self._carried(repair, "frontiers")
            if value_at(frontier, "parity.max_tv") is None:
                frontier.pop("parity", None)
            yield Step(
                "Weigh another bound",
                "See how much of people's order each gap would keep, and choose any of them.",
                "Show the frontier",
                "/frontiers/@frontier",
                {"frontier": ("/v1/frontiers", frontier)},
            )

    def after_frontier(self) -> Iterator[Step]:
        """The other remedies, where a repair would lose people's order."""
        if not self._entry().is_doubtful:
            return
        asked = self.resource["request"]
        rows = asked.get("population") or asked.get("source") or {}
        column = asked["features"][0]["name"]
        rule = {
            "data": rows.get("data"),
            "group_by": rows.get("group_by"),
            "census_id": asked.get("census_id"),
        }
        text = "If what matters is who is selected. It leaves every value as it is."
        yield from self._form("rule", rule | {"score": column}, "Make a rule instead", text)
        if not ("census_id" in asked and "source" in asked):
            steered = {"source": {"data": rows.get("data")}, "features": [{"name": column}]}
            text = "It needs published tables, or a survey, of other columns that go with the groups."
            yield from self._form("steer", steered, "Repair with context instead", text)

    def after_postprocessor(self) -> Iterator[Step]:
        fitted = self._entry()
        before = self._before(fitted)
        before = before if before and before.kind == "audits" else None
        audit = _of_new_decisions(self._carried(before or fitted, "audits"), before or fitted, "audits")
        if before is None:
            audit.pop("features", None)
        yield self._reaudit(fitted, "scores", "audits", audit, before)

    def _after_reaudit(self, audit: Entry, remedy: Entry) -> Iterator[Step]:
        if remedy.kind == "decision-rules":
            yield self._monitor(remedy)
        else:
            asked = self._carried(audit, audit.kind)
            watched = {name: asked[name] for name in (*_MONITORED, "data") if name in asked}
            if not isinstance(watched.get("threshold", 0), float | int):
                watched["threshold"] = self.resource["result"].get("threshold")
            yield from self._form(
                "monitor", watched, "Monitor it", "Be alerted if a group falls behind again."
            )

    def _repair(self, audit: Body) -> Iterator[Step]:
        if "score" not in audit:
            return
        body: Body = {"features": [{"name": audit["score"]}]}
        if "group_by" in audit:
            kept = ("data", "group_by", "groups", "weight")
            form, body["population"] = "repair", {name: audit[name] for name in kept if name in audit}
        else:
            form, body["census_id"], body["source"] = "steer", audit["census_id"], {"data": audit.get("data")}
        text = "For when the score itself is passed on. It moves more people than a rule does."
        yield from self._form(form, body, "Repair the score", text)

    def _reaudit(
        self,
        remedy: Entry,
        route: str,
        kind: str,
        audit: Body,
        before: Entry | None,
        options: Mapping[str, Any] | None = None,
    ) -> Step:
        rows = rows_of(before or remedy)
        done = "repaired" if route == "projections" else "scored" if route == "scores" else "decided"
        return Step(
            "Re-audit",
            f"Saves the rows as they are {done}, and audits them{' beside the first audit' * bool(before)}. "
            "New people are a sterner test than those that it was made from.",
            "Re-audit",
            f"/{kind}/@audit" + (f"?before={before.id}" if before else ""),
            {
                "saved": (f"/v1/{remedy.kind}/{remedy.id}/{route}", {"save_as": done, **(options or {})}),
                "audit": (f"/v1/{kind}", audit | {"data": {"dataset_id": "@saved"}}),
            },
            f"{__package__}:rows.html",
            {"chosen": rows if self._is_stored(rows) else None},
        )

    def _monitor(self, rule: Entry) -> Step:
        kept = ("group_by", "groups", "unknown", "min_impact_ratio", "min_share")
        body = {"rule_id": rule.id, "case": rule.case} | {
            k: rule.request[k] for k in kept if k in rule.request
        }
        return Step(
            "Monitor the rule",
            "Send it each batch of applicants as they come. It decides them by the rule, and alerts you if a "
            "group falls behind.",
            "Monitor the rule",
            "/monitors/@monitor",
            {"monitor": ("/v1/monitors", body)},
        )

    def _form(self, name: str, body: Body, title: str, text: str) -> Iterator[Step]:
        if (form := self.site.forms.get(name)) is None:
            return
        body = {field: value for field, value in body.items() if value is not None}
        body |= {"case": self.resource["case"]} if self.resource["case"] else {}
        if not self._is_stored(value_at(body, f"{form.table}.dataset_id")):
            holder, _, field = form.table.rpartition(".")
            (body[holder] if holder else body).pop(field, None)
        yield Step(title, text, title, filled_url(form, body))

    def _carried(self, source: Entry, kind: str) -> Body:
        """The settings of `source` that `kind` takes too. Defaults are left for it to work out afresh."""
        given = shape_of(self.site.requests[source.kind]).without_defaults(dict(source.request))
        fields = shape_of(self.site.requests[kind]).fields()
        body = {
            name: value for name, value in given.items() if name in fields and name not in ("name", "case")
        }
        return body | ({"case": self.resource["case"]} if self.resource["case"] else {})

    def _entry(self) -> Entry:
        job = Job.model_validate(
            {name: self.resource[name] for name in Job.model_fields if name in self.resource}
        )
        return to_entry(job, self.resource["request"], self.site)

    def _stored(self, ids: Sequence[str]) -> list[Entry]:
        return newest_results(self.caller, self.site, len(ids), REMEDIES, ids=ids, with_findings=False)

    def _before(self, remedy: Entry) -> Entry | None:
        audits = newest_results(
            self.caller,
            self.site,
            _AUDITS_SEARCHED,
            AUDITS,
            ["succeeded"],
            case=remedy.case,
            with_findings=False,
        )
        return audit_before(remedy, audits)

    def _is_stored(self, id: str | None) -> bool:
        with self.caller.services.database.read() as connection:
            return id is not None and cases.locate(connection, id) is not None


def _selection_rate(result: Mapping[str, Any]) -> float | None:
    rate = result.get("selection_rate")
    return round(rate, 4) if rate else None


def _of_new_decisions(audit: Body, remedy: Entry, kind: str) -> Body:
    """The same audit, of the column that a remedy adds."""
    body = {
        name: value for name, value in audit.items() if name not in (*_DECIDED, "local_law_144", "positive")
    }
    positive = audit.get("positive")
    if of_label := positive.get("label") if isinstance(positive, dict) else "label" in audit and positive:
        body["positive"] = {"label": of_label}
    return body | {"prediction": "_decision"}
