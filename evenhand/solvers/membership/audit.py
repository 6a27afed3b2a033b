"""An audit of decisions by groups that no row states: estimates, intervals, bounds and a verdict."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from evenhand.solvers.base import Floats, Ints, Progress, no_progress
from evenhand.solvers.membership.bounds import rate_bounds
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import BlindRates, Uncertainty, largest_kappa
from evenhand.solvers.scoring.rates import RATE_CELLS, UNDEFINED, Estimate, Estimates

Verdict = Literal["below", "meets", "cannot_tell"]

ERROR_RATES = ("true_positive_rate", "false_negative_rate", "false_positive_rate")

_MARKS = 6
_LARGEST_RATIO = 1e12


@dataclass(frozen=True)
class Question:
    compared: Ints
    """The groups that take part in ratios, two or more. Ratios and `reference` go by place in this list."""
    min_ratio: float
    kappa: float
    alpha: float
    selection_is_favourable: bool = True
    reference: int | None = None
    """The group that ratios are taken against, or None for whichever has the highest rate."""


@dataclass(frozen=True)
class BlindAudit:
    shares: Floats
    rates: dict[str, Estimates]
    """`selection_rate`, and those of `ERROR_RATES` that the labels define."""
    rate_bounds: tuple[Floats, Floats]
    ratios: Estimates
    """NaN where nobody gets the favourable decision."""
    ratio_bounds: tuple[Floats, Floats]
    least: Estimate
    """The lowest ratio of a group other than the reference."""
    least_bounds: tuple[float, float]
    verdict: Verdict
    flipping_kappa: float | None
    """The largest κ at which the interval of `least` lies on one side of the ratio asked for."""
    pair: tuple[int, int]
    """The group with the lowest ratio, and the one that it is taken against."""


def audit_blindly(
    uncertainty: Uncertainty, rows: CellRows, question: Question, progress: Progress = no_progress
) -> BlindAudit:
    """`rows` are distinct, and marked with 2 * label + decision as in `scoring.counts`."""
    fit, tail = uncertainty.fit, question.alpha / 2
    table = np.sum(
        [
            (np.eye(_MARKS)[part.marks].T * part.weights) @ fit.membership(part.cells)
            for part in rows.batches()
        ],
        axis=0,
    )
    found = {}
    for name in ("selection_rate", *ERROR_RATES):
        hits, misses = (np.isin(np.arange(_MARKS), cells).astype(np.float64) for cells in RATE_CELLS[name])
        if (counted := hits + misses)[fit.rows.marks].any():
            sampled = uncertainty.rates(hits[fit.rows.marks], counted[fit.rows.marks])
            found[name] = replace(sampled, value=np.minimum(hits @ table / (counted @ table), 1))
    progress(0.5)
    least, most = rate_bounds(fit.unshrunk().membership, rows, np.resize([0.0, 1.0], _MARKS))
    least, most = np.clip(np.minimum(least, most), 0, 1), np.clip(most, 0, 1)
    # Where the tables all but fix a rate, the ridge can leave its estimate just outside.
    selection = replace(found["selection_rate"], value=np.clip(found["selection_rate"].value, least, most))

    rates = {name: Estimates(rate.value, *rate.limits(tail, question.kappa)) for name, rate in found.items()}
    rates["selection_rate"] = _within_reach(
        selection.value, selection.limits(tail, question.kappa), selection.limits(tail, 0), (least, most)
    )
    compared = question.compared
    comparison = (
        _Comparison(selection.take(compared), least[compared], most[compared], question)
        if question.selection_is_favourable
        else _Comparison(
            selection.take(compared).complement(), 1 - most[compared], 1 - least[compared], question
        )
    )
    ratios, lowest = comparison.at(question.kappa)
    is_telling = uncertainty.is_telling(compared)

    def verdict(ratio: Estimate) -> Verdict:
        if ratio.upper < question.min_ratio:
            return "below"
        return "meets" if is_telling and ratio.lower >= question.min_ratio else "cannot_tell"

    flipping = largest_kappa(lambda kappa: verdict(comparison.at(kappa)[1]) != "cannot_tell")
    lower, upper = comparison.bounds
    return BlindAudit(
        shares=table.sum(axis=0),
        rates=rates,
        rate_bounds=(least, most),
        ratios=ratios,
        ratio_bounds=(lower, upper),
        least=lowest,
        least_bounds=(float(lower[comparison.others].min()), float(upper[comparison.others].min())),
        verdict=verdict(lowest),
        flipping_kappa=flipping,
        pair=(int(compared[comparison.pair[0]]), int(compared[comparison.pair[1]])),
    )


class _Comparison:
    """Ratios of the favourable rates. As in `scoring.ratios`, comparisons share an upper limit's tail."""

    def __init__(self, rates: BlindRates, least: Floats, most: Floats, question: Question) -> None:
        self._rates, self._question = rates, question
        base = int(rates.value.argmax()) if question.reference is None else question.reference
        self.others = np.arange(len(least)) != (-1 if question.reference is None else base)
        self.pair = int(np.where(np.arange(len(least)) == base, np.inf, rates.value).argmin()), base
        is_defined = rates.value[base] * _LARGEST_RATIO > 1
        self._value = rates.value / rates.value[base] if is_defined else np.full(len(least), np.nan)
        extremes = least[:, None] / np.maximum(most, 1 / _LARGEST_RATIO)
        np.fill_diagonal(extremes, 1)
        self.bounds = self._by_group(extremes, extremes)

    def at(self, kappa: float) -> tuple[Estimates, Estimate]:
        if np.isnan(self._value).any():
            return Estimates(self._value, self._value, self._value), UNDEFINED
        count, alpha = len(self._value), self._question.alpha
        ratios = self._ratios(alpha / (count if self._question.reference is None else 2), kappa)
        comparisons = count * (count - 1) if self._question.reference is None else count
        upper = self._ratios(alpha / comparisons, kappa).upper
        return ratios, Estimate(
            *(float(part[self.others].min()) for part in (ratios.value, ratios.lower, upper))
        )

    def _ratios(self, upper_tail: float, kappa: float) -> Estimates:
        tail = self._question.alpha / 2
        limits, sampling = (
            self._by_group(self._rates.least_ratios(tail, size), self._rates.least_ratios(upper_tail, size))
            for size in (kappa, 0)
        )
        return _within_reach(self._value, limits, sampling, self.bounds)

    def _by_group(self, for_lower: Floats, for_upper: Floats) -> tuple[Floats, Floats]:
        """Each group's limits, from matrices of the lower limits of one rate over another."""
        upper = 1 / np.maximum(for_upper.T, 1 / _LARGEST_RATIO)
        if (reference := self._question.reference) is None:
            return for_lower.min(axis=1), upper.min(axis=1)
        return for_lower[:, reference], upper[:, reference]


def _within_reach(
    value: Floats,
    limits: tuple[Floats, Floats],
    sampling: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
) -> Estimates:
    """No unseen term can take a figure past its bounds: only sampling can."""
    lower = np.maximum(limits[0], bounds[0] - (value - sampling[0]))
    upper = np.minimum(limits[1], bounds[1] + (sampling[1] - value))
    return Estimates(value, np.minimum(lower, value), np.maximum(upper, value))
