"""Each group's part in a batch that has no group column, through a census.

A membership is fitted on rows, and a new monitor has none. So it is refitted each time their number doubles,
from counts by cell that say nothing of decisions, until there are enough; then those counts are dropped.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evenhand.app.features.monitors.watching.counts import Tally
from evenhand.solvers.base import Floats, InvalidProblem, totals_by
from evenhand.solvers.membership.raking import Membership, fit_membership
from evenhand.solvers.membership.rows import CellRows, Cells
from evenhand.solvers.membership.tables import CensusTables
from evenhand.solvers.membership.uncertainty import BlindRates, Uncertainty
from evenhand.solvers.membership.unexplained import FeatureSample, unexplained_share

SETTLED_ROWS = 5000
FEWEST_MEASURED = 200
"""The people that a batch needs for its unexplained share to be measured."""
# Until this many rows have come, made-up ones fill the gap: the tables alone cannot show how features go
# together, so within a group they are taken to be independent.
_FEWEST_ROWS, _MADE_UP_ROWS = 300, 2000


@dataclass(frozen=True)
class Calibration:
    coefficients: Floats
    cells: Cells
    weights: Floats
    seen: float
    fitted_at: float
    """How many people had been seen at the last fit."""
    says_little: bool
    """Whether the features say almost nothing about who is in some pair of groups."""

    @classmethod
    def start(cls, census: CensusTables) -> Self:
        return cls(
            np.zeros_like(census.mass), np.empty((0, len(census.sizes)), np.uint16), np.empty(0), 0, 0, False
        )

    @property
    def membership(self) -> Membership:
        return Membership(self.coefficients)

    def after(self, census: CensusTables, cells: Cells, weights: Floats, people: float) -> Self:
        """Given a batch's distinct rows, which stand for so many `people`."""
        if self.fitted_at >= SETTLED_ROWS:
            return self
        seen, width = self.seen + people, len(census.mass)
        rows, merged = CellRows.of(np.vstack([self.cells, cells]), width).distinct()
        cells, weights = rows.cells, totals_by(merged, np.append(self.weights, weights))
        if seen < min(2 * self.fitted_at, SETTLED_ROWS):
            return type(self)(self.coefficients, cells, weights, seen, self.fitted_at, self.says_little)

        sample, people_at = cells, weights * (seen / weights.sum())
        if seen < _FEWEST_ROWS:
            sample = np.vstack([cells, _made_up(census)])
            people_at = np.append(people_at, np.full(_MADE_UP_ROWS, (_FEWEST_ROWS - seen) / _MADE_UP_ROWS))
        fit = fit_membership(census, CellRows.of(sample, width, people_at, is_counts=True).distinct()[0])
        kept = slice(0 if seen >= SETTLED_ROWS else None)
        says_little = not Uncertainty(fit).is_telling(np.arange(len(census.shares)))
        return type(self)(fit.membership.coefficients, cells[kept], weights[kept], seen, seen, says_little)


@dataclass(frozen=True)
class Measurement:
    """How far a blind estimate can err, as a blind audit of one batch finds it."""

    unexplained: float
    people: float
    sampling: list[list[float]]
    unseen: list[list[float]]
    scales: list[list[float]]
    """These three are those of `BlindRates`, for the selection rate."""
    batch: int = 0

    def rates(self, value: Floats, people: float) -> BlindRates:
        """For another span's rates. More people than were measured are not taken to lessen the error."""
        sampling = np.array(self.sampling) * max(1.0, self.people / people)
        return BlindRates(value, sampling, np.array(self.unseen), np.array(self.scales))


def measure(
    census: CensusTables, cells: Cells, tally: Tally, sample: FeatureSample, cut: float | None
) -> Measurement | None:
    """`tally` has a row for each of `cells`. None where the rows fit the census too badly, or fared alike."""
    weights = np.concatenate([tally.favoured("negative"), tally.selected]) * (tally.size / tally.people.sum())
    marks, is_in = np.repeat([0, 1], len(cells)), weights > 0
    if np.ptp(marks[is_in]) == 0:
        return None
    both = np.vstack([cells, cells])[is_in]
    try:
        fit = fit_membership(
            census, CellRows.of(both, len(census.mass), weights[is_in], marks[is_in], is_counts=True)
        )
    except InvalidProblem:
        return None
    rates = Uncertainty(fit).rates(fit.rows.marks.astype(np.float64))
    matrices = (rates.sampling.tolist(), rates.unseen.tolist(), rates.scales.tolist())
    return Measurement(unexplained_share(sample, cut), tally.size, *matrices)


def _made_up(census: CensusTables) -> Cells:
    random = np.random.default_rng(0)
    sizes = random.multinomial(_MADE_UP_ROWS, census.shares / census.shares.sum())
    columns = [
        np.concatenate(
            [
                span.start + random.choice(len(mass), size, p=mass / mass.sum())
                for mass, size in zip(census.mass[span].T, sizes, strict=True)
            ]
        )
        for span in census.spans
    ]
    return np.column_stack(columns).astype(np.uint16)
