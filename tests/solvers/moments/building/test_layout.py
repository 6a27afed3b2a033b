from itertools import combinations

import numpy as np
import pytest

from evenhand.solvers.moments import (
    Alphabet,
    Hierarchy,
    Polynomial,
    Problem,
    build,
    plan,
)
from evenhand.solvers.moments.building.cliques import chordal_cliques
from evenhand.solvers.moments.limits import Budget
from tests.solvers.moments.problems import (
    KINDS,
    bound,
    random_chain,
    solved,
)


def test_the_size_is_known_before_building():
    layout = plan(random_chain("eigenvalue", 1), Hierarchy(order=2))
    program = build(layout).program
    assert layout.size.blocks == program.blocks == (21, 5)
    assert program.zero <= sum(len(ideal.multipliers) for ideal in layout.ideals) == 1 + 2 * 4 + 3 * 16
    assert layout.size.coefficients / 2 < program.matrix.nnz <= layout.size.coefficients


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


def test_equalities_hold_in_the_ideal_and_not_only_on_average():
    x, y = Alphabet().operators(2)
    objective = x * y * y * y + y * y * y * x
    assert bound(Problem(objective, equalities=[x * y], ball=1), order=2) == pytest.approx(0, abs=1e-7)
    assert bound(Problem(objective, moment_equalities=[x * y], ball=1), order=2) < -0.1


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
