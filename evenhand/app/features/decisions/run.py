"""A rule's job: search, price, and say what is and is not assured."""

from typing import Any

import numpy as np

from evenhand.app.features.decisions.applicants import Applicants, Found
from evenhand.app.features.decisions.effects import feature_effects
from evenhand.app.features.decisions.from_census import search_by_census
from evenhand.app.features.decisions.result import DecisionRuleResult, RuleFigures, RuleGroup
from evenhand.app.features.decisions.sample.search import search_by_sample
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.rules.rule import StoredRule
from evenhand.solvers.base import Bools, Progress, totals_by
from evenhand.solvers.membership.assurance import Candidate
from evenhand.solvers.membership.rules import Rule
from evenhand.solvers.scoring.counts import POSITIVE, UNLABELLED

_TOLERATED_SHARE = 0.005

_USES_PROXIES = Notice(
    code="uses_proxies",
    message=(
        "This rule reads no group, but it sets thresholds by features that go with one, so two people with "
        "the same score can be decided differently. The law may treat that as using the group: take advice "
        "before relying on it."
    ),
)


def run(inputs: Bundle, progress: Progress) -> Outcome:
    asked = inputs.meta
    sign, share = (1, asked["share"]) if asked["favourable"] == "positive" else (-1, 1 - asked["share"])
    found = (search_by_sample if "group_codes" in inputs.arrays else search_by_census)(
        inputs, sign, share, progress
    )
    people, rule = found.applicants, found.chosen.rule
    scores, weights = people.scores, people.rows.weights

    def decisions(rule: Rule) -> Bools:
        is_favoured = sign * scores + rule.nudge * found.draws >= rule.thresholds(found.probabilities)
        return np.asarray(is_favoured == (sign > 0))

    before, after = decisions(found.frontier[0].rule), decisions(rule)
    figures = [_figures(people, one, decisions(one.rule), before) for one in (found.chosen, *found.frontier)]
    threshold_before, width = asked["threshold"], found.result.get("lottery_width", 0.0)
    if threshold_before is None:
        threshold_before = float(scores[before].min())
    elif not rule.bonus.any() and not width:
        rule = Rule(
            rule.bonus, threshold_before if sign > 0 else float(np.nextafter(-threshold_before, np.inf))
        )

    thresholds = sign * (rule.thresholds(found.probabilities) - width / 2)
    lasting = found.lasting + [_USES_PROXIES] * bool(np.ptp(thresholds))
    edges = np.unique(np.quantile(scores, np.arange(1, 10) / 10, weights=weights, method="inverted_cdf"))
    stored = StoredRule(
        **found.model,
        grid=people.grid,
        rule=rule,
        sign=sign,
        score=asked["score"],
        key=asked["key"],
        threshold_before=threshold_before,
        compared=people.compared,
        min_impact_ratio=asked["min_impact_ratio"],
        selection_rate=figures[0].selection_rate,
        cell_mass=people.rows.cell_mass,
        score_edges=edges,
        score_mass=totals_by(np.searchsorted(edges, scores, side="right"), weights, len(edges) + 1),
        size=people.rows.size,
        warnings=lasting,
    )
    result = DecisionRuleResult(
        **found.result,
        assured=found.is_assured,
        rule=figures[0],
        before=figures[1],
        threshold_before=threshold_before,
        threshold=weights @ thresholds,
        threshold_range=np.quantile(
            thresholds, [0.01, 0.99], weights=weights, method="inverted_cdf"
        ).tolist(),
        groups=dict(zip(people.groups, _groups(found, sign, 1 - asked["confidence"]), strict=True)),
        frontier=figures[1:],
        features=feature_effects(stored, people, thresholds, before, after),
        columns=list(dict.fromkeys([asked["score"], *people.grid.names, *filter(None, [asked["key"]])])),
        row_count=len(scores),
    )
    missed = _share_missed(figures[0], asked, people.rows.size)
    return Outcome(result, stored.warnings + found.warnings + missed, stored.to_bundle())


def _figures(people: Applicants, found: Candidate, selected: Bools, before: Bools) -> RuleFigures:
    weights = people.rows.weights
    labelled = weights * (people.labels != UNLABELLED)
    score, plain_score = (
        (weights * one) @ people.scores / max(float(weights @ one), 1e-300) for one in (selected, before)
    )
    accuracy, plain_accuracy = (
        float(labelled @ (one == (people.labels == POSITIVE)) / labelled.sum()) if labelled.any() else None
        for one in (selected, before)
    )
    return RuleFigures(
        impact_ratio=found.ratio,
        assured_ratio=found.assured,
        selection_rate=weights @ selected,
        decisions_changed=weights @ (selected != before),
        mean_score=score,
        score_given_up=plain_score - score,
        accuracy=accuracy,
        accuracy_given_up=None if accuracy is None or plain_accuracy is None else plain_accuracy - accuracy,
    )


def _groups(found: Found, sign: int, tail: float) -> list[RuleGroup]:
    before, after = (
        one.rates if sign > 0 else one.rates.complement() for one in (found.frontier[0], found.chosen)
    )
    lower, upper = after.limits(tail / 2, found.kappa)
    return [
        RuleGroup(
            selection_rate_before=before.value[at],
            selection_rate=after.value[at],
            interval=(lower[at], upper[at]),
            bonus=sign * bonus,
            known=None if found.known is None else found.known[at],
        )
        for at, bonus in enumerate(found.chosen.rule.bonus)
    ]


def _share_missed(figures: RuleFigures, asked: dict[str, Any], people: float) -> list[Notice]:
    if abs(figures.selection_rate - asked["share"]) <= max(_TOLERATED_SHARE, 1 / people):
        return []
    advice = "Too many also share a key." if asked["key"] else "Name a key column to break such ties."
    message = (
        f"The rule selects {figures.selection_rate:.1%} and not {asked['share']:.1%}, since many people are "
        f"alike in score and features, and get one decision. {advice}"
    )
    return [Notice(code="share_not_met", message=message)]
