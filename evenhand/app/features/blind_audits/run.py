"""A blind audit's job."""

import math
from typing import Any

import numpy as np

from evenhand.app.features.blind_audits.estimates.methods import estimate
from evenhand.app.features.blind_audits.result import (
    BisgGroup,
    BlindAuditResult,
    BlindGroup,
    BlindRatio,
    PlainBisg,
)
from evenhand.app.features.blind_audits.way_forward import way_forward
from evenhand.app.features.censuses import (
    FEWEST_PEOPLE,
    People,
)
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Progress
from evenhand.solvers.membership.audit import (
    ERROR_RATES,
    BlindAudit,
    Question,
)
from evenhand.solvers.scoring.counts import UNLABELLED
from evenhand.solvers.scoring.rates import UNDEFINED


def run(inputs: Bundle, progress: Progress) -> Outcome:
    people, asked = People.from_bundle(inputs), inputs.meta
    question = Question(
        compared=people.compared,
        min_ratio=asked["min_impact_ratio"],
        kappa=0,
        alpha=1 - asked["confidence"],
        selection_is_favourable=asked["favourable"] == "positive",
        reference=asked["reference"],
    )
    found = estimate(inputs, people, question, progress)
    census, audit, warnings = people.census, found.audit, found.warnings
    way, rows_to_ask = way_forward(inputs, audit, question)
    lowest, places = None, {group: place for place, group in enumerate(people.compared.tolist())}
    if math.isnan(audit.least.value):
        who = "Nobody" if asked["reference"] is None else "Nobody in the reference group"
        message = f"{who} gets the favourable decision, so there is no impact ratio."
        warnings.append(Notice(code="undefined_ratio", message=message))
        places = {}
    else:
        group = audit.pair[0] if audit.least.value < 1 or asked["reference"] is not None else audit.pair[1]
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
        method=found.method,
        bisg=_plain_bisg(inputs, census.groups, list(places), audit.pair[1]),
        flipping_kappa=audit.flipping_kappa,
        lowest_ratio=lowest,
        reference=lowest and census.groups[audit.pair[1]],
        groups={
            name: _group(audit, at, places.get(at), found.size >= FEWEST_PEOPLE)
            for at, name in enumerate(census.groups)
        },
        row_count=asked.get("row_count", len(people.values)),
        selection_rate=np.average(people.values, weights=people.weights),
        threshold=asked["threshold"],
        kappa=found.kappa,
        unexplained=found.unexplained,
        explained=found.explained,
        way_forward=way,
        further_tables=found.further,
        census=found.match,
    )
    return Outcome(result, warnings, rows_to_ask)


def _plain_bisg(inputs: Bundle, groups: list[str], compared: list[int], reference: int) -> PlainBisg | None:
    if (sums := inputs.arrays.get("bisg")) is None:
        return None
    totals = sums.sum(axis=0)
    rates = sums / np.maximum(totals, 1e-300)
    favoured = rates[int(inputs.meta["favourable"] == "positive")]
    has_ratio = (totals > 0) & np.isin(np.arange(len(groups)), compared) & (favoured[reference] > 1e-12)
    return PlainBisg(
        groups={
            name: BisgGroup(
                selection_rate=rates[1, at] if totals[at] else None,
                impact_ratio=favoured[at] / favoured[reference] if has_ratio[at] else None,
            )
            for at, name in enumerate(groups)
        }
    )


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
