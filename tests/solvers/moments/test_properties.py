from itertools import combinations, pairwise, product

import numpy as np
import pytest

from evenhand.solvers.moments import Alphabet, Hierarchy, Polynomial, Problem, extract, plan
from evenhand.solvers.moments.cliques import chordal_cliques
from evenhand.solvers.moments.size import Budget
from tests.solvers.moments.problems import (
    KINDS,
    ONE,
    atoms_of,
    bound,
    evaluate,
    matrix_of,
    random_chain,
    random_problem,
    solved,
)


def value_and_slack(problem, variables, matrices):
    objective = evaluate(problem.objective, variables, matrices)
    value = np.trace(objective) / len(objective) if problem.trace else np.linalg.eigvalsh(objective)[0]
    constraints = [*problem.inequalities, 1 - Polynomial.sum(each * each for each in variables)]
    return value, min(np.linalg.eigvalsh(evaluate(each, variables, matrices))[0] for each in constraints)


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


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_sparse_bounds_never_exceed_the_dense_one(kind, seed):
    problem = random_chain(kind, seed)
    dense, correlative, term, both = (
        bound(problem, sparsity=sparsity) for sparsity in ("dense", "correlative", "term", "both")
    )
    assert max(correlative, term) <= dense + 1e-6
    assert both <= correlative + 1e-6
    assert term - 1e-6 <= bound(problem, sparsity="term", term_steps=10) == pytest.approx(dense, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_binary_problems_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    spins, weights = Alphabet().scalars(5), np.triu(rng.normal(size=(5, 5)), 1)
    objective = Polynomial.sum(weights[i, j] * spins[i] * spins[j] for i, j in combinations(range(5), 2))
    solution = solved(Problem(objective, substitutions=[(each * each, ONE) for each in spins]), order=3)
    best = min(map(np.array, product([-1, 1], repeat=5)), key=lambda signs: signs @ weights @ signs)
    assert solution.bound == pytest.approx(best @ weights @ best, abs=1e-6)
    assert atoms_of(extract(solution), spins) == pytest.approx(np.array([best, -best]), abs=1e-5)


def test_equalities_hold_in_the_ideal_and_not_only_on_average():
    x, y = Alphabet().operators(2)
    objective = x * y * y * y + y * y * y * x
    assert bound(Problem(objective, equalities=[x * y], ball=1), order=2) == pytest.approx(0, abs=1e-7)
    assert bound(Problem(objective, moment_equalities=[x * y], ball=1), order=2) < -0.1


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


def test_chosen_bases_localise_constraints_and_leave_other_moments_free():
    gain, level, first, second = Alphabet().scalars(4)
    losses = [(second - gain * first) ** 2 + (first - 1) ** 2 + (second - target) ** 2 for target in (2, 4)]
    problem = Problem(
        level, inequalities=[1 - gain * gain], moment_inequalities=[level - each for each in losses]
    )
    solution = solved(problem, bases=[[1, gain, first, second, gain * gain, gain * first, gain * second]])
    assert solution.relaxation.layout.size.blocks == (7, 4)
    # With gain 1 the second loss is the larger, and is least at (2, 3), where both are 3.
    assert solution.bound == pytest.approx(3, abs=1e-6)
    assert solution.moment(second) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_full_basis_chosen_by_hand_is_the_relaxation_of_that_order(kind):
    problem = random_chain(kind, 1)
    words = plan(problem, Hierarchy(order=2)).cliques[0].basis
    by_hand = bound(problem, bases=[[Polynomial([(word, 1.0)]) for word in words]])
    assert by_hand == pytest.approx(bound(problem, order=2), abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_cliques_are_maximal_and_have_the_running_intersection_property(seed):
    rng = np.random.default_rng(seed)
    links = [set(rng.choice(14, size=rng.integers(1, 4)).tolist()) for _ in range(rng.integers(1, 25))]
    cliques = chordal_cliques(set(range(14)), links, Budget(10**6, "too many"))
    assert set().union(*cliques) == set(range(14))
    assert all(any(link <= clique for clique in cliques) for link in links)
    assert not any(a <= b or b <= a for a, b in combinations(cliques, 2))
    for number in range(1, len(cliques)):
        shared = cliques[number] & set().union(*cliques[:number])
        assert any(shared <= earlier for earlier in cliques[:number])
