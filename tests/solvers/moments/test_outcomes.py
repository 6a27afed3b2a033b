import sys
from contextlib import nullcontext
from dataclasses import replace
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.moments import (
    Alphabet,
    Hierarchy,
    Problem,
    RelaxationTooLarge,
    SolverUnavailable,
    backends,
    build,
    checking,
    choose_backend,
    extract,
    plan,
    solve_conic,
)
from evenhand.solvers.moments.climbing import climb
from tests.solvers.moments.problems import ONE, atoms_of, bound, camel, chsh, random_chain, solved

X, Y = Alphabet().scalars(2)
MOTZKIN = X**4 * Y**2 + X**2 * Y**4 - 3 * X**2 * Y**2 + 1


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


def test_a_solve_stopped_early_is_inaccurate():
    program = build(plan(chsh()[0], Hierarchy(order=2))).program
    assert solve_conic(program, "clarabel", tolerance=1e-2).status == "inaccurate"


def test_the_solvers_word_is_not_taken(monkeypatch):
    def overconfident(*arguments):
        answer = backends.run_backend(*arguments)
        return replace(answer, claim="optimal", dual=0.99 * answer.dual)

    monkeypatch.setattr(checking, "run_backend", overconfident)
    solution = solved(chsh()[0])
    assert solution.status == "inaccurate"
    assert solution.bound <= -2 * np.sqrt(2) + 1e-9


def test_auto_returns_to_clarabel_when_scs_falls_short(monkeypatch):
    monkeypatch.setattr(backends, "_AUTO_LARGEST_BLOCK", 5)
    assert solved(chsh()[0], order=2).conic.solver == "scs"
    monkeypatch.setattr(
        backends, "_run_scs", lambda *_: backends.Answer("inaccurate", np.empty(0), np.empty(0), 0)
    )
    solution = solved(chsh()[0], order=2)
    assert (solution.status, solution.conic.solver) == ("optimal", "clarabel")


def test_large_blocks_go_to_scs_and_are_refused_for_clarabel():
    assert choose_backend("auto", (30, 10)) == "clarabel"
    assert choose_backend("auto", (300,)) == "scs"
    with pytest.raises(RelaxationTooLarge, match=r"300 rows.*GiB.*`scs`"):
        choose_backend("clarabel", (300,))


def test_mosek_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(SolverUnavailable, match="not installed"):
        solved(camel()[0], "mosek")


def test_mosek_without_a_licence_is_named_and_auto_does_not_need_it(monkeypatch):
    def refuse(_feature):
        raise LookupError("rescode.err_missing_license_file(1008)")

    mosek = ModuleType("mosek")
    mosek.__spec__ = ModuleSpec("mosek", None)
    mosek.Error, mosek.feature = LookupError, SimpleNamespace(pts=0)
    mosek.Env = lambda: nullcontext(SimpleNamespace(checkoutlicense=refuse))
    monkeypatch.setitem(sys.modules, "mosek", mosek)
    with pytest.raises(SolverUnavailable, match="no valid licence"):
        solved(camel()[0], "mosek")
    assert solved(camel()[0], "auto").status == "optimal"


def test_the_cvxpy_route_that_mosek_takes_gives_a_checked_bound(monkeypatch):
    problem = random_chain("commutative", 1)
    expected = bound(problem, sparsity="correlative")
    monkeypatch.setattr(
        checking, "run_backend", lambda _, program, *__: backends.run_through_cvxpy(program, "CLARABEL", {})
    )
    assert bound(problem, sparsity="correlative") == pytest.approx(expected, abs=1e-5)
    assert solved(Problem(X, inequalities=[-1 - X * X])).status == "infeasible"


def test_the_order_rises_only_when_it_is_left_open():
    assert [len(climb(chsh()[0], Hierarchy(order))[1].minimisers) for order in (1, None)] == [0, 1]
    assert climb(chsh()[0], Hierarchy())[0].relaxation.layout.order == 2
    assert climb(camel()[0], Hierarchy())[0].relaxation.layout.order == 3


def test_a_moment_outside_the_relaxation_is_refused():
    solution = solved(Problem((X - 2) ** 2))
    assert solution.gram([ONE, X]) == pytest.approx(np.array([[1, 2], [2, 4]]), abs=1e-3)
    with pytest.raises(InvalidProblem, match="does not hold"):
        solution.moment(X**3)


def test_the_size_is_known_before_building():
    layout = plan(random_chain("eigenvalue", 1), Hierarchy(order=2))
    program = build(layout).program
    assert layout.size.blocks == program.blocks == (21, 5)
    assert program.zero <= layout.size.equalities == 1 + 2 * 4 + 3 * 16
    assert layout.size.coefficients / 2 < program.matrix.nnz <= layout.size.coefficients
