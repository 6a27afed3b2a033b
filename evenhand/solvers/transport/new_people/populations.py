"""The populations that a table of counts may have been drawn from.

A map is fitted to its counts, noise and all, so resampling them misjudges it: among many cells most of the
difference that is seen between groups is noise, which new people will not repeat. These draws come from a
hierarchical model instead. A cell's make-up is a smooth function of each feature plus a part of its own,
and the counts themselves say how large each of the two is.
"""

from collections.abc import Iterator

import numpy as np

from evenhand.solvers.base import Bools, Floats

_WAVES, _CATEGORIES = 16, 24
_ROUGHNESSES, _STRENGTHS = 12, 24
# The prior is flat in the fourth root of each variance, so a variance of nothing gets little weight.
_PRIOR_POWER = 0.25


def plausible_populations(
    counts: Floats, points: Floats, categorical: Bools, draws: int, generator: np.random.Generator
) -> Floats:
    """Posterior draws (K, draws, n) of each group's distribution, from its counts (K, n) at `points`."""
    totals = counts.sum(axis=0)
    expected, roughness = _smooth_make_up(counts, _basis(points, categorical, totals), draws, generator)
    expected *= (1 / roughness - 1)[:, None]
    expected += counts[:, None]
    people = generator.standard_gamma(expected, out=expected)
    people *= generator.standard_gamma(totals, people.shape[1:]) / np.maximum(people.sum(axis=0), 1e-300)
    # A trace of what was counted keeps a group of less than one effective person from vanishing.
    people += 1e-9 * counts[:, None]
    people /= people.sum(axis=2, keepdims=True)
    return people


def _smooth_make_up(
    counts: Floats, basis: Floats, draws: int, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of each cell's group shares as the features predict them (K, draws, n), and of ρ (draws).

    Standardised shares are `basis @ β`, with β of variance `strength`, plus noise of variance
    ρ + (1 - ρ) / count. Both variances are drawn from their posterior on a grid, and β given them.
    """
    totals = counts.sum(axis=0)
    shares = counts.sum(axis=1) / totals.sum()
    seen = ((counts - np.outer(shares, totals)) / np.sqrt(shares)[:, None] / np.maximum(totals, 1e-300)).T
    least = 0.1 / max(totals.sum(), 1.0)
    roughness, strength = np.geomspace(least, 0.5, _ROUGHNESSES), np.geomspace(least, 1, _STRENGTHS)[:, None]

    weights = totals / (1 + np.outer(roughness, totals - 1))
    spectra, rotations = np.linalg.eigh([(basis.T * weight) @ basis for weight in weights])
    evidence = rotations.mT @ np.array([(basis.T * weight) @ seen for weight in weights])
    variances = 1 / (np.maximum(spectra, 0)[:, None] + 1 / strength)
    volume = np.log(weights[:, totals > 0]).sum(axis=1)[:, None] + np.log(variances / strength).sum(axis=2)
    explained = np.einsum("asr,ar->as", variances, (evidence**2).sum(axis=2))
    misfit = (weights @ (seen**2).sum(axis=1))[:, None] - explained
    log_chance = ((len(counts) - 1) * volume - misfit) / 2 + _PRIOR_POWER * np.log(strength * roughness).T
    chance = np.exp(log_chance - log_chance.max()).ravel()
    rough, strong = np.divmod(generator.choice(chance.size, draws, p=chance / chance.sum()), _STRENGTHS)

    make_up = np.empty((len(counts), draws, len(totals)))
    for level in np.unique(rough):
        variance, rotated = variances[level, strong[rough == level]], (basis @ rotations[level]).T
        centre = (variance * evidence[level].T[:, None]) @ rotated
        centre = _as_shares(shares[:, None, None] + np.sqrt(shares)[:, None, None] * centre)
        # Scaled as a multinomial's noise is, so that a group that is absent from a region stays absent.
        noise = (np.sqrt(variance) * generator.standard_normal((len(counts), *variance.shape))) @ rotated
        noise *= np.sqrt(centre)
        make_up[:, rough == level] = _as_shares(centre * (1 - noise.sum(axis=0)) + noise)
    return make_up, roughness[rough]


def _as_shares(values: Floats) -> Floats:
    positive = np.maximum(values, 1e-12)
    return positive / positive.sum(axis=0)


def _basis(points: Floats, categorical: Bools, totals: Floats) -> Floats:
    """Centred functions (n, r) of one feature each, whose variances sum to 1 for each feature."""
    mass = totals / totals.sum()

    def by_feature() -> Iterator[Floats]:
        for column, is_categorical in zip(points.T, categorical, strict=True):
            level = np.unique(column, return_inverse=True)[1]
            own = np.bincount(level, mass)
            if is_categorical:
                functions = (level[:, None] == np.argsort(-own)[:_CATEGORIES]).astype(np.float64)
            else:
                # The leading terms of a random walk along the feature's quantiles.
                waves = np.arange(1, min(len(own), _WAVES) + 1)
                functions = np.cos(np.pi * waves * (np.cumsum(own) - own / 2)[level, None]) / waves
            functions -= mass @ functions
            yield functions / np.sqrt(max(mass @ (functions**2).sum(axis=1), 1e-12))

    return np.hstack(list(by_feature()))
