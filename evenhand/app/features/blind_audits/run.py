"""A blind audit's job."""

import math
from typing import Any

import numpy as np

from evenhand.app.features.blind_audits.further_tables import rank_candidates
from evenhand.app.features.blind_audits.result import BlindAuditResult, BlindGroup, BlindRatio
from evenhand.app.features.censuses import FEWEST_PEOPLE, People, judge_fit, sensitivity
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.membership.audit import ERROR_RATES, BlindAudit, Question, audit_blindly
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.uncertainty import Uncertainty
from evenhand.solvers.scoring.counts import UNLABELLED
from evenhand.solvers.scoring.rates import UNDEFINED

_ESTIMATED = Notice(
    code="estimated_groups",
    message=(
        "Every figure about a group is an estimate: nobody's group was seen. If whoever decided could see "
        "the group, or something that goes with it and is in no table, the gaps can be larger than any "
        "interval here."
    ),
)


def run(inputs: Bundle, progress: Progress) -> Outcome:
    people, asked = People.from_bundle(inputs), inputs.meta
    census = people.census
    rows, _ = people.rows(2 * people.labels + people.values.astype(np.int64)).distinct()
    uncertainty = Uncertainty(fit_membership(census.tables, rows))
    progress(0.3)
    assumed = sensitivity(people.features, asked["threshold"], asked["kappa"])
    question = Question(
        compared=people.compared,
        min_ratio=asked["min_impact_ratio"],
        kappa=assumed.kappa,
        alpha=1 - asked["confidence"],
        selection_is_favourable=asked["favourable"] == "positive",
        reference=asked["reference"],
    )
    audit = audit_blindly(uncertainty, rows, question, progress)
    match, warnings = judge_fit(census, uncertainty, rows, people.compared)
    explained, further = rank_candidates(inputs, people, uncertainty.fit.membership, audit.pair)

    lowest, places = None, {group: place for place, group in enumerate(people.compared.tolist())}
    if math.isnan(audit.least.value):
        who = "Nobody" if question.reference is None else "Nobody in the reference group"
        message = f"{who} gets the favourable decision, so there is no impact ratio."
        warnings.append(Notice(code="undefined_ratio", message=message))
        places = {}
    else:
        group = audit.pair[0] if audit.least.value < 1 or question.reference is not None else audit.pair[1]
        interval = audit.least.lower, audit.least.upper
        lowest = BlindRatio(
            group=census.groups[group], value=audit.least.value, interval=interval, bounds=audit.least_bounds
        )
    if (people.labels != UNLABELLED).any() and any(name not in audit.rates for name in ERROR_RATES):
        message = (
            "The true outcomes are all yes or all no, so the error rates that need the other are undefined."
        )
        warnings.append(Notice(code="undefined_rate", message=message))
    result = BlindAuditResult(
        verdict=audit.verdict,
        flipping_kappa=audit.flipping_kappa,
        lowest_ratio=lowest,
        reference=lowest and census.groups[audit.pair[1]],
        groups={
            name: _group(audit, at, places.get(at), rows.size >= FEWEST_PEOPLE)
            for at, name in enumerate(census.groups)
        },
        row_count=len(people.values),
        selection_rate=np.average(people.values, weights=people.weights),
        threshold=asked["threshold"],
        kappa=assumed.kappa,
        unexplained=assumed.unexplained,
        explained=explained,
        further_tables=further,
        census=match,
    )
    return Outcome(result, [*assumed.warnings, *warnings, _ESTIMATED])


def _group(audit: BlindAudit, at: int, place: int | None, shows_share: bool) -> BlindGroup:
    """`place` is where it stands among the groups that have a ratio."""
    found = {name: rates[at] for name, rates in audit.rates.items()}
    found["impact_ratio"] = UNDEFINED if place is None else audit.ratios[place]
    values: dict[str, Any] = {
        name: None if math.isnan(one.value) else one.value for name, one in found.items()
    }
    return BlindGroup(
        share=audit.shares[at] if shows_share else None,
        **values,
        intervals={
            name: None if values[name] is None else (one.lower, one.upper) for name, one in found.items()
        },
        bounds={
            "selection_rate": (audit.rate_bounds[0][at], audit.rate_bounds[1][at]),
            "impact_ratio": None
            if place is None
            else (audit.ratio_bounds[0][place], audit.ratio_bounds[1][place]),
        },
    )
