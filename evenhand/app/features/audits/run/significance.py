"""Each group's test against the reference: pooled, within strata, and in each stratum."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from evenhand.app.features.audits.job_input import Settings, View, ViewCounts
from evenhand.app.features.audits.result import (
    FOUR_FIFTHS,
    LargerComparison,
    RateSignificance,
    StratumFigures,
)
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.rates import Estimate
from evenhand.solvers.scoring.ratios import LARGEST_RATIO
from evenhand.solvers.scoring.significance import Pair, RateTest, holm, person_weight

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Comparisons:
    """One grouping's groups, each against its reference."""

    view: View
    reference: int | None
    settings: Settings

    def pooled(self, decisions: Counts) -> dict[int, RateSignificance]:
        return self._corrected({group: pair.pooled_test() for group, pair in self._pairs(decisions).items()})

    def stratified(self, strata: Counts) -> tuple[dict[int, RateSignificance], dict[int, Estimate]]:
        """Tests and impact ratios, for the groups that share a stratum with the reference."""
        pairs, alpha = self._pairs(strata), self.settings.confidence.alpha
        tests = self._corrected({group: pair.stratified_test() for group, pair in pairs.items()})
        return tests, {group: pair.common_ratio(alpha) for group, pair in pairs.items()}

    def against_larger(self, counts: ViewCounts) -> dict[int, LargerComparison]:
        """The highest rate is often a small group's, against which no gap can be sure."""
        if self.reference is None or self.view.reference is not None:
            return {}
        mass, sizes = counts.decisions.mass.sum(1), counts.decisions.effective_sizes()
        rates = mass[:, int(self.settings.selection_is_favourable)] / mass.sum(1)
        is_larger = np.array(self.view.is_compared) & (sizes > sizes[self.reference])
        yardsticks = {}
        for group in np.flatnonzero(self.view.is_compared).tolist():
            ranks = sizes + sizes.max() * (rates[group] < FOUR_FIFTHS * rates)
            if (is_better := is_larger & (rates > rates[group])).any():
                yardsticks[group] = int(np.where(is_better, ranks, -1).argmax())
        pairs = self._pairs(counts.strata or counts.decisions, yardsticks)
        pair_count, found = math.comb(sum(self.view.is_compared), 2), {}
        for group, pair in pairs.items():
            test = pair.stratified_test() if counts.strata else pair.pooled_test()
            within = pair.common_ratio(self.settings.confidence.alpha).value if counts.strata else math.nan
            found[group] = LargerComparison(
                against=self.view.names[yardsticks[group]],
                impact_ratio=rates[group] / rates[yardsticks[group]],
                within_impact_ratio=None if math.isnan(within) else within,
                significance=_significance(test, min(test.p_value * pair_count, 1)),
            )
        return found

    def each_stratum(self, strata: Counts, rows: Counts) -> dict[str, dict[str, StratumFigures]]:
        mass, row_counts = strata.mass.sum(1).reshape(len(strata.mass), -1, 2), rows.mass.sum(1)
        pairs = {
            (group, stratum): pair.stratum(at)
            for group, pair in self._pairs(strata).items()
            for at, stratum in enumerate(pair.strata.tolist())
        }
        tests = self._corrected({key: pair.pooled_test() for key, pair in pairs.items()})
        tables: dict[str, dict[str, StratumFigures]] = {}
        for stratum, group in np.argwhere(mass.sum(2).T > 0).tolist():
            ratio = None
            if (pair := pairs.get((group, stratum))) is not None:
                own, base = pair.mass[0, :, 1] / pair.mass[0].sum(1)
                ratio = own / base if base * LARGEST_RATIO > own else None
            elif group == self.reference and mass[group, stratum, int(self.settings.selection_is_favourable)]:
                ratio = 1.0
            cells = mass[group, stratum]
            tables.setdefault(self.settings.strata[stratum], {})[self.view.names[group]] = StratumFigures(
                count=int(row_counts[group, stratum]),
                selected=cells[1],
                selection_rate=cells[1] / cells.sum(),
                impact_ratio=ratio,
                significance=tests.get((group, stratum)),
            )
        return tables

    def _pairs(self, counts: Counts, against: Mapping[int, int] | None = None) -> dict[int, Pair]:
        """`counts` has two columns a stratum. By default each compared group is set against the reference."""
        if self.reference is None or not counts.mass.any():
            return {}
        side = 1 if self.settings.selection_is_favourable else -1
        mass, square = (
            sums.sum(1).reshape(len(sums), -1, 2).swapaxes(0, 1)[..., ::side]
            for sums in (counts.mass, counts.square)
        )
        person = person_weight(counts)
        if against is None:
            compared = np.flatnonzero(self.view.is_compared).tolist()
            against = {group: self.reference for group in compared if group != self.reference}
        pairs = {
            group: Pair.of(mass[:, [group, other]], square[:, [group, other]], person)
            for group, other in against.items()
        }
        return {group: pair for group, pair in pairs.items() if pair is not None}

    def _corrected(self, tests: Mapping[Key, RateTest]) -> dict[Key, RateSignificance]:
        # A reference that was picked for having the highest rate makes every pair of groups a candidate:
        # k (k - 1) / 2 tests where k - 1 are shown.
        factor = sum(self.view.is_compared) / 2 if self.view.reference is None else 1
        adjusted = holm(np.array([test.p_value for test in tests.values()]), math.ceil(len(tests) * factor))
        return {
            key: _significance(test, corrected)
            for (key, test), corrected in zip(tests.items(), adjusted.tolist(), strict=True)
        }


def _significance(test: RateTest, corrected: float) -> RateSignificance:
    return RateSignificance(
        test=test.test,
        p_value=test.p_value,
        adjusted_p_value=corrected,
        z=None if math.isnan(test.z) else test.z,
        shortfall=test.shortfall,
    )
