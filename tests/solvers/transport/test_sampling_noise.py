import numpy as np
import pytest

from evenhand.solvers.transport.sampling_noise import drift_by_chance, tv_without_difference


@pytest.mark.parametrize("size", [1, 10, 1000])
def test_drift_by_chance_matches_a_simulation(size):
    generator = np.random.default_rng(size)
    mass = np.append(generator.dirichlet(np.ones(12)), 0)
    drifts = np.abs(generator.multinomial(size, mass, 20_000) / size - mass).sum(axis=1) / 2
    expected, rare = drift_by_chance(mass, size)
    assert expected == pytest.approx(drifts.mean(), rel=0.02)
    assert np.mean(drifts > rare) <= 0.01


def test_noise_between_like_groups_matches_the_normal_approximation():
    mean, high = tv_without_difference(np.full(20, 0.05), np.array([4000.0, 1000.0]))
    assert mean == pytest.approx(10 * np.sqrt(2 / np.pi * 0.05 * 0.95 * (1 / 4000 + 1 / 1000)), rel=0.04)
    assert high > 1.2 * mean
