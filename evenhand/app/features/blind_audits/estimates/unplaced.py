"""Rows with a blank or an unlisted value, which may be one group's more than an estimate supposes."""

import numpy as np

from evenhand.app.features.censuses import Census
from evenhand.app.schema import Notice
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.audit import MARKS, GroupRates
from evenhand.solvers.membership.misfit import allow_for, unplaced_shifts
from evenhand.solvers.membership.rows import CellRows

# How many times higher a group's odds may be among rows that one table cannot place, and that none can.
_ODDS, _ODDS_WITH_NOTHING_KNOWN = 7.0, 1000.0
_WORTH_SAYING = 0.05


def allow_for_unplaced(
    estimates: GroupRates, census: Census, rows: CellRows, compared: Ints, blank: Floats | None
) -> tuple[GroupRates, list[Notice]]:
    """By the table for which it matters most. `blank` is the share of people, by mark, who have no ready-made
    probabilities and for whom `rows` already stand."""
    marks, is_listed = rows.marks % MARKS, census.is_listed
    everyone = totals_by(marks, rows.weights, MARKS)
    if blank is None:
        is_empty = census.tables.mass.sum(axis=1) == 0
        blank = totals_by(marks, rows.weights * is_empty[rows.cells].all(axis=1), MARKS)
    kinds = [(blank, _ODDS_WITH_NOTHING_KNOWN)] + [
        (totals_by(marks, rows.weights * ~is_listed[rows.cells[:, at]], MARKS), _ODDS) for at in census.given
    ]
    found = [unplaced_shifts(estimates.shares, everyone, mass, rows.size, odds) for mass, odds in kinds]
    worst = int(np.argmax([shifts["selection_rate"][compared].max() for shifts in found]))
    unplaced, rate, warnings = kinds[worst][0], everyone[1::2].sum(), []
    if found[worst]["selection_rate"][compared].max() > _WORTH_SAYING * min(rate, 1 - rate) + 0.01:
        lacking = (
            f"a blank or unlisted {census.titles[census.given[worst - 1]]!r}" if worst else "nothing to go by"
        )
        message = (
            f"{unplaced.sum():.0%} of the rows have {lacking}, and they are selected at a rate of "
            f"{unplaced[1::2].sum() / unplaced.sum():.2f}, against {rate:.2f} for all. They may be "
            "mostly of one group, so intervals are widened."
        )
        warnings.append(Notice(code="unplaced_differ", message=message))
    return allow_for(estimates, found[worst]), warnings
