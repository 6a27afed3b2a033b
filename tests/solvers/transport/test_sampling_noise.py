import numpy as np
import pytest

from evenhand.solvers.transport.problem import MaxTV, RepairProblem
from evenhand.solvers.transport.sampling_noise import drift_by_chance, tv_on_new_people, tv_without_difference
from evenhand.solvers.transport.solve import solve
from tests.repairs import tv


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


@pytest.mark.parametrize("limit", [0, 0.05])
def test_the_interval_for_new_people_covers(limit):
    generator = np.random.default_rng(0)
    line, sizes = np.linspace(0, 1, 12), np.array([2000, 400])
    truth = np.exp(-(((line - np.array([[0.45], [0.55]])) / 0.35) ** 2))
    truth /= truth.sum(axis=1, keepdims=True)
    sample_covered = population_covered = 0
    for _ in range(100):
        counted, new = (generator.multinomial(sizes, truth) / sizes[:, None] for _ in range(2))
        source = sizes @ counted / sizes.sum()
        problem = RepairProblem(np.abs(line - line[:, None]), source, source, counted, MaxTV(limit), 0.01)
        transition = solve(problem).transition
        interval = tv_on_new_people(counted, sizes, transition[None])
        sample_covered += interval.lower <= tv(*new @ transition) <= interval.upper
        population_covered += tv(*truth @ transition) <= interval.population_upper
    assert min(sample_covered, population_covered) >= 90
