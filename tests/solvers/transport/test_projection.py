import numpy as np
import pytest
from scipy import stats

from evenhand.solvers.transport.binning import bin_pools, quantile_edges, tally
from evenhand.solvers.transport.draws import text_counters, uniforms
from evenhand.solvers.transport.projection import Sampler, SupportIndex, count_reached, place_between


def test_uniforms_are_splitmix64():
    """The first outputs of the reference generator from state 1234567."""
    offset = int(text_counters(["seed"])[0])
    inverse = pow(0x9E3779B97F4A7C15, -1, 2**64)
    counters = np.array([((1234567 - offset) * inverse + step) % 2**64 for step in (1, 2)], dtype=np.uint64)
    expected = [(word >> 11) / 2**53 for word in (6457827717110365317, 3203168211198807973)]
    assert uniforms(counters, "seed").tolist() == expected


def test_streams_are_uniform_and_independent():
    counters = np.arange(100_000, dtype=np.uint64)
    first, second = uniforms(counters, "0"), uniforms(counters, "1")
    assert stats.kstest(first, "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01


@pytest.mark.parametrize("width", [1, 2, 7, 3000])
def test_the_sampler_inverts_each_rows_distribution(width):
    generator = np.random.default_rng(width)
    transition = generator.random((5, width)) ** 20 * (generator.random((5, width)) < 0.5)
    transition[:, width // 2] += 1e-3
    rows, draws = generator.integers(5, size=5000), np.r_[0, 1 - 2**-53, generator.random(4998)]
    running = np.cumsum(transition, axis=1)
    expected = [
        np.searchsorted(running[row] / running[row, -1], draw, "right")
        for row, draw in zip(rows, draws, strict=True)
    ]
    drawn = Sampler(transition).draw(rows, draws)
    assert drawn.tolist() == expected
    assert (transition[rows, drawn] > 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_sharing_on_a_full_grid_keeps_each_rows_mean(seed):
    generator = np.random.default_rng(seed)
    axes = [np.sort(generator.normal(size=size)) for size in (4, 1, 3)]
    points = generator.permutation(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))
    rows = generator.normal(size=(50, 3))
    grid = SupportIndex(points, axes, np.ones(3), np.zeros(3, dtype=bool))
    shares = grid.shares(list(map(place_between, axes, rows.T)), np.zeros(50, dtype=int), len(points))
    assert shares.sum(axis=1) == pytest.approx(1)
    assert shares @ points == pytest.approx(np.clip(rows, points.min(axis=0), points.max(axis=0)))


@pytest.mark.parametrize("seed", range(5))
def test_any_cell_finds_its_nearest_point(seed):
    generator = np.random.default_rng(seed)
    axes = [np.sort(generator.random(6)) for _ in range(3)]
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    points = generator.permutation(cells)[:30]
    grid = SupportIndex(points, axes, np.ones(3), np.zeros(3, dtype=bool))
    found = grid.draw(list(map(place_between, axes, cells.T)), None)
    distances = np.abs(cells[:, None] - points).sum(axis=2)
    assert distances[np.arange(len(cells)), found] == pytest.approx(distances.min(axis=1))


def test_quantile_bins_are_even_and_a_heavy_value_takes_only_one():
    values = np.random.default_rng(0).exponential(size=900)
    edges = quantile_edges(*tally(values, np.ones(900)), 9)
    assert np.bincount(np.digitize(values, edges)).tolist() == [100] * 9
    mostly_zero = np.r_[np.zeros(20_000), values]
    edges = quantile_edges(*tally(mostly_zero, np.ones(20_900)), 10)
    assert np.bincount(np.digitize(mostly_zero, edges)).tolist() == [20_000] + [100] * 9


def test_every_pool_lies_in_its_own_bin():
    edges, values = np.array([0.0, 10, 20, 30]), np.array([1.0, 2, 9, 25])
    pools = bin_pools(edges, values, np.array([1.0, 1, 5, 1]))
    assert (np.digitize(pools, edges) == np.arange(5)[:, None]).all()
    assert np.unique(pools[1], return_counts=True)[1].tolist() == [9, 9, 45]


def test_counting_edges_agrees_with_bisection():
    edges, values = np.arange(-3.0, 4), np.random.default_rng(0).normal(0, 2, 20_000).round(1)
    assert np.array_equal(count_reached(edges, values), np.digitize(values, edges))
