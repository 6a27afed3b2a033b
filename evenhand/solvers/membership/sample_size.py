"""How many people's groups would probably settle a verdict: power, averaged over what may be true.

People are drawn at random from the silent rows, apart among the selected and the rest, in Neyman's
allocation. A scenario is one possible make-up of those rows. In each, the normal approximation to the log
ratios of `partial` gives the probability that the verdict comes out as `below` or `meets`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from evenhand.solvers.base import Floats
from evenhand.solvers.membership.partial import Criterion
from evenhand.solvers.membership.totals import GroupTotals

MOST_ASKED = 10_000

# The last few points of probability cost most of the sample, so a plan stops at this share of the best.
_ENOUGH = 0.8
_SIZES = 50, 100, 150, 200, 300, 400, 600, 800, 1000, 1500, 2000, 3000, 4000, 6000, 8000, MOST_ASKED
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class SampleSize:
    rest: int
    selected: int
    probability: float
    """Of a verdict other than `cannot_tell`."""


@dataclass(frozen=True, eq=False)
class SamplingFrame:
    """The rows to draw from. The first axis is the decision: not selected, selected."""

    known: Floats
    """Shape (2, groups): the weight whose group is known already."""
    silent: Floats
    """Shape (2,): the weight of the other rows."""
    people: Floats
    """Shape (2,): how many people those are."""
    person: float = 1
    """Σ w² / Σ w under survey weights, and otherwise 1."""


def plan_sample(
    frame: SamplingFrame, scenarios: Floats, criterion: Criterion
) -> tuple[SampleSize, list[SampleSize]]:
    """The size to advise, and all that were tried. `scenarios` has shape (count, 2, groups): each group's
    share of the silent rows of each decision."""
    side = 1 if criterion.selection_is_favourable else -1
    shares = scenarios[..., criterion.compared]
    mass = frame.known[:, criterion.compared] + frame.silent[:, None] * shares + frame.person / 2
    total = mass.sum(axis=1, keepdims=True)
    log_rates = np.log(mass[:, ::side][:, 1] / total[:, 0])
    gradients = np.array([0, 1])[::side, None] / mass - 1 / total
    log_ratios = log_rates[:, :, None] - log_rates[:, None, :] - np.log(criterion.min_ratio)
    is_judged = np.isfinite(criterion.judged(np.zeros(log_ratios.shape[1:])))

    def by_pair(values: Floats, sign: int = 1) -> Floats:
        return (values[..., :, None] + sign * values[..., None, :])[..., is_judged]

    log_ratios = log_ratios[:, is_judged]
    if_all_known = frame.person * by_pair((mass * gradients**2).sum(axis=1))
    # The variance that the draw adds, for each decision, per unit of (people / asked - 1).
    drawn = by_pair(shares * gradients**2) - by_pair(shares * gradients, -1) ** 2
    drawn = np.maximum(drawn, 0) * (frame.person * frame.silent)[:, None]
    lowest = np.median(drawn[np.arange(len(drawn)), :, log_ratios.argmin(axis=1)], axis=0)
    spread = np.sqrt(lowest * frame.people) + 1e-150
    selected_share = float(np.clip(spread[1] / spread.sum(), _LEAST_SHARE, 1 - _LEAST_SHARE))
    rest_rows, selected_rows = (int(np.ceil(people)) for people in frame.people)

    def attempt(size: int) -> SampleSize:
        selected = min(max(round(size * selected_share), size - rest_rows), selected_rows)
        asked = np.array([size - selected, selected])
        added = np.einsum("sdp,d->sp", drawn, np.maximum(frame.people / np.maximum(asked, 1) - 1, 0))
        variance, noise = if_all_known + added, np.sqrt(added) + 1e-9
        # Half the variance of a log is the continuity correction of exact limits.
        below = -log_ratios + ndtri(criterion.tail) * np.sqrt(variance) - variance / 2
        meets = log_ratios + ndtri(criterion.alpha / 2) * np.sqrt(variance) - variance / 2
        settled = ndtr((below / noise).max(axis=1)) + ndtr((meets / noise).min(axis=1))
        return SampleSize(size - selected, selected, float(np.minimum(settled, 1).mean()))

    tried = [attempt(size) for size in sorted({min(size, rest_rows + selected_rows) for size in _SIZES})]
    best = max(size.probability for size in tried)
    return next(size for size in tried if size.probability >= _ENOUGH * best), tried


def scenarios_from_totals(totals: GroupTotals, gamma: float) -> Floats:
    """Where some groups are known: Dirichlet draws about their shares, tilted by factors within about Γ."""
    rng, groups = np.random.default_rng(0), totals.known.shape[1]
    count, overall = _scenario_count(groups), totals.mass.sum(axis=0) / totals.mass.sum()
    draws = []
    for silent, probabilities, mass, unit in zip(
        totals.silent, totals.probabilities, totals.mass, totals.unit, strict=True
    ):
        expected = (silent * probabilities).sum(axis=1)
        # With nobody known to go by, the make-up is only loosely that of the known rows.
        people = min(mass.sum() / unit, 1e9) * expected / expected.sum() if expected.any() else 20 * overall
        draws.append(rng.gamma(people + 0.5, size=(count, groups)))
    tilted = np.stack(draws, axis=1) * gamma ** rng.uniform(-0.5, 0.5, (count, 2, groups))
    return np.asarray(tilted / tilted.sum(axis=2, keepdims=True), dtype=np.float64)


def scenarios_from_ratios(
    shares: Floats, lower: Floats, upper: Floats, selection_rate: float, selection_is_favourable: bool = True
) -> Floats:
    """Where no group is known: each group's impact ratio lies anywhere between its limits, evenly."""
    rng, side = np.random.default_rng(0), 1 if selection_is_favourable else -1
    ratios = np.maximum(rng.uniform(lower, upper, (_scenario_count(len(shares)), len(shares))), 1e-6)
    rates = ratios * (1 - selection_rate, selection_rate)[::side][1] / (ratios @ shares)[:, None]
    rates = rates.clip(1e-6, 1 - 1e-6)
    mass = (shares * np.stack([1 - rates, rates], axis=1))[:, ::side]
    return np.asarray(mass / mass.sum(axis=2, keepdims=True), dtype=np.float64)


def _scenario_count(groups: int) -> int:
    """Fewer where there are many pairs, to keep the arrays small."""
    return int(np.clip(100_000 / groups**2, 4, 400))
