"""Small panels for the tests, and their losses worked out from the raw observations."""

import cvxpy as cp
import numpy as np

from evenhand.solvers.dynamics.problem.panel import Observations, Panel, Scatter
from evenhand.solvers.dynamics.problem.settings import Settings, Task
from evenhand.solvers.dynamics.scopes.population import forecast_population

OBJECTIVES = ("subgroup", "regret", "instant", "pooled")


def observe(values, groups=None, kept=None):
    """Observations from (trajectories, periods), or from one series."""
    values = np.atleast_2d(values)
    trajectory, period = np.nonzero(np.ones(values.shape, bool) if kept is None else kept)
    groups = np.zeros(len(values), int) if groups is None else np.asarray(groups)
    return Observations(trajectory, groups[trajectory], period, values[trajectory, period])


def ragged(seed, periods=12, groups=(0, 0, 0, 1, 1, 2)):
    """Wandering trajectories of unequal length, with one period that nobody was observed in."""
    random = np.random.default_rng(seed)
    groups = np.array(groups)
    values = (
        0.4 * random.standard_normal(periods).cumsum()
        + 0.6 * random.standard_normal(groups.max() + 1)[groups, None]
    )
    values += 0.3 * random.standard_normal(values.shape)
    kept = random.random(values.shape) < 0.75
    kept[0] = kept[:, 0] = True
    kept[:, periods // 2] = False
    return observe(values, groups, kept)


def raw_loss(observations, objective, path):
    """The objective's loss of a CVXPY path, from its definition."""
    errors = path[observations.period] - observations.value
    if objective != "regret":
        return error_loss(observations, objective, errors)
    regrets = []
    for group in np.unique(observations.group):
        member = observations.group == group
        own, alone = observations.take(member), cp.Variable(path.shape)
        least = cp.Problem(cp.Minimize(raw_loss(own, "subgroup", alone))).solve()
        regrets.append(error_loss(own, "subgroup", errors[member]) - least)
    return cp.max(cp.hstack(regrets))


def error_loss(observations, objective, errors):
    squares = cp.square(errors)
    if objective == "pooled":
        return cp.mean(squares)
    if objective == "instant":
        return cp.max(squares)
    means = []
    for group in np.unique(observations.group):
        members = np.unique(observations.trajectory[observations.group == group])
        means.append(
            sum(cp.mean(squares[observations.trajectory == member]) for member in members) / members.size
        )
    return cp.max(cp.hstack(means))


def forecast(observations, objective="subgroup", horizon=3, engine="state-space", **settings):
    panel = Panel.of(observations)
    task = Task(objective, horizon, engine, Settings(**settings))
    return forecast_population(panel, Scatter.of(observations, panel), task, observations)


def sinusoids(frequencies, seed, periods=25, noise=0.1):
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 2 * np.pi, len(frequencies))
    waves = np.sin(np.outer(np.arange(periods), frequencies) + phases).sum(axis=1)
    return waves + noise * random.standard_normal(periods)
