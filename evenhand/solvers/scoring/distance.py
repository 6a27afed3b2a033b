"""Total variation (TV) between the binned scores of the worst pair of groups.

Two samples of one distribution still differ in every bin, so the observed TV is too high, and most of all
where the true one is 0. The lower limit takes off that excess as found by resampling the count table.
"""

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from evenhand.solvers.base import Bools, Floats
from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.gaps import NO_GAP, Confidence, Gap, critical_value
from evenhand.solvers.scoring.rates import Estimate

# A lower limit for the largest groups is one for them all, and bounds the cost of resampling.
_MOST_RESAMPLED_GROUPS = 16
_LARGEST_SIZE = 1e12
# The excess is greatest in bins where the groups truly agree, so each bin's difference is first moved
# towards 0 by this many standard errors.
_SHRINKAGE = 2.0
# A small group leaves bins empty by chance, and resampling it as it stands would understate its noise.
# So it is blended with this many people a bin, spread as all the groups are together.
_PRIOR_PER_BIN = 8


def score_shares(bins: Counts) -> Floats:
    """Each group's distribution over the bins. Every group has weight."""
    mass: Floats = bins.mass.sum(1)
    return mass / mass.sum(1, keepdims=True)


def worst_distance(bins: Counts, is_compared: Bools, confidence: Confidence) -> Gap:
    """The largest total variation distance between two compared groups. Its interval is our own
    construction."""
    groups = np.flatnonzero(is_compared)
    if len(groups) < 2:
        return NO_GAP
    shares = score_shares(bins)[groups]
    sizes = np.clip(bins.effective_sizes()[groups], 1, _LARGEST_SIZE)
    first, second = np.triu_indices(len(groups), 1)
    distances = np.minimum(pdist(shares, "cityblock") / 2, 1)
    worst = int(np.argmax(distances))
    value = float(distances[worst])

    # The true TV is a difference of two proportions, on a set of bins where the observed one is no
    # more than the observed TV. A proportion's variance is at most 1 / 4n.
    margins = -ndtri(confidence.alpha / 2) * np.sqrt(1 / sizes[first] + 1 / sizes[second]) / 2
    upper = min(float((distances + margins).max()), 1)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_RESAMPLED_GROUPS]
    lower = float(np.clip(_lower_limit(shares[largest], sizes[largest], confidence), 0, value))
    return Gap(Estimate(value, lower, upper), (int(groups[first[worst]]), int(groups[second[worst]])))


def _lower_limit(shares: Floats, sizes: Floats, confidence: Confidence) -> float:
    pooled = sizes @ shares + _PRIOR_PER_BIN
    smoothed = sizes[:, None] * shares + _PRIOR_PER_BIN * len(pooled) * pooled / pooled.sum()
    smoothed /= smoothed.sum(1, keepdims=True)
    variance = np.maximum(smoothed * (1 - smoothed), shares * (1 - shares)) / sizes[:, None]
    generator = np.random.default_rng(confidence.seed)
    noise = [
        generator.multinomial(size, row, confidence.resamples) / size - row
        for size, row in zip(sizes.astype(np.int64), smoothed, strict=True)
    ]
    distances, excesses = [], []
    for first, second in zip(*np.triu_indices(len(sizes), 1), strict=True):
        observed = shares[first] - shares[second]
        sure = np.maximum(np.abs(observed) - _SHRINKAGE * np.sqrt(variance[first] + variance[second]), 0)
        resampled = np.copysign(sure, observed) + noise[first] - noise[second]
        distances.append(np.abs(observed).sum() / 2)
        excesses.append((np.abs(resampled).sum(1) - sure.sum()) / 2)
    mean, spread = np.mean(excesses, axis=1), np.maximum(np.std(excesses, axis=1), 1e-12)
    scaled = (np.transpose(excesses) - mean) / spread
    critical = critical_value(scaled.max(1), confidence.alpha / 2)
    return float((np.array(distances) - mean - critical * spread).max())
