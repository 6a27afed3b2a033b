import cvxpy as cp
import numpy as np
import pytest
from scipy.special import softmax

from evenhand.solvers.base import InvalidProblem
from evenhand.solvers.membership.raking import fit_membership
from evenhand.solvers.membership.rows import CellRows
from evenhand.solvers.membership.tables import CensusTables
from tests.solvers.membership.populations import draw


@pytest.mark.parametrize("groups", [2, 3])
def test_the_fit_is_the_membership_of_greatest_entropy(groups):
    people = draw(np.random.default_rng(groups), 4000, groups=groups, interaction=0.5)
    census = people.census()
    fit = people.fitted(census, np.zeros(4000))[0].fit.unshrunk()
    probabilities = cp.Variable(fit.probabilities.shape)
    weighted = fit.rows.design.toarray().T * fit.rows.weights
    cp.Problem(
        cp.Maximize(cp.sum(fit.rows.weights @ cp.entr(probabilities))),
        [cp.sum(probabilities, axis=1) == 1, weighted @ probabilities == census.mass],
    ).solve(solver=cp.CLARABEL)
    assert fit.probabilities == pytest.approx(probabilities.value, abs=2e-4)


def test_applicants_unlike_the_census_get_the_true_membership():
    people = draw(np.random.default_rng(0), 200_000)
    applying = np.exp(people.levels @ [0.9, 0.4, -0.3])
    fit = fit_membership(people.census(), CellRows.of(people.cells, 15, applying).distinct()[0])
    assert np.abs(fit.membership(people.cells) - people.probabilities).mean() < 0.005


def test_cells_that_no_row_reaches_leave_the_others_as_the_census_has_them():
    ages = np.array([[900.0, 100], [200, 300], [100, 400], [0, 0]])
    areas = np.array([[800.0, 200], [400, 600], [0, 0]])
    census = CensusTables.of([ages, areas], ages.sum(axis=0), [1e6, 1e6])
    adults = np.array([[1, 4], [1, 5], [2, 4], [2, 5]], dtype=np.uint16)
    fit = fit_membership(census, CellRows.of(adults, 7, np.full(4, 1e4), is_counts=True))
    mass = fit.tilted[:, None] * fit.probabilities
    assert mass[:2, 0].sum() / mass[:2].sum() == pytest.approx(0.4, abs=0.002)
    assert mass[2:, 0].sum() / mass[2:].sum() == pytest.approx(0.2, abs=0.002)


def test_a_blank_says_nothing_and_a_row_is_the_same_alone():
    people = draw(np.random.default_rng(1), 3000, groups=9)
    fit = people.fitted(people.census(), np.zeros(3000))[0].fit
    together = fit.membership(people.cells)
    assert all((fit.membership(people.cells[[at]])[0] == together[at]).all() for at in range(200))
    logits = fit.tilted @ fit.membership.coefficients[fit.rows.cells].sum(axis=1)
    assert fit.membership(np.array([[4, 9, 14]], dtype=np.uint16))[0] == pytest.approx(softmax(logits))


def test_rows_that_the_census_cannot_place_are_refused():
    census = draw(np.random.default_rng(2), 500).census()
    with pytest.raises(InvalidProblem, match="a place in every table"):
        fit_membership(census, CellRows.of(np.array([[0, 5, 14]], dtype=np.uint16), 15))


def test_a_sample_stands_for_its_rows_and_keeps_a_rare_cell():
    cells = draw(np.random.default_rng(3), 60_000, features=9).cells
    cells[:3, 0] = 4
    rows, merged = CellRows.of(cells, 45).distinct()
    assert (rows.cells[merged] == cells).all()
    assert len(rows.cells) == len(np.unique(cells, axis=0))
    sample = rows.sample(3000)
    assert len(sample.cells) < 3100
    assert sample.cell_mass == pytest.approx(rows.cell_mass, abs=0.03)
    assert sample.cell_mass[4] == pytest.approx(3 / 60_000, rel=0.05)
    assert sample.size == pytest.approx(60_000, rel=0.05)
