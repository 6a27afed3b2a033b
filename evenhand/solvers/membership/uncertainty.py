"""Groups' rates under a fitted membership, and how wrong they can be.

A rate errs through the sampling of the census and of the rows, and through terms in the log-odds of
membership that no table shows. Such a term matters only along the part of the decision that the tables'
cells do not explain, and κ is its assumed size there. With two groups, h = q₀q₁ and r that residual, it moves
the gap in rates by κ sqrt(Σ w h r² · Σ w h) / (π₀π₁). The allowances are added in quadrature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtri

from evenhand.solvers.base import Floats, Ints
from evenhand.solvers.membership.raking import MembershipFit

DEFAULT_KAPPA = 0.2
LEAST_INFORMATION = 0.01
"""Features that explain less than this of who is in a group say almost nothing about it."""
LARGEST_KAPPA = 5.0

_MOST_WIDENING = 25.0


@dataclass(frozen=True)
class BlindRates:
    """A rate for each group. Matrices have a row and a column for each."""

    value: Floats
    sampling: Floats
    """The covariance due to sampling."""
    unseen: Floats
    """The Gram matrix of the rates' responses to an unseen term of unit norm."""
    scales: Floats
    """The squared norm of a term of size 1 between two groups; on the diagonal, between one and the rest."""

    def complement(self) -> "BlindRates":
        return replace(self, value=1 - self.value)

    def take(self, groups: Ints) -> "BlindRates":
        pairs = np.ix_(groups, groups)
        return BlindRates(self.value[groups], self.sampling[pairs], self.unseen[pairs], self.scales[pairs])

    def sensitivity_bound(self, kappa: float) -> Floats:
        """How far unseen terms of size `kappa` can move each rate."""
        return kappa * np.sqrt(np.diag(self.scales) * np.diag(self.unseen))

    def gap_sensitivity_bound(self, kappa: float) -> Floats:
        """How far they can move the difference between each two rates."""
        own = np.diag(self.unseen)
        return kappa * np.sqrt(self.scales * np.maximum(own[:, None] + own - 2 * self.unseen, 0))

    def limits(self, tail: float, kappa: float) -> tuple[Floats, Floats]:
        """Wilson's limits, at the sample size that has this much error. Each is passed with chance `tail`."""
        rate = self.value
        spread = ndtri(tail) ** 2 * np.diag(self.sampling) + self.sensitivity_bound(kappa) ** 2
        pull = spread / np.maximum(rate * (1 - rate), np.sqrt(spread) / 2 + 1e-300)
        half = np.sqrt(spread + pull**2 / 4)
        lower, upper = ((rate + pull / 2 + side * half) / (1 + pull) for side in (-1, 1))
        return np.clip(lower, 0, rate), np.clip(upper, rate, 1)

    def least_ratios(self, tail: float, kappa: float) -> Floats:
        """Entry (s, t) is the lower limit of rate s over rate t, by Fieller's method."""
        sampling, unseen = ndtri(tail) ** 2 * self.sampling, kappa**2 * self.unseen
        top = (self.value**2 - np.diag(sampling))[:, None] - self.scales * np.diag(unseen)[:, None]
        cross = np.outer(self.value, self.value) - sampling - self.scales * unseen
        divisor = cross + np.sqrt(np.maximum(cross**2 - top * top.T, 0))
        lower: Floats = np.divide(top, divisor, out=np.zeros_like(top), where=(top > 0) & (divisor > 0))
        np.fill_diagonal(lower, 1)
        return lower


