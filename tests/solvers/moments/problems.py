"""Problems with known answers, and seeded random ones."""

from itertools import combinations_with_replacement, pairwise, product
from math import prod

import numpy as np

from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem, build, plan, solve

ONE = Polynomial.of(1)
KINDS = ("commutative", "eigenvalue", "trace")
X, Y = Alphabet().scalars(2)
MOTZKIN = X**4 * Y**2 + X**2 * Y**4 - 3 * X**2 * Y**2 + 1


def solved(problem, solver="auto", **hierarchy):
    return solve(build(plan(problem, Hierarchy(**hierarchy))), solver)


def bound(problem, **hierarchy):
    solution = solved(problem, **hierarchy)
    assert solution.status == "optimal"
    return solution.bound


def matrix_of(minimiser, variable):
    return minimiser.point.matrices[variable.word[0]]


def atoms_of(extraction, variables):
    return np.array([[matrix_of(each, v)[0, 0] for v in variables] for each in extraction.minimisers])


def chsh(interleaved=False):
    letters = Alphabet().operators(4)
    a0, a1, b0, b1 = letters[::2] + letters[1::2] if interleaved else letters
    rules = [(each * each, ONE) for each in letters] + [(b * a, a * b) for a in (a0, a1) for b in (b0, b1)]
    return Problem(-(a0 * b0 + a0 * b1 + a1 * b0 - a1 * b1), substitutions=rules), (a0, a1, b0, b1)


def camel():
    x, y = Alphabet().scalars(2)
    return Problem(4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4), (x, y)


def random_polynomial(variables, degree, rng, density=0.6):
    """Hermitian, with no constant term."""
    commuting = variables[0] * variables[-1] == variables[-1] * variables[0]
    terms = [rng.normal() * variables[0] ** degree]
    for length in range(1, degree + 1):
        words = (
            combinations_with_replacement(variables, length)
            if commuting
            else product(variables, repeat=length)
        )
        terms += [rng.normal() * prod(word) for word in words if rng.random() < density]
    polynomial = Polynomial.sum(terms)
    return (polynomial + polynomial.adjoint()) / 2


def letters(kind, count):
    return Alphabet().scalars(count) if kind == "commutative" else Alphabet().operators(count)


def random_problem(kind, seed, degree=2):
    """In the unit ball, with 0 strictly feasible."""
    rng = np.random.default_rng(seed)
    variables = letters(kind, 3 if kind == "commutative" else 2)
    objective = random_polynomial(variables, degree, rng)
    inequalities = [0.3 + random_polynomial(variables, 2, rng) for _ in range(2)]
    return Problem(objective, inequalities=inequalities, ball=1.0, trace=kind == "trace"), variables


def random_chain(kind, seed):
    """Only neighbours meet, and few terms occur."""
    rng = np.random.default_rng(seed)
    variables = letters(kind, 4)
    objective = Polynomial.sum(random_polynomial(pair, 4, rng, 0.15) for pair in pairwise(variables))
    equalities = [variables[0] ** 2 + variables[1] ** 2 - 0.5] if seed % 2 else []
    return Problem(objective, equalities=equalities, ball=1.5, trace=kind == "trace")


def evaluate(polynomial, variables, matrices):
    """Written apart from the package's own evaluation, for Hermitian letters."""
    by_letter = {variable.word[0]: matrix for variable, matrix in zip(variables, matrices, strict=True)}
    total = np.zeros_like(matrices[0])
    for word, coefficient in polynomial.terms.items():
        term = np.eye(len(total))
        for letter in word:
            term = term @ by_letter[letter]
        total = total + coefficient * term
    return total


def value_and_slack(problem, variables, matrices):
    objective = evaluate(problem.objective, variables, matrices)
    value = np.trace(objective) / len(objective) if problem.trace else np.linalg.eigvalsh(objective)[0]
    constraints = [*problem.inequalities, 1 - Polynomial.sum(each * each for each in variables)]
    return value, min(np.linalg.eigvalsh(evaluate(each, variables, matrices))[0] for each in constraints)
