"""A blind audit's estimates where the decider does not see some features, and how far to trust them."""

from dataclasses import dataclass, replace

import numpy as np

from evenhand.app.features.blind_audits.estimates.unplaced import allow_for_unplaced
from evenhand.app.features.censuses import Census, People, TableDistance, matched_shares, unmatched_warnings
from evenhand.app.schema import Notice
from evenhand.models.tables.names import quoted
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.audit import MARKS, GroupRates
from evenhand.solvers.membership.instruments import (
    Instrument,
    Strata,
    fit_mixture,
    fit_rates,
    likelihood,
    stratify,
)
from evenhand.solvers.membership.misfit import misfit_widening, widened
from evenhand.solvers.membership.raking import MembershipFit
from evenhand.solvers.membership.rows import CellRows, Cells

_TOLERATED_TV, _TOLERATED_WIDENING = 0.05, 1.5


@dataclass(frozen=True)
class ByInstrument:
    rates: GroupRates
    tables: list[TableDistance]
    information: float
    warnings: list[Notice]


def estimate_by_instruments(
    people: People,
    instruments: Census,
    cells: Cells,
    features: tuple[MembershipFit, CellRows, Ints] | None,
    *,
    lacks_sizes: bool,
    blank: Floats | None,
) -> ByInstrument:
    """`cells` are each row's in `instruments`. `features` has the fit of the other features, their distinct
    rows, and which of those each row is. `blank` is as in `allow_for_unplaced`."""
    tables = instruments.tables
    if features is None or lacks_sizes:
        strata = Strata(np.tile(instruments.shares, (MARKS, 1)), np.zeros(MARKS), np.arange(MARKS))
        stratum = people.marks
    else:
        strata, of_distinct = stratify(*features[:2])
        stratum = of_distinct[features[2]]
    rows = CellRows.of(cells, instruments.grid.width, people.weights, stratum, is_counts=people.is_counts)
    rows, _ = rows.distinct()
    used = [
        Instrument(
            tables.mass[tables.spans[at]] / tables.shares,
            tables.sizes[at] * tables.shares,
            rows.cells[:, at].astype(np.int64) - tables.starts[at],
        )
        for at in instruments.given
    ]
    posterior = tables.shares * likelihood(used)
    posterior /= posterior.sum(axis=1, keepdims=True)
    if lacks_sizes:
        fit = fit_rates(posterior, rows.marks, rows.weights, rows.size)
    else:
        fit = fit_mixture(strata, rows.marks, used, rows.weights, rows.squares)
    rates = fit.group_rates()

    shares, warnings, distances = rates.shares, [], []
    expected = tables.mass / tables.shares @ shares
    mixed = replace(tables, mass=tables.mass / tables.shares * shares)
    tv, chance = mixed.distances(rows.cell_mass), mixed.distances_by_chance(rows.size)
    unplaced = tables.by_table(rows.cell_mass * (expected == 0))
    matched = matched_shares(instruments, rows)
    for at in instruments.given:
        title = instruments.titles[at]
        distances.append(
            TableDistance(
                title=title,
                tv=0 if lacks_sizes else tv[at],
                tv_by_chance=chance[at],
                unplaced=unplaced[at],
                matched=matched[at],
                instrument=True,
            )
        )
        if not lacks_sizes and tv[at] - 2 * chance[at] > _TOLERATED_TV:
            message = (
                f"No mix of the census's groups has these rows' values of {title!r}: the best is "
                f"{tv[at]:.2f} away in total variation, where sampling would give {chance[at]:.2f}. The "
                "table may be of another region, or lack a group, so estimates can be wrong beyond their "
                "intervals."
            )
            warnings.append(Notice(code="instrument_misfit", message=message))
    warnings += unmatched_warnings(instruments, matched)
    if unmeasured := [instruments.groups[at] for at in people.compared if not rates.is_measured[at]]:
        message = (
            f"The instrument says too little of {quoted(unmeasured)} in these rows to measure a rate, so "
            "those intervals are wide. More rows would narrow them, or you can compare fewer groups."
        )
        warnings.append(Notice(code="weak_instrument", message=message))
    if (widening := misfit_widening(fit.misfit)) > _TOLERATED_WIDENING:
        message = (
            "Decisions vary with the instrument in a way that no rates of the groups account for. The "
            "decider may have seen it, the table may lack a group, or people may be repeated. Sampling "
            f"errors are taken {widening:.1f} times as large, and the estimates may be far off."
        )
        warnings.append(Notice(code="instrument_contradicted", message=message))
    rates, unplaced_warnings = allow_for_unplaced(
        widened(rates, widening), instruments, rows, people.compared, blank
    )
    warnings += unplaced_warnings
    return ByInstrument(rates, distances, _information(posterior, rows.weights, people.compared), warnings)


def _information(posterior: Floats, weights: Floats, compared: Ints) -> float:
    """The share of the variance in being of a group that the instruments explain, for the least explained."""
    shares = weights @ posterior
    explained = weights @ (posterior - shares) ** 2 / np.maximum(shares * (1 - shares), 1e-300)
    return float(explained[compared].min())
