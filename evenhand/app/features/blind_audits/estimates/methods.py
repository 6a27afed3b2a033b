"""Which estimator a blind audit uses, and what it finds."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from evenhand.app.features.blind_audits.estimates.instruments import estimate_by_instruments
from evenhand.app.features.blind_audits.estimates.unplaced import allow_for_unplaced
from evenhand.app.features.blind_audits.further_tables import rank_candidates
from evenhand.app.features.blind_audits.result import (
    FurtherTable,
)
from evenhand.app.features.censuses import (
    FEWEST_MATCHED,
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
from evenhand.app.schema import Notice
from evenhand.models.bundle import Bundle
from evenhand.solvers.base import Floats, Ints, Progress
from evenhand.solvers.membership.audit import (
    BlindAudit,
    Question,
    conclude,
    weighted_rates,
)
from evenhand.solvers.membership.instruments import INSTRUMENT_KAPPA
from evenhand.solvers.membership.label_shift import envelope, shifted_tables
from evenhand.solvers.membership.raking import MembershipFit, fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import Uncertainty
from evenhand.solvers.scoring.rates import Estimate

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
        "income or age within a group, the gaps can be wrong beyond their intervals. Probabilities that are "
        "surer than they should be hide part of a gap."
    ),
)
_GUESSED = Notice(
    code="guessed_groups",
    message=(
        "Nearly every probability is 0 or 1. If those are each row's likeliest group, wrong guesses hide "
        "part of any gap, so they cannot show that a ratio is met: give the probabilities themselves. If the "
        "groups are known, use an ordinary audit."
    ),
)
_NO_ALL_CLEAR = ("weak_features", "weak_instrument", "many_unmatched", _GUESSED.code)


@dataclass(frozen=True)
class Finding:
    method: Literal["weighting", "instrument"]
    audit: BlindAudit
    kappa: float
    match: CensusMatch
    warnings: list[Notice]
    size: float
    """The effective number of people."""
    unexplained: float | None = None
    explained: float = 0
    further: list[FurtherTable] = field(default_factory=list)


def estimate(inputs: Bundle, people: People, question: Question, progress: Progress) -> Finding:
    """By the instruments if there are any, unless the features make the decision and say the same more
    sharply. Each method puts its own κ in `question`."""
    asked, (rows, merged) = inputs.meta, people.rows(people.marks).distinct()
    if not asked.get("has_features", True):
        return _by_instruments(inputs, people, question, rows, None, None)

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
    further = further if found.method == "weighting" and "matched" not in asked else []
    return replace(found, unexplained=assumed.unexplained, explained=explained, further=further)


def _by_weighting(
    inputs: Bundle,
    people: People,
    question: Question,
    uncertainty: Uncertainty,
    rows: CellRows,
    assumed: Sensitivity,
) -> Finding:
    match, warnings = _with_blanks(inputs, *judge_fit(people.census, uncertainty, rows, people.compared))
    question, may_meet = replace(question, kappa=assumed.kappa), _may_meet(warnings)
    rates = weighted_rates(uncertainty, rows, inputs.arrays.get("by_mark"))
    rates, unplaced = allow_for_unplaced(
        rates, people.census, rows, people.compared, inputs.arrays.get("blank")
    )
    audit, warnings = conclude(rates, question, may_meet=may_meet), warnings + unplaced
    if (shifted := shifted_tables(people.census.tables, rows)) is not None:
        other = conclude(weighted_rates(Uncertainty(fit_membership(shifted, rows)), rows), question)
        audit = envelope(audit, other, question.min_ratio)
        warnings.append(_other_mix(people.census, shifted.shares))
    return Finding(
        "weighting", audit, assumed.kappa, match, [*assumed.warnings, *warnings, _ESTIMATED], rows.size
    )


def _other_mix(census: Census, shares: Floats) -> Notice:
    at = int(((shares - census.shares) * np.log(shares / census.shares)).argmax())
    message = (
        f"These rows look like the census's groups in other proportions: {census.groups[at]!r} would be "
        f"{shares[at]:.0%} of them, and is {census.shares[at]:.0%} of the census. Estimates take the "
        "census's, and intervals allow for either. If you know your applicants' proportions, make the "
        "census with those as its shares."
    )
    return Notice(code="other_mix_of_groups", message=message)


def _by_instruments(
    inputs: Bundle,
    people: People,
    question: Question,
    rows: CellRows,
    features: tuple[MembershipFit, CellRows, Ints] | None,
    match: CensusMatch | None,
) -> Finding:
    """With no `features`, the people's own census is that of the instruments."""
    instruments, cells = people.census, people.cells
    if features is not None:
        instruments, cells = Census.from_bundle(inputs, "instruments"), inputs.arrays["instrument_cells"]
    found = estimate_by_instruments(
        people,
        instruments,
        cells,
        features,
        lacks_sizes=inputs.meta["lacks_sizes"],
        blank=inputs.arrays.get("blank"),
    )
    tables = [*(match.tables if match else []), *found.tables]
    information = max(found.information, match.information if match else 0)
    match = CensusMatch(distance=max(table.tv for table in tables), information=information, tables=tables)
    match, warnings = _with_blanks(
        inputs, match, [*instruments.warnings, *found.warnings, *few_rows_warnings(rows)]
    )
    kappa = INSTRUMENT_KAPPA if inputs.meta["kappa"] is None else inputs.meta["kappa"]
    audit = conclude(found.rates, replace(question, kappa=kappa), may_meet=_may_meet(warnings))
    return Finding("instrument", audit, kappa, match, [*warnings, _INSTRUMENTED], rows.size)


def _with_blanks(
    inputs: Bundle, match: CensusMatch, warnings: list[Notice]
) -> tuple[CensusMatch, list[Notice]]:
    """Adds what was seen in reading ready-made probabilities: rows with none never reach the job."""
    if (matched := inputs.meta.get("matched")) is None:
        return match, warnings
    table = match.tables[0].model_copy(update={"matched": matched, "unplaced": 1 - matched})
    unmatched = [too_few_matched(table.title, matched)] if matched < FEWEST_MATCHED else []
    guessed = [_GUESSED] if inputs.meta.get("is_guessed") else []
    return match.model_copy(update={"tables": [table]}), warnings + unmatched + guessed


def _may_meet(warnings: list[Notice]) -> bool:
    return all(notice.code not in _NO_ALL_CLEAR for notice in warnings)


def _is_sharper(weighted: Estimate, instrumented: Estimate) -> bool:
    """And in agreement. An instrument can show that the census does not suit the rows; features cannot."""
    is_narrower = weighted.upper - weighted.lower < instrumented.upper - instrumented.lower
    return is_narrower and instrumented.lower <= weighted.value <= instrumented.upper
