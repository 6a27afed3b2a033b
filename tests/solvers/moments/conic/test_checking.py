from dataclasses import replace

from evenhand.solvers.moments import (
    Hierarchy,
    build,
    plan,
)
from evenhand.solvers.moments.conic import backends, checking
from evenhand.solvers.moments.conic.checking import solve_conic
from tests.solvers.moments.problems import chsh, solved


def test_a_solve_stopped_early_is_inaccurate():
    program = build(plan(chsh()[0], Hierarchy(order=2))).program
    assert solve_conic(program, "clarabel", tolerance=1e-2).status == "inaccurate"


def test_the_solvers_word_is_not_taken(monkeypatch):
    def overconfident(*arguments):
        answer = backends.run_backend(*arguments)
        return replace(answer, claim="optimal", dual=0.99 * answer.dual)

    monkeypatch.setattr(checking, "run_backend", overconfident)
    solution = solved(chsh()[0])
    assert (solution.status, solution.bound, solution.certified) == ("inaccurate", None, False)
