from itertools import pairwise

import numpy as np
import pytest

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.moments import (
    Alphabet,
    Hierarchy,
    Problem,
    extract,
)
from evenhand.solvers.moments.hierarchy import solve_hierarchy
from tests.solvers.moments.known_optima import outcome
from tests.solvers.moments.problems import (
    KINDS,
    MOTZKIN,
    ONE,
    X,
    Y,
    atoms_of,
    bound,
    random_problem,
    solved,
    value_and_slack,
)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (Problem(X, inequalities=[-1 - X * X]), "infeasible"),
        (Problem(X * X, equalities=[X - 1, X - 2]), "infeasible"),
        (Problem(Y, inequalities=[X - 1, -X]), "infeasible"),
        (Problem(-Y * Y, inequalities=[X - 1, -X]), "infeasible"),
        (Problem(ONE, equalities=[ONE]), "infeasible"),
        (Problem(-X * X), "unbounded"),
        # These three have no improving ray, so a solver alone returns a large number.
        (Problem(X), "unbounded"),
        (Problem(X * X + 1e-9 * Y), "unbounded"),
        (Problem(MOTZKIN), "unbounded"),
    ],
)
def test_infeasible_and_unbounded_are_told_apart(problem, status, solver):
    solution = solved(problem, solver)
    assert (solution.status, solution.bound) == (status, None)
    assert not extract(solution).minimisers


def test_a_ball_bounds_the_motzkin_polynomial():
    atoms = atoms_of(extract(solved(Problem(MOTZKIN, ball=2))), [X, Y])
    assert atoms == pytest.approx(np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]), abs=1e-5)


@pytest.mark.parametrize("size", [1e-5, 1e-2, 1e3, 1e6])
def test_the_units_of_the_variables_do_not_matter(size):
    problem = Problem(X * X + X * Y, inequalities=[X - size, Y - 2 * size, 9 * size**2 - X * X - Y * Y])
    solution = solved(problem, order=2)
    assert 3 * size**2 * (1 - 1e-6) <= solution.bound <= 3 * size**2
    assert atoms_of(extract(solution), [X, Y]) / size == pytest.approx(np.array([[1, 2]]), abs=1e-5)


