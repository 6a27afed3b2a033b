"""How much total variation comes from having only a sample of people."""

import numpy as np
from scipy.optimize import nnls
from scipy.special import gammaln, xlog1py, xlogy

from evenhand.solvers.base import Floats, Ints

LEVEL = 0.95

_DRAWS = 400
# Beyond this many people, noise is far below anything that is reported.
_MOST_PEOPLE = 1e15


def tv_without_difference(pooled_mass: Floats, sizes: Floats, draws: int = _DRAWS) -> tuple[float, float]:
    """The mean and the 95th percentile of the worst pair's TV, were all groups drawn from `pooled_mass`."""
    people = whole_sizes(sizes)[:, None]
    counts = np.random.default_rng(0).multinomial(people, pooled_mass, (len(people), draws))
    worst = worst_pair(counts / people[:, :, None])
    return float(worst.mean()), float(np.quantile(worst, LEVEL))


def drift_by_chance(mass: Floats, size: float) -> tuple[float, float]:
    """The expected TV between `mass` and a sample from it, and a level passed at most once in a hundred.

    The first sums de Moivre's mean absolute deviation of a binomial; the second adds McDiarmid's bound.
    """
    people = int(np.clip(round(size), 1, 1e9))
    mass = np.minimum(mass, 1.0)
    count = np.minimum(np.floor(people * mass) + 1, people)
    log_ways = gammaln(people + 1) - gammaln(count + 1) - gammaln(people - count + 1)
    chance = np.exp(log_ways + xlogy(count, mass) + xlog1py(people - count, -mass))
    expected = float((count * (1 - mass)) @ chance) / people
    return expected, expected + float(np.sqrt(np.log(100) / (2 * people)))


def tv_to_mixtures(mass: Floats, group_mass: Floats) -> float:
    """The TV from `mass` to the mixture of the groups that fits it best in least squares."""
    shares = nnls(group_mass.T, mass)[0]
    return float(np.abs(shares / shares.sum() @ group_mass - mass).sum() / 2) if shares.any() else 1.0


def whole_sizes(sizes: Floats) -> Ints:
    """Effective sample sizes, rounded to counts that a multinomial draw accepts."""
    return np.clip(np.round(sizes), 1, _MOST_PEOPLE).astype(np.int64)


def worst_pair(draws: Floats) -> Floats:
    """For each draw, the largest TV between two groups, from their distributions (K, draws, points)."""
    pairs = [np.abs(first - second).sum(axis=1) for at, first in enumerate(draws) for second in draws[:at]]
    return np.max(pairs, axis=0) / 2