class Uncertainty:
    """Linearises a fit once, so that the errors of many rates come cheaply."""

    def __init__(self, fit: MembershipFit) -> None:
        self.fit = fit

    @cached_property
    def information(self) -> Floats:
        """Entry (s, t) is the share of the variance in being of s and not t that the features explain.

        On the diagonal it is s against the rest. What noise in the census would explain is taken off.
        """
        fit, weights = self.fit, self.fit.rows.weights
        shares = weights @ fit.probabilities
        prior = np.outer(shares, shares) / (shares[:, None] + shares)
        np.fill_diagonal(prior, shares * (1 - shares))
        people = shares[:, None] + shares
        np.fill_diagonal(people, 1)
        degrees_of_freedom = fit.census.by_table((fit.cell_mass > 0).astype(np.float64)) - 1
        noise = (degrees_of_freedom / fit.census.sizes).sum() / people
        return np.clip(1 - self._overlap / np.maximum(prior, 1e-300) - noise, 0, 1)

    def least_told_apart(self, groups: Ints) -> tuple[int, int]:
        """The two of these groups that the features say least about."""
        pairs = [(int(first), int(second)) for first, second in combinations(groups, 2)]
        return min(pairs, key=lambda pair: self.information[pair])

    def is_telling(self, groups: Ints) -> bool:
        return bool(self.information[self.least_told_apart(groups)] >= LEAST_INFORMATION)

    def rates(self, hits: Floats, counted: Floats | None = None) -> BlindRates:
        """Each group's Σ w q hits / Σ w q counted, over the fit's rows. Both lie from 0 to 1."""
        fit, rows, probabilities = self.fit, self.fit.rows, self.fit.probabilities
        counted = np.ones(len(hits)) if counted is None else counted
        totals = np.maximum((rows.weights * counted) @ probabilities, 1e-100)
        value = np.clip((rows.weights * hits) @ probabilities / totals, 0, 1)
        count = len(value)
        # Axes: the row, the group whose log-odds or count moves, and the group whose rate responds.
        scores = (hits[:, None] - counted[:, None] * value) / totals
        direct = scores[:, None, :] * np.eye(count)
        pull = probabilities[:, :, None] * _centred(direct, probabilities) * rows.weights[:, None, None]
        slopes = fit.fill(fit.solve(self._by_cell(pull)))
        through_tables = self._by_row(slopes)

        tilt = fit.tilted / rows.weights
        unseen = _covariance(direct - tilt[:, None, None] * through_tables, probabilities, rows.weights)
        refit = self._unexplained(np.einsum("ig,igs->is", probabilities, through_tables))
        influence = scores * probabilities - tilt[:, None] * refit
        sampling = influence.T @ (rows.squares[:, None] * influence)
        sampling += _covariance(direct, probabilities, rows.squares)
        sampling += self._census_noise(slopes, through_tables, refit)
        # Where nobody or everybody is selected the rows show no variance, yet the rate is not known exactly.
        sampling += np.diag(((rows.squares * counted) @ probabilities / totals**2) ** 2)
        return BlindRates(value, sampling, unseen, self._scales)

    @cached_property
    def _overlap(self) -> Floats:
        probabilities, weights = self.fit.probabilities, self.fit.rows.weights
        overlap = np.array(
            [
                weights @ (own[:, None] * probabilities / (own[:, None] + probabilities))
                for own in probabilities.T
            ]
        )
        np.fill_diagonal(overlap, weights @ (probabilities * (1 - probabilities)))
        return overlap

    @cached_property
    def _scales(self) -> Floats:
        """κ was measured where features say something. As they say less, the rest of a decision says more."""
        widening = LEAST_INFORMATION / np.maximum(self.information, LEAST_INFORMATION / _MOST_WIDENING)
        return self._overlap * np.maximum(widening, 1) ** 2

    def _census_noise(self, slopes: Floats, through_tables: Floats, refit: Floats) -> Floats:
        """The tables are taken to count the same people, of whom a smaller table has a subsample.

        Who is in which group varies, and so does how features go together. A smaller table is scaled to the
        groups' shares, so it adds only its variation within each group.
        """
        fit, sizes = self.fit, self.fit.census.sizes
        noise = _covariance(through_tables, fit.probabilities, fit.tilted) + (refit.T * fit.tilted) @ refit
        noise /= sizes.max()
        for span, size in zip(fit.census.spans, sizes, strict=True):
            if size < sizes.max():
                mass = fit.targets[span]
                own = _centred(slopes[span], mass / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300))
                shares = mass.sum(axis=0)
                within = _covariance(own.transpose(1, 0, 2), (mass / shares).T, shares)
                noise += within * (1 / size - 1 / sizes.max())
        return noise

    def _unexplained(self, values: Floats) -> Floats:
        """Residuals on the cells. The tilt fixes the cells' totals, so the rest adds no noise."""
        sums = self.fit.rows.design.T @ (self.fit.tilted[:, None] * values)
        return values - self.fit.rows.design @ cho_solve(self._cell_factor, sums, check_finite=False)

    @cached_property
    def _cell_factor(self) -> tuple[Floats, bool]:
        gram = self.fit.rows.gram(self.fit.tilted[:, None])[:, :, 0]
        gram[np.diag_indices_from(gram)] += 1e-9
        factor: tuple[Floats, bool] = cho_factor(gram.T, overwrite_a=True, check_finite=False)
        return factor

    def _by_cell(self, values: Floats) -> Floats:
        """Sums by cell. Those of a cell that took no part go to the cells whose mean it was given."""
        fit = self.fit
        sums = (fit.rows.design.T @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        mass = fit.cell_mass[:, None, None]
        return sums + mass * fit.census.by_cell(fit.census.by_table(np.where(mass > 0, 0, sums)))

    def _by_row(self, values: Floats) -> Floats:
        return (self.fit.rows.design @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def largest_kappa(holds: Callable[[float], bool]) -> float | None:
    """The κ up to which a finding holds: None if not even at 0, and `LARGEST_KAPPA` if that far."""
    low, high = 0.0, LARGEST_KAPPA
    if holds(high):
        return high
    if not holds(low):
        return None
    while high - low > 1e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _centred(values: Floats, probabilities: Floats) -> Floats:
    return values - np.einsum("ig,igs->is", probabilities, values)[:, None, :]


def _covariance(values: Floats, probabilities: Floats, weights: Floats) -> Floats:
    """Σ w Cov(values[row, group]) as the group is drawn by the row's probabilities."""
    scaled = _centred(values, probabilities) * np.sqrt(weights[:, None] * probabilities)[:, :, None]
    flat = scaled.reshape(-1, values.shape[2])
    return flat.T @ flat
