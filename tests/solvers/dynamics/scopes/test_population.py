import numpy as np
import pytest
from scipy.stats import norm

from evenhand.solvers.dynamics.problem.panel import Panel
from evenhand.solvers.dynamics.problem.settings import Task
from evenhand.solvers.dynamics.scopes.groups_ahead import GroupsAhead
from evenhand.solvers.dynamics.scopes.intervals import individual_interval
from evenhand.solvers.dynamics.scopes.population import project
from evenhand.solvers.dynamics.validation.scoring import PredictiveDistribution
from tests.solvers.dynamics.panels import observe


def ahead(values, horizon):
    centre, scale = values.mean(), values.std()
    projection = project(Panel.of(observe((values - centre) / scale)), Task(horizon=horizon), horizon)
    bounds = individual_interval(projection.common, projection.groups, 0.9)
    return centre + scale * np.array([projection.value, *bounds]), projection.seasons


def test_a_season_that_grows_with_the_level_keeps_its_size():
    time = np.arange(108)
    truth = (100 + 4 * time) * (1 + 0.3 * np.sin(2 * np.pi * time / 12))
    values = truth * (1 + 0.02 * np.random.default_rng(0).standard_normal(108))
    value = ahead(values[:96], 12)[0][0]
    assert np.ptp(value) == pytest.approx(np.ptp(truth[96:]), rel=0.05)
    assert np.linalg.norm(value - truth[96:]) < 0.5 * np.linalg.norm(values[84:96] - truth[96:])


def test_a_peak_of_one_week_keeps_its_height():
    truth = 100 + 80 * (np.arange(260) % 52 == 50)
    (value, lower, upper), _ = ahead(truth[:234] + 3 * np.random.default_rng(1).standard_normal(234), 26)
    assert value == pytest.approx(truth[234:], abs=6)
    assert lower[24] < 180 < upper[24]


def test_daily_data_finds_its_week_and_its_year():
    time = np.arange(1250)
    truth = 100 + 20 * np.sin(2 * np.pi * time / 365.25) + 5 * (time % 7 > 4)
    (value, _, _), seasons = ahead(truth[:1150] + 3 * np.random.default_rng(2).standard_normal(1150), 100)
    assert seasons == [7, 365]
    assert np.sqrt(np.mean((value - truth[1150:]) ** 2)) < 2


@pytest.mark.parametrize("seed", range(20))
def test_the_interval_holds_every_group_and_is_no_wider_than_that_needs(seed):
    random = np.random.default_rng(seed)
    groups, level = random.integers(1, 7), random.choice([0.5, 0.9, 0.99])
    offset, spread = 3 * random.standard_normal((groups, 1)), random.uniform(0.3, 2, (groups, 1))
    known = GroupsAhead(offset, 0 * offset, spread, 0 * offset, random.dirichlet(np.ones(groups)))
    lower, upper = individual_interval(PredictiveDistribution(np.zeros(1), np.zeros(1), 1e6), known, level)
    worst = (norm.cdf(upper, offset, spread) - norm.cdf(lower, offset, spread)).min()
    assert level - (1 - level) / 4 * (groups > 1) - 1e-6 <= worst <= level + 1e-6
