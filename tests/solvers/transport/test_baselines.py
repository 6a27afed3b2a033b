"""The barycentre and the measures of distortion."""

import numpy as np
import ot
import pytest
from scipy.stats import spearmanr

from evenhand.solvers.transport.barycentre import barycentre
from evenhand.solvers.transport.distortion import measure_distortion


def centre(points, mass, shares, categorical=None, on_support=False):
    features = points.shape[1]
    categorical = np.zeros(features, dtype=bool) if categorical is None else np.array(categorical)
    return barycentre(points, mass, shares, np.ones(features), categorical, "range", 0.01, 500, on_support)


def test_on_a_line_the_barycentre_lies_on_the_geodesic():
    rng = np.random.default_rng(0)
    line, mass = np.sort(rng.random(30) ** 2), rng.dirichlet(np.ones(30), 2)
    found = centre(line[:, None], mass, np.array([0.7, 0.3]))
    whole = ot.wasserstein_1d(line, line, *mass, p=2) ** 0.5
    legs = [ot.wasserstein_1d(line, found.points[:, 0], group, found.mass, p=2) ** 0.5 for group in mass]
    assert legs == pytest.approx([0.3 * whole, 0.7 * whole], rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_every_group_arrives_at_the_barycentre(seed):
    rng = np.random.default_rng(seed)
    groups, points = 2 + seed % 3, np.unique(rng.integers(0, 5, (25, 2)), axis=0).astype(float)
    mass = rng.dirichlet(np.full(len(points), 0.5), groups)
    found = centre(points, mass, rng.dirichlet(np.full(groups, 5)), [False, seed % 2 == 0], seed % 4 < 2)
    assert np.allclose(found.transitions.sum(axis=2), 1)
    assert np.abs(np.einsum("kn,knm->km", mass, found.transitions) - found.mass).sum(axis=1).max() < 1e-8


def test_distortion_is_that_of_the_people_whom_the_plan_describes():
    rng = np.random.default_rng(0)
    values = np.array([1.0, 2, 4, 8, 16])
    counts = rng.integers(0, 9, (5, 5)) + 30 * np.eye(5, dtype=int)
    before, after = (
        np.repeat(grid.ravel(), counts.ravel()) for grid in np.meshgrid(values, values, indexing="ij")
    )
    leaving = counts.sum(axis=1)
    (measured,) = measure_distortion(
        counts / leaving[:, None],
        leaving / leaving.sum(),
        values[:, None],
        values[:, None],
        np.array([False]),
    ).features
    shift = np.abs(after - before)
    assert measured.rank_correlation == pytest.approx(spearmanr(before, after).statistic)
    assert measured.mean_shift == pytest.approx(shift.mean())
    assert measured.p95_shift == np.quantile(shift, 0.95, method="inverted_cdf")
    assert measured.share_unmoved == pytest.approx((shift == 0).mean())
