"""A blind audit's job."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from evenhand.app.features.blind_audits.by_instrument import estimate_by_instruments
from evenhand.app.features.blind_audits.further_tables import rank_candidates
from evenhand.app.features.blind_audits.result import (
    BisgGroup,
    BlindAuditResult,
    BlindGroup,
    BlindRatio,
    FurtherTable,
    PlainBisg,
)
from evenhand.app.features.censuses import (
    FEWEST_MATCHED,
    FEWEST_PEOPLE,
    MOSTLY_UNEXPLAINED,
    Census,
    CensusMatch,
    People,
    Sensitivity,
    few_rows_warnings,
    judge_fit,
    sensitivity,
    too_few_matched,
)
from evenhand.app.jobs.kind import Outcome
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Ints, Progress
from evenhand.solvers.membership.audit import (
    ERROR_RATES,
    BlindAudit,
    Question,
    conclude,
    weighted_rates,
)
from evenhand.solvers.membership.instruments import INSTRUMENT_KAPPA
from evenhand.solvers.membership.raking import MembershipFit, fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import Uncertainty
from evenhand.solvers.scoring.counts import UNLABELLED
from evenhand.solvers.scoring.rates import UNDEFINED, Estimate

_ESTIMATED = Notice(
    code="estimated_groups",
    message=(
        "Every figure about a group is an estimate: nobody's group was seen. If whoever decided could see "
        "the group, or something that goes with it and is in no table, the gaps can be larger than any "
        "interval here."
    ),
)


_INSTRUMENTED = Notice(
    code="estimated_groups",
    message=(
        "Every figure about a group is an estimate: nobody's group was seen. It assumes that the instrument "
        "tells nothing of the decision among people of one group. If the decider saw it, or it goes with "
        "income or age within a group, the gaps can be wrong beyond their intervals."
    ),
)


@dataclass(frozen=True)
class _Finding:
    method: Literal["weighting", "instrument"]
    audit: BlindAudit
    kappa: float
    match: CensusMatch
    warnings: list[Notice]


def run(inputs: Bundle, progress: Progress) -> Outcome:
    people, asked = People.from_bundle(inputs), inputs.meta
    rows, merged = people.rows(people.marks).distinct()
    question = Question(
        compared=people.compared,
        min_ratio=asked["min_impact_ratio"],
        kappa=0,
        alpha=1 - asked["confidence"],
        selection_is_favourable=asked["favourable"] == "positive",
        reference=asked["reference"],
    )
    if not asked.get("has_features", True):
        found = _by_instruments(inputs, people, question, rows, None, None)
        return _outcome(inputs, people, rows, found, None, 0.0, [])

    uncertainty = Uncertainty(fit_membership(people.census.tables, rows))
    progress(0.3)
    assumed = sensitivity(people.features, asked["threshold"], asked["kappa"])
    progress(0.5)
    if "instruments" not in asked:
        found = _by_weighting(inputs, people, question, uncertainty, rows, assumed)
    else:
        match, _ = judge_fit(people.census, uncertainty, rows, people.compared)
        found = _by_instruments(inputs, people, question, rows, (uncertainty.fit, rows, merged), match)
        if (assumed.unexplained or 0) <= MOSTLY_UNEXPLAINED:
            weighted = _by_weighting(inputs, people, question, uncertainty, rows, assumed)
            if _is_sharper(weighted.audit.least, found.audit.least):
                found = replace(weighted, match=found.match)
    explained, further = rank_candidates(inputs, people, uncertainty.fit.membership, found.audit.pair)
    further = further if found.method == "weighting" else []
    return _outcome(inputs, people, rows, found, assumed.unexplained, explained, further)


def _by_weighting(
    inputs: Bundle,
    people: People,
    question: Question,
    uncertainty: Uncertainty,
    rows: CellRows,
    assumed: Sensitivity,
) -> _Finding:
    match, warnings = _with_blanks(inputs, *judge_fit(people.census, uncertainty, rows, people.compared))
    rates = weighted_rates(uncertainty, rows, inputs.arrays.get("by_mark"))
    audit = conclude(rates, replace(question, kappa=assumed.kappa), may_meet=_may_meet(warnings))
    return _Finding("weighting", audit, assumed.kappa, match, [*assumed.warnings, *warnings, _ESTIMATED])


def _by_instruments(
    inputs: Bundle,
    people: People,
    question: Question,
    rows: CellRows,
    features: tuple[MembershipFit, CellRows, Ints] | None,
    match: CensusMatch | None,
) -> _Finding:
    """With no `features`, the people's own census is that of the instruments."""
    instruments, cells = people.census, people.cells
    if features is not None:
        instruments, cells = Census.from_bundle(inputs, "instruments"), inputs.arrays["instrument_cells"]
    found = estimate_by_instruments(
        people, instruments, cells, features, lacks_sizes=inputs.meta["lacks_sizes"]
    )
    tables = [*(match.tables if match else []), *found.tables]
    information = max(found.information, match.information if match else 0)
    match = CensusMatch(distance=max(table.tv for table in tables), information=information, tables=tables)
    match, warnings = _with_blanks(
        inputs, match, [*instruments.warnings, *found.warnings, *few_rows_warnings(rows)]
    )
    kappa = INSTRUMENT_KAPPA if inputs.meta["kappa"] is None else inputs.meta["kappa"]
    audit = conclude(found.rates, replace(question, kappa=kappa), may_meet=_may_meet(warnings))
    return _Finding("instrument", audit, kappa, match, [*warnings, _INSTRUMENTED])


def _with_blanks(
    inputs: Bundle, match: CensusMatch, warnings: list[Notice]
) -> tuple[CensusMatch, list[Notice]]:
    """Rows with no ready-made probabilities never reach the job."""
    if (matched := inputs.meta.get("matched")) is None:
        return match, warnings
    table = match.tables[0].model_copy(update={"matched": matched, "unplaced": 1 - matched})
    unmatched = [too_few_matched(table.title, matched)] if matched < FEWEST_MATCHED else []
    return match.model_copy(update={"tables": [table]}), warnings + unmatched


def _may_meet(warnings: list[Notice]) -> bool:
    return all(
        notice.code not in ("weak_features", "weak_instrument", "many_unmatched") for notice in warnings
    )


def _is_sharper(weighted: Estimate, instrumented: Estimate) -> bool:
    """And in agreement. An instrument can show that the census does not suit the rows; features cannot."""
    is_narrower = weighted.upper - weighted.lower < instrumented.upper - instrumented.lower
    return is_narrower and instrumented.lower <= weighted.value <= instrumented.upper


def _outcome(
    inputs: Bundle,
    people: People,
    rows: CellRows,
    found: _Finding,
    unexplained: float | None,
    explained: float,
    further: list[FurtherTable],
) -> Outcome:
    census, asked, audit, warnings = people.census, inputs.meta, found.audit, found.warnings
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
            name: _group(audit, at, places.get(at), rows.size >= FEWEST_PEOPLE)
            for at, name in enumerate(census.groups)
        },
        row_count=len(people.values),
        selection_rate=np.average(people.values, weights=people.weights),
        threshold=asked["threshold"],
        kappa=found.kappa,
        unexplained=unexplained,
        explained=explained,
        further_tables=further,
        census=found.match,
    )
    return Outcome(result, warnings)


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
