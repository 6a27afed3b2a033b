"""The repair problems that are timed: from Adult where it is large enough, and generated beyond that."""

import json

import numpy as np

from benchmarks import real_tables
from evenhand.solvers.transport.problem import Parity, RepairProblem
from tests.harness import SHARED
from tests.solvers.transport.problems import on_points


def reference(name: str, parity: Parity) -> RepairProblem:
    marginals = json.loads((SHARED / "reference" / f"{name}.json").read_text())["request"]["marginals"]
    groups, shares = (list(marginals[part].values()) for part in ("groups", "shares"))
    return on_points(marginals["support"], groups, shares, parity)


def adult(parity: Parity, group_by: str = "sex") -> RepairProblem:
    """Age by years of education: 1,007 points."""
    people = real_tables.adult()
    points, point = np.unique(people.select("age", "education_num").to_numpy(), axis=0, return_inverse=True)
    group = np.unique(people[group_by].to_numpy(), return_inverse=True)[1]
    counts = np.zeros((group.max() + 1, len(points)))
    np.add.at(counts, (group, point), 1)
    return on_points(points, counts, counts.sum(axis=1), parity)


def grid(width: int, height: int, groups: int, parity: Parity) -> RepairProblem:
    """Counts of 50 people a point, from shifted bell curves on two features."""
    generator = np.random.default_rng(0)
    points = np.indices((width, height)).reshape(2, -1).T / [width, height]
    centres = 0.5 + generator.uniform(-0.08, 0.08, (groups, 1, 2))
    density = np.exp(-((points - centres) ** 2).sum(axis=2) / 0.125)
    counts = generator.poisson(50 / groups * density / density.mean()) + (np.arange(groups) == 0)[:, None]
    return on_points(points, counts, counts.sum(axis=1), parity)
