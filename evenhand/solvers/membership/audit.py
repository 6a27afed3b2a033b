"""An audit of decisions by groups that no row states: estimates, intervals, bounds and a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from evenhand.solvers.base import Bools, Floats, Ints
from evenhand.solvers.membership.bounds import rate_bounds
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.uncertainty import BlindRates, Uncertainty, largest_kappa
from evenhand.solvers.scoring.rates import RATE_CELLS, UNDEFINED, Estimate, Estimates

Verdict = Literal["below", "meets", "cannot_tell"]

ERROR_RATES = ("true_positive_rate", "false_negative_rate", "false_positive_rate")

MARKS = 6
"""A row's mark is 2 * label + decision, as in `scoring.counts`."""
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


@dataclass(frozen=True)
class GroupRates:
    """What an estimator gives, before anything is asked of it."""

    shares: Floats
    rates: dict[str, BlindRates]
    """`selection_rate`, and those of `ERROR_RATES` that the labels define."""
    bounds: tuple[Floats, Floats]
    """Of the selection rates."""
    is_measured: Bools
    """False for a group whose rate is little more than a guess. It is then no reference for the others."""


def defined_rates(marks: Ints) -> Iterator[tuple[str, Floats, Floats]]:
    """Each rate that rows with these marks define: by mark, whether a row is a hit, and whether it counts."""
    for name in ("selection_rate", *ERROR_RATES):
        hits, misses = (np.isin(np.arange(MARKS), cells).astype(np.float64) for cells in RATE_CELLS[name])
        if (hits + misses)[marks].any():
            yield name, hits, hits + misses


def weighted_rates(uncertainty: Uncertainty, rows: CellRows, by_mark: Floats | None = None) -> GroupRates:
    """The weighted estimator of Chen, Kallus, Mao, Svacha and Udell: each row counts in each group by its
    membership. `rows` are distinct. `by_mark` is the mass by mark and group, if that is known more finely."""
    fit = uncertainty.fit
    if by_mark is None:
        parts = (
            (np.eye(MARKS)[part.marks].T * part.weights) @ fit.membership(part.cells)
            for part in rows.batches()
        )
        by_mark = np.sum(list(parts), axis=0)
    found = {
        name: replace(
            uncertainty.rates(hits[fit.rows.marks], counted[fit.rows.marks]),
            value=np.minimum(hits @ by_mark / np.maximum(counted @ by_mark, 1e-300), 1),
        )
        for name, hits, counted in defined_rates(fit.rows.marks)
    }
    least, most = rate_bounds(fit.unshrunk().membership, rows, np.resize([0.0, 1.0], MARKS))
    bounds = np.clip(np.minimum(least, most), 0, 1), np.clip(most, 0, 1)
    # Where the tables all but fix a rate, the ridge can leave its estimate just outside.
    selection = found["selection_rate"]
    found["selection_rate"] = replace(selection, value=np.clip(selection.value, *bounds))
    return GroupRates(by_mark.sum(axis=0), found, bounds, np.ones(len(least), dtype=bool))


def conclude(estimates: GroupRates, question: Question, *, may_meet: bool = True) -> BlindAudit:
    found, tail, (least, most) = estimates.rates, question.alpha / 2, estimates.bounds
    selection = found["selection_rate"]
    rates = {name: Estimates(rate.value, *rate.limits(tail, question.kappa)) for name, rate in found.items()}
    rates["selection_rate"] = _within_reach(
        selection.value, selection.limits(tail, question.kappa), selection.limits(tail, 0), (least, most)
    )
    compared = question.compared
    favoured, bounds = selection.take(compared), (least[compared], most[compared])
    if not question.selection_is_favourable:
        favoured, bounds = favoured.complement(), (1 - bounds[1], 1 - bounds[0])
    comparison = _Comparison(favoured, *bounds, estimates.is_measured[compared], question)
    ratios, lowest = comparison.at(question.kappa)

    def verdict(ratio: Estimate) -> Verdict:
        if ratio.upper < question.min_ratio:
            return "below"
        return "meets" if may_meet and ratio.lower >= question.min_ratio else "cannot_tell"

    flipping = largest_kappa(lambda kappa: verdict(comparison.at(kappa)[1]) != "cannot_tell")
    lower, upper = comparison.bounds
    return BlindAudit(
        shares=estimates.shares,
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

    def __init__(
        self, rates: BlindRates, least: Floats, most: Floats, is_measured: Bools, question: Question
    ) -> None:
        self._rates, self._question = rates, question
        self._measured = is_measured if is_measured.sum() >= 2 else np.ones(len(least), dtype=bool)
        values = np.where(self._measured, rates.value, np.nan)
        base = int(np.nanargmax(values)) if question.reference is None else question.reference
        self.others = np.arange(len(least)) != (-1 if question.reference is None else base)
        self.pair = int(np.nanargmin(np.where(np.arange(len(least)) == base, np.inf, values))), base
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
        value = ratios.value[self.others & self._measured].min()
        return ratios, Estimate(
            *map(float, (value, ratios.lower[self.others].min(), max(upper[self.others].min(), value)))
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
            return for_lower[:, self._measured].min(axis=1), upper[:, self._measured].min(axis=1)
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
