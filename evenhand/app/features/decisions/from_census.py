"""A rule whose assurance is assumed from a census."""

from dataclasses import replace

import numpy as np

from evenhand.app.features.censuses import MOSTLY_UNEXPLAINED, People, Sensitivity, judge_fit, sensitivity
from evenhand.app.features.decisions.applicants import Applicants, Found
from evenhand.app.features.decisions.choice import not_assured, step_asked_for
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.models.rules.rule import tie_draws
from evenhand.solvers.base import Progress
from evenhand.solvers.membership.assurance import Candidate, CensusSearch, tie_nudge
from evenhand.solvers.membership.label_shift import shifted_tables
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.uncertainty import Uncertainty, largest_kappa

_ASK_SOME = "Knowing the group of about 1,000 of these people would let a rule be checked."
_OTHER_MIX = Notice(
    code="other_mix_of_groups",
    message=(
        "These rows look like the census's groups in other proportions, so the rule is held to both. If you "
        "know your applicants' proportions, make the census with those as its shares."
    ),
)


def search_by_census(inputs: Bundle, sign: int, share: float, progress: Progress) -> Found:
    """`share` is to get the favourable decision, which goes to high values of `sign` times the score."""
    people, asked = People.from_bundle(inputs), inputs.meta
    census, target, tail = people.census, asked["min_impact_ratio"], 1 - asked["confidence"]
    assumed, nudge = (
        sensitivity(people.features, asked["threshold"], asked["kappa"]),
        tie_nudge(people.values),
    )
    draws = inputs.arrays["draws"] if "draws" in inputs.arrays else tie_draws(people.cells, None)
    scores, marks = np.unique(sign * people.values + nudge * draws, return_inverse=True)
    rows, merged = people.rows(marks).distinct()
    uncertainty = Uncertainty(fit_membership(census.tables, rows))
    other_mix = shifted_tables(census.tables, rows)
    shifted = None if other_mix is None else Uncertainty(fit_membership(other_mix, rows))
    search = CensusSearch(
        uncertainty,
        rows,
        scores,
        share,
        people.compared,
        tail,
        assumed.kappa,
        census.unplaced(rows.cells),
        shifted,
    )
    frontier = search.frontier(progress)
    chosen = step_asked_for(asked, frontier) or search.assure(target, frontier)

    is_telling = uncertainty.is_telling(people.compared)
    judged = [rates for rates in (chosen.compared, chosen.shifted) if rates is not None]
    flipping = largest_kappa(
        lambda kappa: is_telling and all(rates.least_ratios(tail, kappa).min() >= target for rates in judged)
    )
    is_assured = is_telling and chosen.assured >= target
    lasting = [notice for notice in assumed.warnings if notice.code == "kappa_contradicted"]
    if not is_telling:
        lasting.insert(0, _says_nothing(chosen, target))
    elif not is_assured:
        lasting.insert(0, not_assured(asked, chosen, _advice(assumed, flipping)))
    match, doubts = judge_fit(census, uncertainty, rows, people.compared)
    doubts += [] if shifted is None else [_OTHER_MIX]
    chosen, *frontier = (replace(one, rule=replace(one.rule, nudge=nudge)) for one in (chosen, *frontier))
    return Found(
        Applicants(
            census.groups,
            people.compared,
            census.grid,
            people.cells,
            people.weights,
            people.is_counts,
            people.labels,
            people.values,
        ),
        chosen,
        frontier,
        draws,
        search.probabilities[merged],
        is_assured,
        model={"membership": uncertainty.fit.membership},
        result={
            "rests_on": _rests_on(assumed),
            "kappa": assumed.kappa,
            "unexplained": assumed.unexplained,
            "flipping_kappa": flipping,
            "census": match,
        },
        lasting=lasting,
        warnings=[notice for notice in assumed.warnings if notice not in lasting] + doubts,
        kappa=assumed.kappa,
    )


def _rests_on(assumed: Sensitivity) -> str:
    measured = (
        ""
        if assumed.unexplained is None
        else f" The census's features leave {assumed.unexplained:.0%} of the plain decisions unexplained."
    )
    return (
        "The assurance is assumed from a census, and was checked on nobody's group. It holds if people with "
        "the same features are as likely to be in each group here as in the census, and if whatever else "
        f"links groups to scores is at most κ = {assumed.kappa:g}.{measured}"
    )


def _says_nothing(chosen: Candidate, target: float) -> Notice:
    effect = "evens out only the others" if chosen.rule.bonus.any() else "is the plain threshold"
    message = (
        f"An impact ratio of {target:g} cannot be assured. The census's features say almost nothing about "
        f"who is in some of the groups, so this rule {effect}. {_ASK_SOME}"
    )
    return Notice(code="ratio_not_assured", message=message)


def _advice(assumed: Sensitivity, flipping: float | None) -> str:
    if flipping is None:
        return "More rows, a larger census, or leaving out the smallest groups would raise that."
    if (assumed.unexplained or 0) > MOSTLY_UNEXPLAINED:
        return (
            "The score rests on much that the census does not show, so the estimate may be far out, and the "
            f"rule may even widen the true gap. {_ASK_SOME}"
        )
    return (
        f"It would be assured if what no table shows were at most κ = {flipping:.2f}: further tables would "
        f"help. {_ASK_SOME}"
    )
