from math import sqrt

import numpy as np
import pytest

from evenhand.solvers.moments import Alphabet, Polynomial, Problem, extract
from tests.solvers.moments.problems import ONE, atoms_of, bound, camel, chsh, matrix_of, solved


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(("order", "rows"), [(1, 5), (2, 13), (3, 25)])
@pytest.mark.parametrize("interleaved", [False, True])
def test_chsh_reaches_tsirelsons_bound(solver, order, rows, interleaved):
    solution = solved(chsh(interleaved)[0], solver, order=order)
    assert solution.relaxation.layout.size.blocks == (rows,)
    assert -2 * sqrt(2) - 1e-5 < solution.bound <= -2 * sqrt(2) + 1e-12


@pytest.mark.parametrize("level", [2, 3, "1+AB"])
def test_chsh_operators_attain_the_bound(level):
    problem, letters = chsh()
    products = [a * b for a in letters[:2] for b in letters[2:]]
    hierarchy = {"bases": [[1, *letters, *products]]} if level == "1+AB" else {"order": level}
    extraction = extract(solved(problem, **hierarchy))
    assert extraction.flat == (level == 3)
    (minimiser,) = extraction.minimisers
    a0, a1, b0, b1 = (matrix_of(minimiser, each) for each in letters)
    for operator in (a0, a1, b0, b1):
        assert operator @ operator == pytest.approx(np.eye(4), abs=1e-6)
        assert operator == pytest.approx(operator.T)
    assert max(np.abs(a @ b - b @ a).max() for a in (a0, a1) for b in (b0, b1)) < 1e-6
    state = minimiser.point.state
    assert state @ (a0 @ b0 + a0 @ b1 + a1 @ b0 - a1 @ b1) @ state == pytest.approx(2 * sqrt(2), abs=1e-6)


@pytest.mark.parametrize(("level", "published"), [(1, 0.375), (2, 0.25093972)])
def test_i3322(level, published):
    letters = Alphabet().operators(6)
    a, b = letters[:3], letters[3:]
    signs = [[1, 1, 1], [1, 1, -1], [1, -1, 0]]
    bell = (
        Polynomial.sum(signs[i][j] * a[i] * b[j] for i in range(3) for j in range(3)) - a[0] - 2 * b[0] - b[1]
    )
    rules = [(each * each, each) for each in letters] + [(y * x, x * y) for x in a for y in b]
    assert -bound(Problem(-bell, substitutions=rules), order=level) == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("as_rule", [False, True])
def test_two_operators_of_pironio_navascues_and_acin(as_rule):
    x, y = Alphabet().operators(2)
    projector = {"substitutions": [(x * x, x)]} if as_rule else {"equalities": [x * x - x]}
    solution = solved(Problem(x * y + y * x, inequalities=[-y * y + y + 0.5], **projector), order=2)
    assert solution.bound == pytest.approx(-0.75, abs=1e-7)
    extraction = extract(solution)
    assert extraction.cliques[0].ranks == (1, 2, 2)
    first, second = (matrix_of(extraction.minimisers[0], each) for each in (x, y))
    assert np.linalg.eigvalsh(first @ second + second @ first)[0] == pytest.approx(-0.75, abs=1e-6)
    assert first @ first == pytest.approx(first, abs=1e-6)
    assert np.linalg.eigvalsh(-second @ second + second)[0] > -0.5 - 1e-6


@pytest.mark.parametrize("hierarchy", [{}, {"order": 4}, {"sparsity": "term"}, {"sparsity": "both"}])
def test_camel_has_both_minimisers(hierarchy):
    problem, variables = camel()
    solution = solved(problem, **hierarchy)
    assert solution.bound == pytest.approx(-1.0316284535, abs=1e-7)
    expected = np.array([[-0.0898420, 0.7126564], [0.0898420, -0.7126564]])
    assert atoms_of(extract(solution), variables) == pytest.approx(expected, abs=1e-6)


