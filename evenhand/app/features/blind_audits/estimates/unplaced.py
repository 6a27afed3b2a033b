"""Rows with a blank or an unlisted value, which may be one group's more than an estimate supposes."""

import numpy as np

from evenhand.app.features.censuses import Census
from evenhand.app.schema import Notice
from evenhand.solvers.base import Floats, Ints, totals_by
from evenhand.solvers.membership.audit import MARKS, GroupRates
from evenhand.solvers.membership.misfit import allow_for, unplaced_shifts
from evenhand.solvers.membership.rows import CellRows

_WORTH_SAYING = 0.05


def allow_for_unplaced(
    estimates: GroupRates, census: Census, rows: CellRows, compared: Ints, blank: Floats | None
) -> tuple[GroupRates, list[Notice]]:
    """By the table for which it matters most. `blank` is the share of people, by mark, who have no ready-made
    probabilities and for whom `rows` already stand."""
    marks = rows.marks % MARKS
    everyone = totals_by(marks, rows.weights, MARKS)
    kinds = [(totals_by(marks, rows.weights * own, MARKS), odds) for own, odds in census.unplaced(rows.cells)]
    if blank is not None:
        kinds[0] = blank, kinds[0][1]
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
