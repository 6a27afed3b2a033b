"""Rows that look like the census's groups in other proportions.

Weighting assumes covariate shift: P(group | x) is as in the census. Rows that are unlike the census may
instead show label shift, in which P(x | group) is. Where that fits them, nothing tells the two apart, so
intervals cover both.
"""

from dataclasses import replace

import numpy as np

from evenhand.solvers.membership.audit import BlindAudit
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.scoring.rates import Estimate, Estimates

_STEPS, _LEAST_SHARE = 2000, 0.002
_BEYOND_CHANCE, _LEAST_CHANGE, _MOST_LEFT = 3, 1.25, 0.5


def shifted_tables(tables: CensusTables, rows: CellRows) -> CensusTables | None:
    """The tables at the rows' own group shares, if those differ and take away half of the rows' distance.

    The shares maximise the tables' composite likelihood, by the EM algorithm of Saerens, Latinne and
    Decaestecker.
    """
    distances, chance = tables.distances(rows.cell_mass), tables.distances_by_chance(rows.size)
    if (distances <= _BEYOND_CHANCE * chance).all():
        return None
    is_placed = tables.mass.any(axis=1)
    by_group, shares = tables.mass / tables.shares, tables.shares
    likelihoods, seen = by_group[is_placed], rows.cell_mass[is_placed] / rows.cell_mass[is_placed].sum()
    least = np.minimum(_LEAST_SHARE, shares)
    for _ in range(_STEPS):
        shares = np.maximum(shares * (seen / (likelihoods @ shares) @ likelihoods), least)
    shifted = replace(tables, mass=by_group * shares / shares.sum())
    left = (shifted.distances(rows.cell_mass) - chance).sum()
    is_changed = np.abs(np.log(shares / tables.shares)).max() > np.log(_LEAST_CHANGE)
    return shifted if is_changed and left <= _MOST_LEFT * (distances - chance).sum() else None


def envelope(audit: BlindAudit, other: BlindAudit, min_ratio: float) -> BlindAudit:
    """The first audit's estimates, with limits that hold both's, and a verdict only if they agree."""
    if np.isnan([audit.least.value, other.least.value]).any():
        return audit

    def both(own: Estimates, others: Estimates) -> Estimates:
        return Estimates(own.value, np.minimum(own.lower, others.lower), np.maximum(own.upper, others.upper))

    flips = [one.flipping_kappa for one in (audit, other) if one.flipping_kappa is not None]
    is_one_side = (audit.least.value < min_ratio) == (other.least.value < min_ratio)
    lower, upper = min(audit.least.lower, other.least.lower), max(audit.least.upper, other.least.upper)
    return replace(
        audit,
        rates={name: both(rates, other.rates[name]) for name, rates in audit.rates.items()},
        ratios=both(audit.ratios, other.ratios),
        least=Estimate(audit.least.value, lower, upper),
        verdict=audit.verdict if audit.verdict == other.verdict else "cannot_tell",
        flipping_kappa=min(flips) if len(flips) == 2 and is_one_side else None,
    )
