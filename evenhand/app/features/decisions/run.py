"""A rule's job: search, price, and say what is and is not assured."""

from dataclasses import replace
from typing import Any

import numpy as np

from evenhand.app.features.censuses import People, judge_fit
from evenhand.app.features.decisions.effects import feature_effects
from evenhand.app.features.decisions.model import StoredRule, tie_draws
from evenhand.app.features.decisions.result import DecisionRuleResult, RuleFigures, RuleGroup
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.app.storage.bundle import Bundle
from evenhand.solvers.base import Bools, Progress, totals_by
from evenhand.solvers.membership.assurance import Candidate, CensusSearch, tie_nudge
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rules import Rule
from evenhand.solvers.membership.uncertainty import Uncertainty, largest_kappa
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
    people, asked = People.from_bundle(inputs), inputs.meta
    census, target, tail = people.census, asked["min_impact_ratio"], 1 - asked["confidence"]
    sign = 1 if asked["favourable"] == "positive" else -1
    nudge = tie_nudge(people.values)
    draws = inputs.arrays["draws"] if "draws" in inputs.arrays else tie_draws(people.cells, None)
    scores, marks = np.unique(sign * people.values + nudge * draws, return_inverse=True)
    rows, merged = people.rows(marks).distinct()
    uncertainty = Uncertainty(fit_membership(census.tables, rows))
    share = asked["share"] if sign > 0 else 1 - asked["share"]
    search = CensusSearch(uncertainty, rows, scores, share, people.compared, tail, asked["kappa"])
    frontier = search.frontier(progress)
    is_telling = uncertainty.is_telling(people.compared)
    chosen = search.assure(target, frontier)

    def decisions(found: Candidate) -> Bools:
        return search.selects(found.rule)[merged] == (sign > 0)

    before, after = decisions(frontier[0]), decisions(chosen)
    figures = [_figures(people, found, decisions(found), before) for found in (chosen, *frontier)]
    rule, threshold_before = replace(chosen.rule, nudge=nudge), asked["threshold"]
    if threshold_before is None:
        threshold_before = float(people.values[before].min())
    elif not rule.bonus.any():
        rule = Rule(
            rule.bonus, threshold_before if sign > 0 else float(np.nextafter(-threshold_before, np.inf))
        )

    is_assured = is_telling and chosen.assured >= target
    flipping = largest_kappa(
        lambda kappa: is_telling and chosen.compared.least_ratios(tail, kappa).min() >= target
    )
    lasting = [_USES_PROXIES] if rule.bonus.any() else []
    if not is_assured:
        lasting.insert(0, _not_assured(chosen, target, flipping, is_telling))
    weights = people.weights / people.weights.sum()
    edges = np.unique(
        np.quantile(people.values, np.arange(1, 10) / 10, weights=weights, method="inverted_cdf")
    )
    stored = StoredRule(
        grid=census.grid,
        membership=uncertainty.fit.membership,
        rule=rule,
        sign=sign,
        score=asked["score"],
        key=asked["key"],
        threshold_before=threshold_before,
        compared=people.compared,
        min_impact_ratio=target,
        selection_rate=figures[0].selection_rate,
        cell_mass=rows.cell_mass,
        score_edges=edges,
        score_mass=totals_by(np.searchsorted(edges, people.values, side="right"), weights, len(edges) + 1),
        size=rows.size,
        warnings=lasting,
    )
    thresholds = sign * rule.thresholds(search.probabilities)[merged]
    match, warnings = judge_fit(census, uncertainty, rows, people.compared)
    result = DecisionRuleResult(
        assured=is_assured,
        flipping_kappa=flipping,
        rule=figures[0],
        before=figures[1],
        threshold_before=threshold_before,
        threshold=weights @ thresholds,
        threshold_range=np.quantile(
            thresholds, [0.01, 0.99], weights=weights, method="inverted_cdf"
        ).tolist(),
        groups=dict(
            zip(census.groups, _groups(frontier[0], chosen, sign, tail, asked["kappa"]), strict=True)
        ),
        frontier=figures[1:],
        features=feature_effects(stored, people, thresholds, before, after),
        columns=list(dict.fromkeys([asked["score"], *census.grid.names, *filter(None, [asked["key"]])])),
        row_count=len(people.values),
        census=match,
    )
    return Outcome(
        result, lasting + warnings + _share_missed(figures[0], asked, rows.size), stored.to_bundle()
    )


def _figures(people: People, found: Candidate, selected: Bools, before: Bools) -> RuleFigures:
    weights = people.weights / people.weights.sum()
    labelled = weights * (people.labels != UNLABELLED)
    score, plain_score = (
        (weights * one) @ people.values / max(weights @ one, 1e-300) for one in (selected, before)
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


def _groups(plain: Candidate, chosen: Candidate, sign: int, tail: float, kappa: float) -> list[RuleGroup]:
    before, after = (found.rates if sign > 0 else found.rates.complement() for found in (plain, chosen))
    lower, upper = after.limits(tail / 2, kappa)
    return [
        RuleGroup(
            selection_rate_before=before.value[at],
            selection_rate=after.value[at],
            interval=(lower[at], upper[at]),
            bonus=sign * bonus,
        )
        for at, bonus in enumerate(chosen.rule.bonus)
    ]


def _not_assured(chosen: Candidate, target: float, flipping: float | None, is_telling: bool) -> Notice:
    message = f"An impact ratio of {target:g} cannot be assured. "
    if not is_telling:
        message += "The census's features say almost nothing about who is in some of the groups, so " + (
            "this rule evens out only the others."
            if chosen.rule.bonus.any()
            else "this rule is the plain threshold."
        )
    else:
        message += (
            f"The best that can is {np.floor(chosen.assured * 100) / 100:.2f}, by this rule, whose ratio is "
            f"estimated at {chosen.ratio:.2f}. "
        )
        if flipping is None:
            message += "More rows, a larger census, or leaving out the smallest groups would raise that."
        else:
            message += (
                f"It would be assured if what no table shows were at most κ = {flipping:.2f}: further "
                "tables would help."
            )
    return Notice(code="ratio_not_assured", message=message)


def _share_missed(figures: RuleFigures, asked: dict[str, Any], people: float) -> list[Notice]:
    if abs(figures.selection_rate - asked["share"]) <= max(_TOLERATED_SHARE, 1 / people):
        return []
    advice = "Too many also share a key." if asked["key"] else "Name a key column to break such ties."
    message = (
        f"The rule selects {figures.selection_rate:.1%} and not {asked['share']:.1%}, since many people are "
        f"alike in score and features, and get one decision. {advice}"
    )
    return [Notice(code="share_not_met", message=message)]
