import sys
from contextlib import nullcontext
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from evenhand.solvers.moments import (
    Problem,
    RelaxationTooLarge,
    SolverUnavailable,
    choose_backend,
)
from evenhand.solvers.moments.conic import backends, checking
from tests.solvers.moments.problems import X, bound, camel, chsh, random_chain, solved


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
