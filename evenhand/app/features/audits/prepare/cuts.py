"""The thresholds and bins of an audit's scores, exact at any number of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from evenhand.app.errors import InvalidInput
from evenhand.app.features.audits.prepare.groupings import AuditedGroups
from evenhand.app.features.audits.prepare.rows import AuditRows, Totals
from evenhand.app.schema import Notice
from evenhand.app.tables.thresholds import (
    Percentile,
    Threshold,
    Top,
    base_rates,
    common_cut,
    threshold_warnings,
    top_share,
)
from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.scoring.quantiles import distributions
from evenhand.solvers.scoring.thresholds import BIN_SHARES, EXACT_VALUES


@dataclass(frozen=True)
class Cuts:
    common: float | None = None
    by_group: Floats | None = None
    median: float | None = None
    edges: Floats = field(default_factory=lambda: np.empty(0))
    are_quantiles: bool = False
    """Whether the bins are quantiles, and not a score each."""
    warnings: list[Notice] = field(default_factory=list)

    def select(self, scores: Floats, groups: Ints) -> Ints:
        """Predictions, which have no cut, are scores of 0 and 1 already."""
        cut = self.common if self.by_group is None else self.by_group[groups]
        return (scores >= (1 if cut is None else cut)).astype(np.int64)


def find_cuts(threshold: Threshold | None, rows: AuditRows, totals: Totals, main: AuditedGroups) -> Cuts:
    if threshold is None:
        return Cuts()
    shares = list(BIN_SHARES)
    if isinstance(threshold, Percentile):
        shares.append(threshold.percentile / 100)
    elif isinstance(threshold, Top):
        if rows.reader.weighting.kind == "survey":
            raise InvalidInput(
                "A count of people has no meaning under survey weights. Give a percentile, or say that the "
                "weights are counts.",
                field="threshold",
            )
        shares.append(1 - top_share(threshold, totals.weight.sum()))

    def everyone() -> Iterator[tuple[Floats, Floats, Ints]]:
        return (
            (scores, weights, np.where(np.isnan(scores), -1, 0)) for scores, weights in rows.reader.scores()
        )

    (whole,) = distributions(everyone, [shares])
    common, warnings = common_cut(threshold, whole), threshold_warnings(threshold)
    if isinstance(threshold, Top) and common is not None:
        selected = round(whole.weight_from(common))
        if selected > threshold.top:
            message = (
                f"Scores tie at place {threshold.top:,}. All who tie are selected, which makes {selected:,}. "
                "If ties are broken in practice, audit the decisions themselves."
            )
            warnings.append(Notice(code="tied_at_cut", message=message))
    by_group = _base_rate_cuts(rows, totals, main) if common is None else None
    return Cuts(
        common, by_group, whole.median(), whole.bin_edges(), len(whole.values) > EXACT_VALUES, warnings
    )


def _base_rate_cuts(rows: AuditRows, totals: Totals, main: AuditedGroups) -> Floats:
    rates = base_rates(main.add_up(totals.positive_weight), main.add_up(totals.labelled_weight), main.names)
    found = distributions(
        lambda: ((batch.scores, batch.weights, main.codes[batch.combinations]) for batch in rows.batches()),
        [[1 - rate] for rate in rates],
    )
    return np.array([group.cut_selecting(rate) for group, rate in zip(found, rates, strict=True)])
