"""Dense bounds against ncpol2sdpa's relaxations, solved through CVXPY."""

from dataclasses import replace
from math import prod

import numpy as np
import pytest
from ncpol2sdpa import SdpRelaxation, generate_operators, generate_variables

from evenhand.solvers.moments import Polynomial
from tests.solvers.moments.problems import bound, random_polynomial, random_problem


def peer_bound(problem, variables, order, commutative):
    count = len(variables)
    symbols = (
        generate_variables("x", count) if commutative else generate_operators("X", count, hermitian=True)
    )
    by_letter = {variable.word[0]: symbol for variable, symbol in zip(variables, symbols, strict=True)}

    def symbolic(polynomial):
        return sum(
            (1 if value == 1 else value) * prod(by_letter[letter] for letter in word)
            for word, value in polynomial.terms.items()
        )

    ball = problem.ball**2 - Polynomial.sum(each * each for each in variables)
    relaxation = SdpRelaxation(symbols)
    relaxation.get_relaxation(
        order,
        objective=symbolic(problem.objective),
        inequalities=[symbolic(each) for each in (*problem.inequalities, ball)],
        equalities=[symbolic(each) for each in problem.equalities],
        momentinequalities=[symbolic(each) for each in problem.moment_inequalities],
        substitutions={symbolic(left): symbolic(right) for left, right in problem.substitutions},
    )
    relaxation.solve(solver="cvxpy", solverparameters={"solver": "CLARABEL"})
    assert relaxation.status == "optimal"
    return relaxation.primal


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["commutative", "eigenvalue"])
def test_dense_bounds_agree_with_ncpol2sdpa(kind, seed):
    order = 1 + seed // 4
    problem, variables = random_problem(kind, seed, degree=2 * order)
    extra = random_polynomial(variables, 2, np.random.default_rng(100 + seed))
    if seed % 4 == 1:
        problem = replace(problem, moment_inequalities=[extra + 0.01])
    elif seed % 4 == 2:
        problem = replace(problem, substitutions=[(variables[0] ** 2, variables[0])])
    elif seed % 4 == 3 and (kind == "commutative" or order == 1):
        # Only here do its equalities, which are localising matrices, span the whole truncated ideal.
        problem = replace(problem, equalities=[extra])
    expected = peer_bound(problem, variables, order, kind == "commutative")
    assert bound(problem, order=order) == pytest.approx(expected, abs=1e-5)
