import numpy as np
import pytest
from scipy.stats import binomtest

from evenhand.solvers.scoring.counts import Counts
from evenhand.solvers.scoring.distance import worst_distance
from evenhand.solvers.scoring.gaps import Confidence
from evenhand.solvers.scoring.rates import Rates
from tests.solvers.scoring.simulation import POPULATIONS, coverage


@pytest.mark.parametrize("population", POPULATIONS)
def test_intervals_cover_the_truth(population):
    assert {
        name: share for name, share in coverage(POPULATIONS[population], 800).items() if share < 0.93
    } == {}


@pytest.mark.parametrize(("hits", "size"), [(0, 30), (1, 30), (17, 30), (30, 30), (400, 5000)])
def test_a_rate_has_the_exact_binomial_interval(hits, size):
    found = Rates(np.array([hits / size]), np.array([float(size)])).limits(0.025)[0]
    assert (found.lower, found.upper) == pytest.approx(tuple(binomtest(hits, size).proportion_ci()), abs=1e-9)


@pytest.mark.parametrize("tilt", [0, 0.3])
def test_the_interval_for_tv_covers_even_a_true_zero(tilt):
    random, held = np.random.default_rng(0), 0
    shares = np.exp(np.outer([0, tilt], np.arange(10)))
    shares /= shares.sum(axis=1, keepdims=True)
    for _ in range(200):
        mass = random.multinomial([30, 400], shares)[:, None].astype(float)
        found = worst_distance(Counts(mass, mass), np.ones(2, bool), Confidence(resamples=200)).estimate
        held += found.lower <= np.abs(shares[0] - shares[1]).sum() / 2 <= found.upper
    assert held >= 0.93 * 200
