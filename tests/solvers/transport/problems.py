"""Seeded random repair problems, from the everyday to the hostile."""

from itertools import combinations

import cvxpy as cp
import numpy as np

from evenhand.solvers.transport.costs import ground_cost
from evenhand.solvers.transport.problem import MaxTV, PerBin, RepairProblem
from tests.repairs import tv


def distribution(rng, size, allowed=None):
    """Smooth, ragged, sparse, or spread over twelve orders of magnitude."""
    style = rng.integers(5)
    if style == 0:
        mass = np.exp(-((np.linspace(0, 1, size) - rng.random()) ** 2) / rng.choice([0.005, 0.05, 0.5]))
    elif style == 1:
        mass = 10 ** rng.uniform(-12, 0, size)
    elif style == 2:
        mass = rng.random(size) * (rng.random(size) < 0.4)
    else:
        mass = rng.dirichlet(np.full(size, rng.choice([0.3, 3])))
    allowed = np.ones(size, dtype=bool) if allowed is None or not allowed.any() else allowed
    mass = mass * allowed
    if mass.sum() == 0:
        mass[rng.choice(np.flatnonzero(allowed))] = 1
    return mass / mass.sum()


def hostile_problem(seed, max_points=40):
    rng = np.random.default_rng(seed)
    size, groups, dimensions = rng.integers(1, max_points + 1), rng.integers(2, 6), rng.integers(1, 4)
    unit = rng.choice([1, 1, 100, 1e5])

    def support(count):
        points = (
            rng.random((count, dimensions))
            if rng.random() < 0.5
            else rng.integers(0, 9, (count, dimensions)) / 8
        )
        return unit * points[np.argsort(points[:, 0])]

    points = support(size)
    owner = rng.integers(groups, size=size) if rng.random() < 0.5 else np.arange(size) * groups // size
    disjoint = rng.random() < 0.2
    group_mass = np.array([distribution(rng, size, owner == k if disjoint else None) for k in range(groups)])
    if rng.random() < 0.15:
        likeness = rng.choice([0, 1e-12, 1e-8, 1e-4])
        group_mass[1] = (1 - likeness) * group_mass[0] + likeness * group_mass[1]
    mixture = rng.dirichlet(np.full(groups, rng.choice([0.5, 5]))) @ group_mass
    source = mixture if rng.random() < 0.7 else distribution(rng, size)
    target_points, target = points, source
    if rng.random() < 0.4:
        target_points = support(rng.choice([1, 2, rng.integers(1, max_points + 1)], p=[0.1, 0.1, 0.8]))
        target = distribution(rng, len(target_points))
    parity = [
        None,
        MaxTV(0),
        MaxTV(0.01),
        MaxTV(rng.random()),
        MaxTV(10 ** rng.uniform(-12, 0)),
        PerBin(10 ** rng.uniform(-6, 0)),
        PerBin(10 ** rng.uniform(-4, -1, len(target)) * (rng.random(len(target)) < 0.8)),
    ][rng.integers(7)]
    scale = "range" if rng.random() < 0.6 else "none"
    cost = ground_cost(points, target_points, np.ones(dimensions), rng.random(dimensions) < 0.15, scale)
    return RepairProblem(cost, source, target, group_mass, parity, 10 ** rng.uniform(-4, 0))


def on_points(points, group_mass, shares, parity, epsilon=0.01, scale="range"):
    """The problem that the API poses by default: from the groups' mixture back to itself."""
    points = np.asarray(points, dtype=float).reshape(len(points), -1)
    group_mass = np.asarray(group_mass, dtype=float)
    group_mass = group_mass / group_mass.sum(axis=1, keepdims=True)
    source = np.asarray(shares) @ group_mass / np.sum(shares)
    features = points.shape[1]
    cost = ground_cost(points, points, np.ones(features), np.zeros(features, dtype=bool), scale)
    return RepairProblem(cost, source, source, group_mass, parity, epsilon)


def cvxpy_objective(problem):
    """The optimum of the primal problem as stated, by Clarabel. Every source point must have mass."""
    plan = cp.Variable(problem.cost.shape, nonneg=True)
    constraints = [cp.sum(plan, axis=1) == problem.source_mass, cp.sum(plan, axis=0) == problem.target_mass]
    if problem.forbidden is not None:
        constraints.append(plan[problem.forbidden] == 0)
    for first, second in combinations(problem.group_mass, 2):
        gaps = plan.T @ ((first - second) / problem.source_mass)
        match problem.parity:
            case MaxTV(0):
                constraints.append(gaps == 0)
            case MaxTV(limit):
                constraints.append(cp.norm1(gaps) <= 2 * limit)
            case PerBin(bound):
                constraints.append(cp.abs(gaps) <= bound)
    cost = cp.sum(cp.multiply(problem.cost, plan)) - problem.epsilon * cp.sum(cp.entr(plan) + plan)
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)


def everyday(seed, parity, points=12, groups=2, epsilon=0.02):
    rng = np.random.default_rng(seed)
    mass = rng.dirichlet(np.full(points, 3), groups)
    return on_points(rng.random((points, 2)), mass, rng.uniform(1, 3, groups), parity, epsilon)


def check_guarantee(problem, transition):
    """Recomputed here, without the solver's own proof."""
    assert transition.min() >= 0
    assert np.abs(transition.sum(axis=1) - 1).max() < 1e-9
    assert np.abs(problem.source_mass @ transition - problem.target_mass).sum() < 1e-6
    repaired = problem.group_mass @ transition
    if isinstance(problem.parity, MaxTV):
        assert max(tv(*pair) for pair in combinations(repaired, 2)) <= problem.parity.limit + 1e-8
    elif isinstance(problem.parity, PerBin):
        assert (np.ptp(repaired, axis=0) <= problem.parity.bound + 1e-8).all()
