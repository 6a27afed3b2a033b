import numpy as np
import pytest

from evenhand.solvers.dynamics.ensemble.seasons import Seasons
from evenhand.solvers.dynamics.problem.settings import Domain, Settings, Task
from tests.solvers.dynamics.panels import observe

DAYS = np.arange(1300)


def found(values, given=None, leap_day=None):
    return Seasons.find(
        observe(values), Task(settings=Settings(season=given), domain=Domain(leap_day=leap_day))
    )


@pytest.mark.parametrize(
    ("pattern", "lengths"),
    [
        (3 * np.sin(2 * np.pi * DAYS[:60] / 12), [12]),
        (4.0 * (DAYS[:45] % 9 == 2), [9]),
        (25.0 * (DAYS[:150] % 52 == 40), [52]),
        (6 * np.sin(2 * np.pi * DAYS / 365.25) + 2 * (DAYS % 7 > 4), [7, 365]),
        ((3 * np.sin(2 * np.pi * DAYS / 24) + 5) * (DAYS % 168 < 120), [24, 168]),
    ],
)
def test_seasons_are_found(pattern, lengths):
    assert found(pattern + np.random.default_rng(0).standard_normal(pattern.size)).lengths == lengths


def test_a_season_is_found_where_each_trajectory_has_a_phase_of_its_own():
    phases = np.arange(12)[:, None] + np.arange(48)
    noise = np.random.default_rng(0).standard_normal(phases.shape)
    assert found(3 * np.sin(2 * np.pi * phases / 12) + noise).lengths == [12]


def test_noise_and_random_walks_are_seldom_taken_for_seasons():
    random = np.random.default_rng(0)
    noises = [random.standard_normal(length) for length in (15, 60, 800) * 16]
    series = noises[::2] + [noise.cumsum() for noise in noises[1::2]]
    assert sum(bool(found(values).lengths) for values in series) <= 3


def test_a_holiday_keeps_its_date_across_leap_years():
    dates = np.arange("2019-01-01", "2025-01-01", dtype="datetime64[D]")
    is_christmas = np.char.endswith(dates.astype(str), "12-25")
    values = 100 - 40 * is_christmas + np.random.default_rng(0).standard_normal(dates.size)
    past = values[:-330]
    seasons = found(past, leap_day=int(np.argmax(dates == np.datetime64("2020-02-29"))))
    ahead = seasons.histories(observe(past), 330).restore(np.full((1, 330), 100.0))[0]
    assert ahead == pytest.approx(100 - 40 * is_christmas[-330:], abs=2)


MONTHS = np.arange(60)
WAVE = 100 + 15 * np.sin(2 * np.pi * MONTHS / 12) + np.random.default_rng(1).standard_normal(60)


@pytest.mark.parametrize(("start", "size"), [(5, -70), (27, 200), (38, -40), (52, -70)])
def test_a_passing_shock_is_set_aside_and_the_season_kept(start, size):
    shock = (start <= MONTHS) & (start + 3 > MONTHS)
    seasons = found(WAVE + size * shock)
    assert seasons.lengths == [12]
    assert seasons.shocks(observe(WAVE + size * shock)).tolist() == shock.tolist()


@pytest.mark.parametrize(
    "change",
    [0.0, -40.0 * (MONTHS >= 30), -40.0 * (MONTHS >= 58), (MONTHS % 12 == 11) * (40.0 + MONTHS)],
    ids=["none", "a step", "a fall that has not ended", "a growing peak"],
)
def test_what_lasts_or_recurs_is_no_shock(change):
    assert not found(WAVE + change).shocks(observe(WAVE + change)).any()


def test_sparse_independent_counts_are_seldom_taken_for_seasons():
    random = np.random.default_rng(2)
    counts = (random.random((30, 200)) < 0.15) * random.geometric(0.2, (30, 200))
    assert sum(bool(found(1.0 * values).lengths) for values in counts) <= 1
