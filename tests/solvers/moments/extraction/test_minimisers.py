from itertools import combinations, pairwise, product

import numpy as np
import pytest

from evenhand.solvers.moments import (
    Alphabet,
    Polynomial,
    Problem,
    extract,
)
from tests.solvers.moments.problems import (
    KINDS,
    ONE,
    atoms_of,
    matrix_of,
    random_problem,
    solved,
    value_and_slack,
)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_extracted_points_are_feasible_and_attain_the_bound(kind, seed):
    problem, variables = random_problem(kind, seed, degree=3)
    solution = solved(problem, order=3)
    minimisers = extract(solution).minimisers
    assert minimisers
    for minimiser in minimisers:
        value, slack = value_and_slack(problem, variables, [matrix_of(minimiser, each) for each in variables])
        assert value == pytest.approx(solution.bound, abs=2e-5)
        assert slack > -2e-5
        assert minimiser.residuals.inequality == pytest.approx(max(0, -slack), abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_binary_problems_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    spins, weights = Alphabet().scalars(5), np.triu(rng.normal(size=(5, 5)), 1)
    objective = Polynomial.sum(weights[i, j] * spins[i] * spins[j] for i, j in combinations(range(5), 2))
    solution = solved(Problem(objective, substitutions=[(each * each, ONE) for each in spins]), order=3)
    best = min(map(np.array, product([-1, 1], repeat=5)), key=lambda signs: signs @ weights @ signs)
    assert solution.bound == pytest.approx(best @ weights @ best, abs=1e-6)
    assert atoms_of(extract(solution), spins) == pytest.approx(np.array([best, -best]), abs=1e-5)


def test_atoms_are_joined_across_cliques():
    chain = Alphabet().scalars(30)
    wells = Polynomial.sum((each * each - 1) ** 2 for each in chain)
    solution = solved(
        Problem(wells + Polynomial.sum((a + b) ** 2 for a, b in pairwise(chain))), sparsity="correlative"
    )
    assert solution.relaxation.layout.size.blocks == (6,) * 29
    alternating = (-1.0) ** np.arange(30)
    assert atoms_of(extract(solution), chain) == pytest.approx(
        np.array([-alternating, alternating]), abs=1e-5
    )


def test_a_circle_of_minimisers_yields_some_of_them():
    x, y = Alphabet().scalars(2)
    atoms = atoms_of(extract(solved(Problem((x * x + y * y - 1) ** 2))), [x, y])
    assert len(atoms) and np.hypot(*atoms.T) == pytest.approx(1, abs=1e-6)


def test_nothing_is_extracted_when_the_bound_is_not_the_minimum():
    spins = Alphabet().scalars(3)
    frustrated = Polynomial.sum(a * b for a, b in combinations(spins, 2))
    solution = solved(Problem(frustrated, equalities=[each * each - 1 for each in spins]), order=1)
    extraction = extract(solution)
    assert solution.bound == pytest.approx(-1.5, abs=1e-7)
    assert not extraction.flat and not extraction.minimisers


def test_a_point_is_not_feasible_merely_because_its_constraint_is_flat():
    (x,) = Alphabet().scalars(1)
    solution = solved(Problem(x, inequalities=[-(x**4)]), order=2)
    assert solution.bound is None or solution.bound <= 0
    assert all(abs(atom) < 1e-4 for (atom,) in atoms_of(extract(solution), [x]))
