import numpy as np
import pytest

from evenhand.solvers.membership.rows import CellRows, hash_rows
from evenhand.solvers.membership.tables import CensusTables

TABLES = [np.array([[30.0, 10], [10, 30], [0, 0]]), np.array([[1.0, 1], [1, 1], [2, 6]])]
CENSUS = CensusTables.of(TABLES, np.array([30.0, 10]), [800, 3_000])


def test_distances_leave_out_the_cells_that_the_census_lacks():
    # Its people are spread as (5, 3, 0) / 8 and (7, 7, 18) / 32.
    assert CENSUS.distances(np.array([0.1, 0.3, 0.6, 1, 0, 0])) == pytest.approx([3 / 8, 25 / 32])
    assert CENSUS.distances(np.array([0, 0, 1, 7, 7, 18.0])) == pytest.approx([1, 0])


def test_the_distance_by_chance_is_that_between_two_samples():
    random, expected = np.random.default_rng(0), []
    for span, size in zip(CENSUS.spans, CENSUS.sizes, strict=True):
        first, second = (
            random.multinomial(n, CENSUS.mass[span].sum(1), 40_000) / n for n in (int(size), 501)
        )
        expected.append(np.abs(first - second).sum(1).mean() / 2)
    assert CENSUS.distances_by_chance(501) == pytest.approx(expected, rel=0.015)


def test_a_sample_stands_for_all_the_rows_and_keeps_a_rare_cell():
    random = np.random.default_rng(1)
    cells = np.column_stack([random.integers(0, 3, 20_000), 3 + (np.arange(20_000) % 1_000 == 0)])
    rows = CellRows.of(cells.astype(np.uint16), 5, random.uniform(1, 2, 20_000))
    sample = rows.sample(2_000)
    assert len(sample.cells) == pytest.approx(2_020, abs=5)
    assert (sample.cells[:, 1] == 4).sum() == 20
    assert sample.cell_mass == pytest.approx(rows.cell_mass, rel=0.08)
    assert (sample.weights.sum(), sample.size) == (pytest.approx(1), pytest.approx(rows.size, rel=0.02))


def test_merged_rows_keep_their_weight_and_their_sampling_error():
    cells, weights = np.array([[0, 2], [1, 2], [0, 2], [0, 2]], np.uint16), np.array([1.0, 2, 3, 4])
    for is_counts, size in ((True, 10), (False, 100 / 30)):
        rows = CellRows.of(cells, 3, weights, np.array([0, 0, 0, 1]), is_counts=is_counts)
        merged, went = rows.distinct()
        assert (merged.weights[went], merged.size) == (
            pytest.approx([0.4, 0.2, 0.4, 0.4]),
            pytest.approx(size),
        )
        assert merged.cells[went].tolist() == cells.tolist()


def test_the_hash_that_stored_rules_break_ties_by_never_changes():
    key = 3 + 0x9E3779B97F4A7C15
    for cell in (1, 7):
        key = key * 0xBF58476D1CE4E5B9 % 2**64
        key = (key ^ key >> 29) + cell
    assert hash_rows(np.array([[1, 7]], np.uint16), np.array([3])).tolist() == [
        key * 0x94D049BB133111EB % 2**64
    ]
