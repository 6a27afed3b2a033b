import numpy as np
import pytest

from evenhand.solvers.transport.new_people.populations import plausible_populations
from evenhand.solvers.transport.new_people.predictive import DRAWS, MODES, Simulation
from evenhand.solvers.transport.problem import MaxTV
from evenhand.solvers.transport.solve import solve
from tests.repairs import tv
from tests.solvers.transport.problems import on_points


def populations(counts):
    line = np.arange(counts.shape[1], dtype=float)[:, None]
    return plausible_populations(counts, line, np.array([False]), DRAWS, np.random.default_rng(0))


def repaired_tv(generator, people, transition, mode):
    if mode == "split":
        return tv(*people @ transition)
    return tv(*(generator.multinomial(group, transition).sum(axis=0) for group in people))


@pytest.mark.parametrize(("points", "limit"), [(12, 0), (40, 0.15)])
def test_the_intervals_cover_new_people_in_both_modes(points, limit):
    generator, line, sizes = np.random.default_rng(0), np.linspace(0, 1, points), np.array([2000, 400])
    truth = np.exp(-(((line - np.array([[0.45], [0.55]])) / 0.35) ** 2))
    truth /= truth.sum(axis=1, keepdims=True)
    covered = []
    for _ in range(80):
        counted, new = (generator.multinomial(sizes, truth) for _ in range(2))
        transition = solve(on_points(line, counted, sizes, MaxTV(limit))).transition
        simulation = Simulation(populations(counted.astype(float)), transition[None])
        intervals = {mode: simulation.interval(sizes, mode) for mode in MODES}
        covered.append(
            [
                low <= repaired_tv(generator, new, transition, mode) <= high
                for mode, (low, high) in intervals.items()
            ]
            + [tv(*truth @ transition) <= simulation.population_upper()]
        )
    assert np.mean(covered, axis=0).min() >= 0.88
    assert np.mean(covered) < 0.995


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("rows", [70, 2500, 400_000])
def test_predictive_intervals_give_the_quantiles_for_any_number_of_rows(mode, rows):
    generator, line, shares = np.random.default_rng(1), np.linspace(0, 1, 20), np.array([0.7, 0.3])
    problem = on_points(line, [1 + line, 2 - line], shares, MaxTV(0.01))
    transition = solve(problem).transition
    intervals = Simulation(problem.group_mass[:, None], transition[None]).predictive_intervals(shares)
    tables = generator.multinomial((rows * shares).astype(int), problem.group_mass, (400, 2))
    seen = np.quantile([repaired_tv(generator, table, transition, mode) for table in tables], [0.025, 0.975])
    assert intervals.at(rows, mode) == pytest.approx(seen, abs=0.25 * np.ptp(seen))
    assert intervals.at(1, mode) == (0, 1)


@pytest.mark.parametrize("scale", [1, 1e4, 1e11])
def test_large_counts_leave_little_doubt_even_where_a_group_is_absent(scale):
    counts = scale * np.array([[900.0, 100, 0, 0, 0], [0, 50, 3000, 200, 0]])
    errors = np.abs(populations(counts) - (counts / counts.sum(axis=1, keepdims=True))[:, None])
    assert np.quantile(errors.sum(axis=2), 0.95) < 3 / np.sqrt(1000 * scale)
