from math import inf

import numpy as np
import pytest

from evenhand.solvers.moments import Alphabet, Problem
from evenhand.solvers.moments.bounding.ranges import EVERYWHERE, feasible_ranges
from tests.solvers.moments.problems import ONE, X, Y, random_polynomial

A, B = Alphabet().operators(2)
(C,) = Alphabet().operators(1, hermitian=False)


def range_of(variable, **constraints):
    return feasible_ranges(Problem(variable, **constraints), {}).get(variable.word[0], EVERYWHERE)


@pytest.mark.parametrize(
    ("variable", "constraints", "low", "high"),
    [
        (X, {"inequalities": [X - 3]}, 3, inf),
        (X, {"inequalities": [X, Y, 1 - X - Y]}, 0, 1),
        (X, {"inequalities": [1 - (X - 1e6) ** 2 - (Y + 1e6) ** 2]}, 1e6 - 1, 1e6 + 1),
        (X, {"inequalities": [16 - (X - 1000) ** 4 - Y**4]}, 998, 1002),
        (X, {"inequalities": [2 - (X + Y - 100) ** 2 - (X - Y) ** 2]}, 49, 51),
        (X, {"inequalities": [1 - X * X * Y * Y]}, -inf, inf),
        (X, {"inequalities": [1 - X * X + Y * Y]}, -inf, inf),
        (X, {"moment_inequalities": [1 - X * X]}, -inf, inf),
        (Y, {"equalities": [Y - X * X], "inequalities": [4 - X * X]}, 0, 4),
        (A, {"substitutions": [(A * A, A)]}, 0, 1),
        (A, {"inequalities": [1 - A * A - B * A * A * B]}, -1, 1),
        (A, {"inequalities": [1 - A * A - B * A * B]}, -inf, inf),
        (C, {"substitutions": [(C * C.adjoint(), ONE - C.adjoint() * C)]}, -1, 1),
        (C, {"equalities": [C * C - 1]}, -inf, inf),
    ],
)
def test_ranges_hold_the_feasible_set_closely(variable, constraints, low, high):
    found = range_of(variable, **constraints)
    assert found[0] <= low and high <= found[1]
    assert found == pytest.approx((low, high), abs=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_no_feasible_point_lies_outside(seed):
    rng = np.random.default_rng(seed)
    constraints = [
        3 - X**4 + random_polynomial([X], 3, rng),
        2 - Y**2 + random_polynomial([Y], 1, rng) + rng.normal() * X**3,
        1 + random_polynomial([X, Y], 1 + seed % 3, rng),
    ]
    ranges = feasible_ranges(Problem(X, inequalities=constraints), {})
    points = [dict(zip((*X.word, *Y.word), each, strict=True)) for each in rng.normal(size=(300, 2)) * 1.5]
    feasible = [point for point in points if all(each.at(point) >= 0 for each in constraints)]
    assert feasible and np.isfinite(list(ranges.values())).all()
    assert all(low <= point[each] <= high for point in feasible for each, (low, high) in ranges.items())