def test_a_trace_bound_differs_from_the_eigenvalue_bound():
    p, q = Alphabet().operators(2)
    rules = [(p * p, p), (q * q, q)]
    assert bound(Problem(p * q + q * p, substitutions=rules), order=2) == pytest.approx(-0.25, abs=1e-7)
    assert bound(Problem(p * q + q * p, substitutions=rules, trace=True), order=2) == pytest.approx(
        0, abs=1e-7
    )


def test_a_tracial_solution_splits_into_blocks_of_different_sizes():
    # For reflections at an angle t, this is cos² t (1 - cos t): 0 when they are equal, or anticommute.
    x, y = Alphabet().operators(2)
    cosine = (x * y + y * x) / 2
    problem = Problem(cosine**2 * (1 - cosine), substitutions=[(x * x, ONE), (y * y, ONE)], trace=True)
    minimisers = extract(solved(problem, order=4)).minimisers
    assert [each.point.dimension for each in minimisers] == [1, 1, 2]
    assert sum(each.point.weight for each in minimisers) == pytest.approx(1)
    first, second = (matrix_of(minimisers[2], each) for each in (x, y))
    assert first @ second == pytest.approx(-second @ first, abs=1e-3)


def test_a_fermion_is_a_letter_that_is_not_hermitian():
    (c,) = Alphabet().operators(1, hermitian=False)
    rules = [(c * c, Polynomial()), (c * c.adjoint(), 1 - c.adjoint() * c)]
    solution = solved(Problem(c + c.adjoint() + 1.5 * c.adjoint() * c, substitutions=rules), order=2)
    assert solution.bound == pytest.approx(np.linalg.eigvalsh([[0, 1], [1, 1.5]])[0], abs=1e-7)
    lowering = matrix_of(extract(solution).minimisers[0], c)
    assert lowering @ lowering.T + lowering.T @ lowering == pytest.approx(np.eye(2), abs=1e-6)


def test_a_complex_minimiser_is_a_rotation_matrix():
    (z,) = Alphabet().scalars(1, real=False)
    solution = solved(Problem(z * z + z.adjoint() * z.adjoint(), ball=1), order=2)
    assert solution.bound == pytest.approx(-2, abs=1e-7)
    imaginary_unit = matrix_of(extract(solution).minimisers[0], z)
    assert np.abs(imaginary_unit) == pytest.approx(np.array([[0, 1], [1, 0]]), abs=1e-6)


def test_scalars_and_operators_mix():
    alphabet = Alphabet()
    (s,), (x, y) = alphabet.scalars(1), alphabet.operators(2)
    rules = [(x * x, ONE), (y * y, ONE), (y * x, -x * y)]
    # The least eigenvalue of x + s y is -√(1 + s²).
    solution = solved(Problem(x + s * y, inequalities=[s * (2 - s)], substitutions=rules), order=3)
    assert solution.bound == pytest.approx(-sqrt(5), abs=1e-6)
    assert matrix_of(extract(solution).minimisers[0], s) == pytest.approx(2 * np.eye(2), abs=1e-5)


def test_a_moment_problem_gives_its_extreme_distribution():
    (x,) = Alphabet().scalars(1)
    problem = Problem(
        -(x**4), inequalities=[1 - x * x], moment_equalities=[x - 0.2], moment_inequalities=[0.5 - x * x]
    )
    solution = solved(problem, order=3)
    extraction = extract(solution)
    assert solution.bound == pytest.approx(-0.5, abs=1e-7)
    assert atoms_of(extraction, [x]).ravel() == pytest.approx([-1, 0, 1], abs=1e-3)
    assert [each.point.weight for each in extraction.minimisers] == pytest.approx([0.15, 0.5, 0.35], abs=1e-4)


def test_goldstein_price():
    x, y = Alphabet().scalars(2)
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x * x - 14 * y + 6 * x * y + 3 * y * y)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x * x + 48 * y - 36 * x * y + 27 * y * y)
    solution = solved(Problem(first * second))
    assert 3 - 1e-3 < solution.bound <= 3
    assert atoms_of(extract(solution), [x, y]) == pytest.approx(np.array([[0, -1]]), abs=1e-5)
