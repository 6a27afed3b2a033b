"""Whatever multipliers the proof is given, the bound that it makes of them must hold."""

import numpy as np
import pytest

from evenhand.solvers.moments import Hierarchy, Problem, build, plan
from evenhand.solvers.moments.conic.checking import solve_conic
from evenhand.solvers.moments.conic.proof import absorbed_bounds, residual_of
from tests.solvers.moments.problems import X, Y

ROUNDING = 2.0**-52


def program_of(problem):
    return build(plan(problem, Hierarchy(order=2))).program


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-7])
def test_spoilt_multipliers_give_a_lower_bound_all_the_same(noise):
    # The least of (x - 1)² + (y - x)² + (x - 1)⁴ + (y - 1)⁴, less its constant, is -3.
    objective = (X - 1) ** 2 + (Y - X) ** 2 + (X - 1) ** 4 + (Y - 1) ** 4 - 3
    program = program_of(Problem(objective, ball=2))
    dual, rng = solve_conic(program).dual, np.random.default_rng(0)
    unknown = np.full(len(program.cost), np.inf)
    for _ in range(10):
        spoilt = dual + noise * rng.normal(size=len(dual))
        paid = residual_of(program, spoilt, ROUNDING).paid(np.full(len(program.cost), 16.0))
        absorbed = max(absorbed_bounds(program, spoilt, unknown, ROUNDING, 1e-10, solve_conic))
        assert all(-3.001 < bound <= -3 for bound in (paid, absorbed))


@pytest.mark.parametrize(
    "problem",
    [
        Problem((Y - X**2) ** 2 - 1e-13 * X),
        Problem(X**2 + Y**2 - (2 + 1e-14) * X * Y),
        Problem(X + (1 + 1e-14) * Y, inequalities=[X + Y]),
        Problem(X**2 + 1e-15 * X**3),
    ],
)
def test_nothing_is_proved_of_a_problem_that_is_only_just_unbounded(problem):
    program = program_of(problem)
    dual = solve_conic(program).dual
    unknown = np.full(len(program.cost), np.inf)
    assert residual_of(program, dual, ROUNDING).paid(unknown) == -np.inf
    assert not list(absorbed_bounds(program, dual, unknown, ROUNDING, 1e-11, solve_conic))