def test_a_moment_outside_the_relaxation_is_refused():
    solution = solved(Problem((X - 2) ** 2))
    assert [solution.moment(each) for each in (1, X, X * X)] == pytest.approx([1, 2, 4], abs=1e-3)
    with pytest.raises(InvalidProblem, match="does not hold"):
        solution.moment(X**3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_rise_with_the_order_and_stay_below_feasible_values(kind, seed):
    problem, variables = random_problem(kind, seed)
    bounds = [bound(problem, order=order) for order in (1, 2, 3)]
    assert all(lower <= higher + 1e-7 for lower, higher in pairwise(bounds))

    rng = np.random.default_rng(seed)
    values = []
    for size in [1] * 200 if kind == "commutative" else [1, 2, 3] * 70:
        halves = rng.normal(size=(len(variables), size, size)) * rng.uniform(0, 0.3)
        value, slack = value_and_slack(problem, variables, halves + halves.transpose(0, 2, 1))
        values += [value] if slack >= 0 else []
    assert len(values) > 10
    assert bounds[-1] <= min(values)


@pytest.mark.parametrize(
    ("problem", "order", "optimum", "place"),
    [
        (Problem(X**4 - 600 * X**3 + 90000 * X**2 - 300 * X), None, -90000.2499972, [300.00166664]),
        (Problem(X**4 - 600 * X**3 + 90000 * X**2 - 300 * X, ball=1e4), None, -90000.2499972, [300.00166664]),
        (
            Problem((X * (X - 1000)) ** 2 / 1e6 - X / 1000, inequalities=[X, 2000 - X]),
            None,
            -1.00000025,
            [1000.0005],
        ),
        (
            Problem(X + Y, inequalities=[1 - (X - 1e5) ** 2 - (Y - 1e5) ** 2]),
            2,
            2e5 - 2**0.5,
            [1e5 - 0.5**0.5] * 2,
        ),
        (Problem((X - 1000) ** 4), None, 0, [1000]),
        (Problem((X * X + Y - 11) ** 2 + (X + Y * Y - 7) ** 2 + 1), None, 1, None),
    ],
)
def test_far_minima_are_found_and_certified(problem, order, optimum, place):
    solution, extraction = solve_hierarchy(problem, Hierarchy(order))
    assert solution.certified and extraction.minimisers
    assert optimum - 1e-6 * max(1, abs(optimum)) <= solution.bound <= optimum
    if place:
        assert atoms_of(extraction, [X, Y][: len(place)]) == pytest.approx(np.array([place]), abs=1e-3)


def test_a_badly_scaled_minimiser_is_on_the_bound():
    objective = X**2 - 2e6 * X + (1e12 + 4) + Y**2 - 4e-6 * Y + (X * Y) ** 2 - 4 * X * Y
    solution, extraction = solve_hierarchy(Problem(objective), Hierarchy())
    assert -1e-6 < solution.bound <= -4e-12
    assert atoms_of(extraction, [X, Y]) == pytest.approx(np.array([[1e6, 2e-6]]), rel=1e-3)


@pytest.mark.parametrize("order", [None, 4])
@pytest.mark.parametrize("objective", [X**2 - 0.001 * X**4, (Y - X**2) ** 2 - X])
def test_a_problem_that_falls_for_ever_gets_no_bound(objective, order):
    solution = solve_hierarchy(Problem(objective), Hierarchy(order))[0]
    assert (solution.status, solution.bound) == ("unbounded", None)


@pytest.mark.parametrize("slope", [1e-7, 1e-10, 1e-14])
def test_a_slope_too_slight_to_see_is_not_certified_and_the_region_is_right(slope):
    solution = solved(Problem((Y - X**2) ** 2 - slope * X))
    if solution.status == "optimal":
        (_, right), (_, top) = solution.region.values()
        assert not solution.certified and solution.bound <= -slope * min(right, top**0.5)
    else:
        assert solution.status == "unbounded"


def test_a_known_floor_certifies_what_has_no_room_in_the_cone():
    rosenbrock = 100 * (Y - X**2) ** 2 + (1 - X) ** 2
    plain = solved(Problem(rosenbrock))
    assert not plain.certified and all(low < 1 < high for low, high in plain.region.values())
    floored = solved(Problem(rosenbrock, floor=0.0))
    assert (floored.certified, floored.bound) == (True, 0)
    assert not solved(Problem(rosenbrock + 1, floor=0.0)).certified


def test_a_far_feasible_set_is_not_called_infeasible():
    diamond = [1 - a * (X - 1e6) - b * (Y + 1e6) for a in (1, -1) for b in (1, -1)]
    solution = solved(Problem(X + 2 * Y, inequalities=diamond), order=2)
    assert solution.certified and -1e6 - 2 - 1e-3 < solution.bound <= -1e6 - 2
    apart = solved(Problem(X, inequalities=[1 - (X - 1e6) ** 2, X - 1e6 - 2]))
    assert (apart.status, apart.certified) == ("infeasible", True)


def test_operators_are_centred_too():
    a, b = Alphabet().operators(2)
    limits = [1 - (each - 1e5) ** 2 for each in (a, b)]
    solution = solved(Problem((a - 1e5) * (b - 1e5) + (b - 1e5) * (a - 1e5), inequalities=limits), order=2)
    assert solution.certified and -2 - 1e-6 < solution.bound <= -2
    assert solution.moment((a - 1e5) ** 2) == pytest.approx(1, abs=1e-4)


def test_problems_with_known_optima():
    outcomes = [outcome(seed) for seed in range(40)]
    assert not any(each.certified and each.passes_optimum for each in outcomes)
    assert not any(each.false_minimiser for each in outcomes)
    bounded = [each for each in outcomes if each.case.region != "none"]
    assert np.mean([each.certified and each.attained for each in bounded]) >= 0.9


@pytest.mark.parametrize("objective", [X, X * Y + Y**2])
def test_a_variable_pinned_between_two_floats_still_has_a_minimiser(objective):
    solution, extraction = solve_hierarchy(Problem(objective, equalities=[3 * X - 1]), Hierarchy())
    assert solution.certified and atoms_of(extraction, [X])[0, 0] == pytest.approx(1 / 3, abs=1e-15)
